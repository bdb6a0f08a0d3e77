"""Seeded random graphs: branches, joins, kept fields, several outputs, and interleaving."""

import random
from dataclasses import dataclass, replace
from fractions import Fraction

from helpers import table


@dataclass(frozen=True)
class Stream:
    name: str
    channels: int
    fields: tuple = ("x",)
    rate: Fraction = Fraction(1)


def _filter(draw, x):
    taps = [round(draw.uniform(-1, 1), 3) for _ in range(draw.randint(1, 5))]
    return draw.choice(
        [
            {"kind": "fir", "taps": taps},
            {"kind": "moving_average", "length": draw.choice([2, 3, 11])},
            {"kind": "leaky_average", "length": draw.choice([2, 7])},
            {
                "kind": "iir",
                "b": [0.2, 0.1],
                "a": [1, -0.9, 0.4],
                "form": draw.choice(["df1", "df2"]),
            },
            {
                "kind": "calibrate",
                "gain": [draw.choice([1, -0.7, 2.5]) for _ in range(x.channels)],
                "offset": taps[0],
            },
        ]
    ), x


def _slower(draw, x):
    factor, offset = draw.choice([2, 2, 4]), draw.choice([0, 0, 1, 5])
    window = {"length": draw.randint(1, 6), "period": factor, "offset": offset}
    return draw.choice(
        [
            {"kind": "decimate", "factor": factor, "offset": offset},
            {"kind": "cic", "factor": factor, "order": draw.randint(1, 2), "offset": offset},
            {"kind": draw.choice(["mean", "peak"]), "window": window},
        ]
    ), replace(x, rate=x.rate / factor)


def _mixer(draw, x):
    keys = draw.choice([{"period": 7, "harmonic": 2}, {"frequency": 23.4, "accumulator_bits": 20}])
    return {"kind": "iq_mixer", "phase": draw.choice([0, 0.25]), **keys}, replace(
        x, fields=("i", "q")
    )


def _polar(draw, x):
    return {"kind": "polar", "min_level": 0.1}, replace(x, fields=("amplitude", "phase"))


def _matrix(draw, x):
    rows = [
        [draw.choice([0, 1, -0.5, 0.37]) for _ in range(x.channels - 1)] + [0.9]
        for _ in range(draw.choice([1, 2, 4]))
    ]
    return {"kind": "matrix", "weights": rows}, replace(x, channels=len(rows))


def _divide(draw, x):
    keys = {"kind": "divide", "scale": draw.choice([1, -2.3]), "min_level": 0.25}
    return keys, replace(x, channels=x.channels // 2)


def _buttons(draw, x):
    keys = {
        "kind": "position",
        "method": draw.choice(["four_button", "partial"]),
        "min_level": 0.25,
    }
    keys |= {"scale": draw.choice([1, [8.5, -3]]), "offset": draw.choice([0, [0.25, 0]])}
    return keys, replace(x, channels=x.channels // 4, fields=("x", "y", "sum"))


def _pair(draw, x):
    keys = {"kind": "position", "method": draw.choice(["difference_over_sum", "difference"])}
    keys |= {"scale": 1.7, "offset": draw.choice([0, 0.3]), "min_level": 0.25}
    return keys, replace(x, channels=x.channels // 2, fields=("position",))


def _threshold(draw, x):
    limits = {"above": [draw.uniform(0, 0.6) for _ in range(x.channels)], "below": -0.4}
    keys = {key: limits[key] for key in draw.choice([["above"], ["below"], ["above", "below"]])}
    return {"kind": "threshold", "latch": draw.random() < 0.5, **keys}, replace(x, fields=("flag",))


def _makers(x, beats):
    one, in_a_beat = len(x.fields) == 1, x.channels // beats
    makers = [_filter, _filter, _slower, _slower]
    makers += [_mixer, _threshold] if one else []
    makers += [_polar, _polar, _mixer] if x.fields == ("i", "q") else []
    makers += [_pair] if one and in_a_beat % 2 == 0 else []
    makers += [_buttons, _buttons] if one and in_a_beat % 4 == 0 else []
    makers += [_matrix] if beats == 1 else []
    return makers + ([_divide] if beats == 1 and x.channels % 2 == 0 else [])


def random_graph(seed, *, interleave=False, tunable=True):
    draw = random.Random(seed)
    beats = draw.choice([2, 3, 5, 12]) if interleave else 1
    channels = beats * draw.choice([1, 2, 2, 4])
    streams, stages, read = [Stream("input", channels)], [], set()
    for number in range(draw.randint(2, 6)):
        usable = [s for s in streams if "phase" not in s.fields and "flag" not in s.fields]
        x = draw.choice(usable[-3:])
        alike = [s for s in usable if (s.rate, s.fields) == (x.rate, x.fields) and s is not x]
        sources = [x]
        if alike and beats == 1 and x.channels <= 4 and draw.random() < 0.6:
            sources.append(draw.choice(alike))
        x = replace(x, channels=sum(source.channels for source in sources))
        keys, y = draw.choice(_makers(x, beats))(draw, x)
        if len(y.fields) > 1 and draw.random() < 0.5:
            kept = draw.sample(y.fields, draw.randint(1, len(y.fields) - 1))
            keys["fields"], y = kept, replace(y, fields=tuple(f for f in y.fields if f in kept))
        can_tune = keys["kind"] in ("calibrate", "threshold", "position", "iq_mixer")
        if can_tune and tunable and draw.random() < 0.4:
            keys["tunable"] = True
        stages.append({"name": f"s{number}", "from": [source.name for source in sources]} | keys)
        streams.append(replace(y, name=f"s{number}"))
        read |= {source.name for source in sources}
    ends = [s.name for s in streams[1:] if s.name not in read or draw.random() < 0.2]
    hardware = {"backpressure": draw.random() < 0.4}
    hardware |= draw.choice([{}, {"clock": "100 MHz"}, {"clock": "12 kHz"}])
    hardware |= {"interleave": beats} if interleave else {"lanes": draw.choice([1, 1, 1, 2])}
    format = draw.choice(["Q1.9", "Q1.15", "UQ0.8"])
    keys = table(*stages, format=format, channels=channels, hardware=hardware)
    return keys | {"outputs": {f"out{k}": name for k, name in enumerate(ends)}}
