"""In these seeded random graphs, lanes, interleaving, rates, markers and registers all meet."""

import random
from dataclasses import replace
from fractions import Fraction

from graphs import Stream
from helpers import table


def _filter(draw, x):
    taps = [round(draw.uniform(-1, 1), 2) or 0.5 for _ in range(draw.randint(1, 4))]
    gains = [draw.choice([1, -0.7, 1.5]) for _ in range(x.channels)]
    return draw.choice(
        [
            {"kind": "fir", "taps": taps},
            {"kind": "moving_average", "length": 3},
            {"kind": "leaky_average", "length": 4},
            {"kind": "calibrate", "gain": gains, "offset": taps[0]},
            {"kind": "calibrate", "gain": gains},
        ]
    ), x


def _slower(draw, x, factor=None):
    factor = factor or draw.choice([2, 3, 3, 4, 5, 6])
    offset = draw.choice([0, 0, 1, factor - 1, factor + 2])
    window = {"length": draw.randint(1, 4), "period": factor, "offset": offset}
    return draw.choice(
        [
            {"kind": "decimate", "factor": factor, "offset": offset},
            {"kind": "cic", "factor": factor, "order": draw.randint(1, 2), "offset": offset},
            {"kind": "fir", "taps": [0.3, 0.4, -0.2], "decimate": factor},
            {"kind": draw.choice(["mean", "peak", "energy"]), "window": window},
        ]
    ), replace(x, rate=x.rate / factor)


def _faster(draw, x, factor=None):
    factor = factor or draw.choice([2, 3, 4])
    keys = {"kind": "upsample", "factor": factor, "interpolation": draw.choice(["linear", "zeros"])}
    return keys, replace(x, rate=x.rate * factor)


def _unsteady(draw, x):
    """The rate that follows is left to the data or the registers, so a random one stands for it."""
    window = {"length": draw.randint(14, 17), "pretrigger": draw.randint(0, 2)}
    window |= draw.choice([{"trigger": "external"}] * 3 + [{"threshold": 0.05}])
    keys = {"kind": draw.choice(["peak", "energy", "mean"]), "window": window}
    if draw.random() < 0.15:
        keys = {"kind": "cic", "factor": 13, "order": 2, "tunable": True, "max_factor": 20}
    return keys, replace(x, rate=x.rate / draw.randint(13, 1 << 20), name="unsteady")


def _across(draw, x):
    rows = [
        [draw.choice([0, 1, -0.5, 0.37]) for _ in range(x.channels - 1)] + [0.9]
        for _ in range(draw.choice([1, 2, 3, 4, 6]))
    ]
    choices = [({"kind": "matrix", "weights": rows}, replace(x, channels=len(rows)))]
    if x.channels % 2 == 0:
        half = replace(x, channels=x.channels // 2)
        choices.append(({"kind": "divide", "min_level": 0.25, "output_bits": 8}, half))
        if len(x.fields) == 1:
            choices.append(
                ({"kind": "position", "method": "difference"}, replace(half, fields=("position",)))
            )
    return draw.choice(choices)


def _mixer(draw, x):
    return {"kind": "iq_mixer", "period": 5, "harmonic": 2}, replace(x, fields=("i", "q"))


class _Graph:
    def __init__(self, draw, channels):
        self.draw, self.streams, self.stages = draw, [Stream("input", channels)], []
        self.read, self.unsteady = set(), set()

    def add(self, sources, maker, *arguments):
        draw, first = self.draw, sources[0]
        picks = len({s.fields for s in sources}) > 1 or draw.random() < 0.3
        names = [f"{s.name}.{draw.choice(s.fields)}" if picks else s.name for s in sources]
        picked = {name.partition(".")[2] for name in names}
        fields = (picked.pop() if len(picked) == 1 else "x",) if picks else first.fields
        x = replace(first, channels=sum(s.channels for s in sources), fields=fields)
        keys, y = maker(draw, x, *arguments)
        if keys["kind"] in ("calibrate", "fir", "peak", "iq_mixer") and draw.random() < 0.3:
            is_periodic = "period" in keys.get("window", ())
            lists = [["gain"], ["offset"]] if keys["kind"] == "calibrate" else []
            keys |= {} if is_periodic else {"tunable": draw.choice([True, *lists])}
        name = f"s{len(self.stages)}"
        if y.name == "unsteady" or first.name in self.unsteady:
            self.unsteady.add(name)
        self.stages.append({"name": name, "from": names} | keys)
        self.streams.append(replace(y, name=name))
        self.read |= {source.name for source in sources}
        return self.streams[-1]

    def at_rate(self, x, rate):
        change = rate / x.rate
        if change.denominator > 1:
            x = self.add([x], _slower, change.denominator)
        return self.add([x], _faster, change.numerator) if change.numerator > 1 else x


def composed_graph(seed, *, interleave=False):
    draw = random.Random(seed)
    beats = draw.choice([2, 3, 4, 6]) if interleave else 1
    lanes = 1 if interleave else draw.choice([1, 1, 2, 3, 4, 5, 8])
    graph = _Graph(draw, beats * draw.choice([1, 1, 2]))
    for _ in range(draw.randint(2, 4)):
        x = draw.choice(graph.streams[-3:])
        sources, other = [x], draw.choice(graph.streams)
        is_near = max((other.rate / x.rate).as_integer_ratio()) <= 6
        is_steady = not {x.name, other.name} & graph.unsteady
        if is_near and is_steady and x.channels + other.channels <= 16 and draw.random() < 0.5:
            sources = draw.sample([x, graph.at_rate(other, x.rate)], 2)
        makers = [_filter, _filter, _slower, _slower, _across] + [_across] * interleave
        makers += [_faster] * (x.rate * lanes <= Fraction(3)) * 2 + [_mixer] * (len(x.fields) == 1)
        graph.add(sources, draw.choice(makers + [_unsteady] * 2 * (x.name not in graph.unsteady)))

    ends = [s for s in graph.streams[1:] if s.name not in graph.read or draw.random() < 0.1]
    hardware = {"backpressure": draw.random() < 0.3, "interleave": beats, "lanes": lanes}
    if draw.random() < 0.5:
        hardware |= {"clock": 1000 * beats * draw.choice([24, 24, 100])}
        hardware |= draw.choice([{"output_lanes": 1}, {"output_lanes": 2}, {"max_latency": 9999}])
    keys = table(
        *graph.stages, format="Q1.7", channels=graph.streams[0].channels, hardware=hardware
    )
    return keys | {"outputs": {f"out{k}": end.name for k, end in enumerate(ends)}}
