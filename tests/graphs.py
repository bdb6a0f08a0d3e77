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
    base: tuple = ()
    """Streams behind a trigger can be joined only if they have the same."""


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


def sparse_window(draw, lanes):
    """Give a filter and a window that leaves so many samples out that they need fewer `lanes`."""
    taps = [round(draw.uniform(-1, 1), 3) for _ in range(draw.randint(2, 5))]
    length = draw.randint(1, 2 * lanes)
    period = 3 * (length + lanes) + draw.choice([0, 1, 2, 5, 0.5, 0.3])
    window = {"length": length, "period": period, "offset": draw.randint(0, 9)}
    return [
        {"kind": "fir", "taps": taps + draw.choice([[], taps[::-1]])},
        {"kind": draw.choice(["mean", "peak", "energy"]), "window": window},
    ]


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


def _gated(draw, x):
    makers = (
        [_polar]
        if x.fields == ("i", "q")
        else [_pair, _divide] + [_buttons] * (x.channels % 4 == 0)
    )
    keys, y = draw.choice(makers)(draw, x)
    del keys["min_level"]
    return keys | {"gate": draw.choice([0.02, 0.05])}, replace(y, fields=(*y.fields, "valid"))


def _delay(draw, x):
    return {"kind": "delay", "samples": draw.choice([1, 2, 5, 21])}, x


def _unwrap(draw, x):
    return {"kind": "unwrap", "turns": draw.choice([2, 1024])}, x


def _split(draw, x):
    count = draw.choice([2, 3, 4])
    return {"kind": "split", "count": count}, replace(
        x, channels=count * x.channels, rate=x.rate / count
    )


def _pattern(draw, x):
    count, period = draw.choice([(1, 9), (3, "13/2")])
    window = {
        "length": draw.randint(1, 8),
        "offset": draw.choice([0, 2, 7, 30]),
        "trigger": "external",
    }
    window |= {"count": count, "period": period, "pretrigger": draw.randrange(window["length"])}
    keys = {"kind": draw.choice(["mean", "peak"]), "window": window}
    return keys, replace(x, base=(x.name, count), rate=1 / Fraction(period))


def _formula(draw, sources, streams):
    """Give a formula of all `sources`, and perhaps of one more stream that it holds."""
    held = [s for s in streams if s not in sources and s.channels <= 4]
    held = draw.sample(held, min(len(held), draw.choice([0, 1])))
    most = sources[0].channels

    def term(s):
        field = draw.choice(s.fields)
        x = f"sin(pi * {s.name}.phase)" if field == "phase" else f"{s.name}.{field}"
        whole = [x, f"{x}[::-1]"] * 2 * (s.channels == most)
        return draw.choice([f"{x}[-1]", f"max({x})", f"mean({x})", *whole])

    terms = [term(s) for s in (*sources, sources[0], *held)]
    first = f"{sources[0].name}.{sources[0].fields[0]}"
    lines = [f"a = clip({terms[0]} * {terms[1]} - gain * {' + '.join(terms[1:])}, -2, 2)"]
    lines += [
        f"x = {draw.choice(['a * a', 'a / (2.5 + a)', 'where(a > 0.1, a, 0.3)'])} + 0 * {first}"
    ]
    gain = draw.choice([0.7, {"value": 0.7, "range": [-1, 1]}])
    keys = {"kind": "formula", "equations": "\n".join(lines), "parameters": {"gain": gain}}
    keys |= {"from": [s.name for s in (*sources, *held)], "hold": [s.name for s in held]}
    return keys, replace(sources[0], fields=("x",))


def random_instrument(seed):
    """Give a graph with formulas, holds, gates, phases, patterns of windows and splits."""
    draw = random.Random(seed)
    hardware = draw.choice(
        [{}, {"lanes": 2}, {"lanes": 4}, {"interleave": 2}, {"clock": "1 MHz", "max_latency": 9000}]
    )
    channels, stages, read = draw.choice([2, 4]), [], set()
    streams = [Stream("input", channels, draw.choice([("x",), ("x",), ("i", "q")]))]
    for number in range(draw.randint(2, 5)):
        x = draw.choice(streams[-3:])
        is_plain, is_small = not {"phase", "valid"} & {*x.fields}, x.channels <= 4
        makers = [_delay, _formula, _formula] + [_split] * is_small + [_filter, _slower] * is_plain
        makers += [_pattern] * 2 * (is_plain and not x.base)
        makers += [_gated] * (x.fields in (("x",), ("i", "q")) and x.channels % 2 == 0)
        is_wrapped = "phase" in x.fields and all(stage["kind"] != "unwrap" for stage in stages)
        makers += [_unwrap] * 3 * is_wrapped + [_polar] * (x.fields == ("i", "q"))
        if (maker := draw.choice(makers)) is _formula:
            alike = [s for s in streams if (s.rate, s.base) == (x.rate, x.base) and s is not x]
            keys, y = _formula(draw, [x, *draw.sample(alike, min(len(alike), 1))], streams)
        else:
            keys, y = maker(draw, x)
        if keys["kind"] == "moving_average" and draw.random() < 0.5:
            keys["tunable"] = True
        stages.append({"name": f"s{number}", "from": [x.name]} | keys)
        streams.append(replace(y, name=f"s{number}"))
        read |= {*stages[-1]["from"]}
    hardware = hardware | {"backpressure": draw.random() < 0.3}
    keys = table(
        *stages, format="Q1.11", channels=channels, fields=streams[0].fields, hardware=hardware
    )
    ends = [s.name for s in streams[1:] if s.name not in read]
    return keys | {"outputs": {f"out{k}": name for k, name in enumerate(ends)}}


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
    if hardware.get("lanes", 1) > 1:
        fir, window = sparse_window(draw, hardware["lanes"])
        stages += [fir | {"name": "shaped", "from": ["input"]}, window | {"name": "sparse"}]
        ends.append("sparse")
    keys = table(*stages, format=format, channels=channels, hardware=hardware)
    return keys | {"outputs": {f"out{k}": name for k, name in enumerate(ends)}}
