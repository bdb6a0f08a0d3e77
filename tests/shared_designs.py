"""Seeded random designs in which hardware is shared over time, and stages take any structure."""

import math
import random

from helpers import table

ROUNDINGS = ["even", "half_up", "floor", "zero"]


def _number(draw):
    return round(draw.uniform(-1, 1), draw.choice([2, 5])) or 0.37


def _fir(draw):
    taps = [
        draw.choice([0, 1, 1, 1, 1]) * _number(draw) for _ in range(draw.choice([2, 5, 14, 40]))
    ]
    taps[draw.randrange(len(taps))] = 0.31
    mirrors = [[], taps[::-1], taps[-2::-1], [-tap for tap in taps[::-1]]]
    stage = {"kind": "fir", "taps": [0] * draw.choice([0, 0, 2]) + taps + draw.choice(mirrors)}
    return stage | draw.choice(
        [{}, {"coefficient_bits": 12}, {"decimate": draw.choice([2, 3, 8, 12])}, {"tunable": True}]
    )


def _recursive(draw):
    angle, radius = draw.choice([0.03, 0.4, 2.5]), draw.choice([0.3, 0.8, 0.97])
    a = [1, -2 * radius * math.cos(angle), radius**2]
    b = draw.choice([[1, 2, 1], [1, 0, -1], [1, -1.93, 1], [_number(draw) for _ in range(3)]])
    return draw.choice(
        [
            {"kind": "leaky_average", "length": draw.choice([2, 8, 37])},
            {"kind": "iir", "b": [tap * (1 - radius) for tap in b], "a": a},
            {"kind": "iir", "b": [0.3, _number(draw)], "a": [1, radius * draw.choice([1, -1])]},
        ]
    )


def _slower(draw):
    factor = draw.choice([2, 3, 4, 6, 12, 24, 48, 100])
    window = {"length": draw.randint(1, factor), "period": factor, "offset": draw.randint(0, 3)}
    offset = draw.randrange(factor)
    return draw.choice(
        [
            {"kind": "decimate", "factor": factor, "offset": offset},
            {"kind": "cic", "factor": factor, "order": draw.randint(1, 3), "offset": offset},
            {"kind": draw.choice(["mean", "peak", "energy"]), "window": window},
            {"kind": "peak", "window": {"length": factor + 4, "threshold": 0.3}},
        ]
    )


def _upsample(draw):
    interpolation = draw.choice(["linear", "sinc", "zeros", [_number(draw) for _ in range(17)]])
    return {"kind": "upsample", "factor": draw.choice([2, 3, 4, 6]), "interpolation": interpolation}


def _ending(draw, input):
    """Stages that go together. It gives the input the channels or the fields that they need."""
    ratio = {"kind": "position", "scale": draw.choice([1, -16.3]), "min_level": 0.25}
    buttons = ratio | {"method": draw.choice(["four_button", "partial"])}
    polar = {"kind": "polar", "min_level": 0.25, "gain": draw.choice([1, 2])}
    stages, needs = draw.choice(
        [
            ([ratio], {"channels": draw.choice([2, 4, 6])}),
            ([buttons], {"channels": draw.choice([4, 8])}),
            ([{"kind": "divide", "scale": 1.7, "min_level": 0.25}], {"channels": 2}),
            ([polar], {"fields": ["i", "q"]}),
            ([polar | {"fields": ["amplitude"]}], {"fields": ["i", "q"]}),
            ([{"kind": "sqrt", "gain": draw.choice([1, 0.7])}], {}),
            ([{"kind": "calibrate", "gain": _number(draw), "offset": 0.1}], {}),
            ([{"kind": "moving_average", "length": draw.choice([3, 13])}], {}),
            ([_fir(draw)], {}),
            ([_fir(draw)], {"fields": ["i", "q"]}),
            ([_recursive(draw)], {}),
            ([], {}),
        ]
    )
    input |= needs
    return [
        stage | ({"rounding": draw.choice(ROUNDINGS)} if draw.random() < 0.3 else {})
        for stage in stages
    ]


def shared_design(seed):
    draw = random.Random(seed)
    input = {"format": draw.choice(["Q1.9", "Q1.15", "UQ0.12", "Q1.21"])}
    input["channels"] = draw.choice([1, 1, 2, 3, 5])
    hardware = {"family": draw.choice(["ecp5", "xc7", "xc7", "ice40"])}
    hardware |= draw.choice([{}, {}, {"multipliers": "dsp"}, {"multipliers": "logic"}])
    clock = draw.choice([20, 100, 300]) * 10**6
    hardware |= {"clock": clock, "backpressure": draw.random() < 0.2}
    rate, plan = clock, draw.choice(["slower", "slower", "paused", "lanes", "upsample"])
    stages = [draw.choice([_fir, _recursive])(draw)] if draw.random() < 0.25 else []
    if plan == "paused":
        rate = clock // draw.choice([2, 5, 20, 70, 300])
        hardware["max_latency"] = draw.choice([1000, 1000, 80])
    elif plan == "upsample":
        stages, rate = [_upsample(draw)], clock // draw.choice([6, 13, 100])
        hardware["output_lanes"] = draw.choice([1, 1, stages[0]["factor"], 2 * stages[0]["factor"]])
    elif plan == "lanes":
        stages, rate = [draw.choice([_fir, _slower])(draw)], clock * draw.choice([2, 4, 6])
    else:
        stages.append(_slower(draw))
        hardware |= {"output_lanes": 2} if draw.random() < 0.1 else {}
    stages += _ending(draw, input)
    if rate == clock and draw.random() < 0.2:
        del hardware["clock"]
    return table(*(stages or [_fir(draw)]), rate=rate, hardware=hardware, **input)


def structured_design(seed):
    """Filters in a row, each forced into a structure that it can have."""
    draw = random.Random(seed)
    whole = {"kind": "fir", "taps": [draw.randint(1, 40) / 97 for _ in range(3)] + [-41 / 97]}
    quick = {"kind": "iir", "b": [0.3, _number(draw), 0.2], "a": [1, _number(draw), 0.25]}
    short = {"kind": "fir", "taps": [_number(draw) for _ in range(draw.randint(1, 5))]}
    peak = {"kind": "peak", "window": {"length": 5, "period": draw.choice([6, 40])}}
    followers = [quick, short, {"kind": "decimate", "factor": 4, "offset": draw.randrange(4)}]
    followers += [{"kind": "calibrate", "gain": -0.7}, {"kind": "moving_average", "length": 3}]
    stages = draw.choice(
        [
            [_recursive(draw) | {"structure": "delta"}],
            [_slower(draw), _recursive(draw) | {"structure": "delta"}],
            [quick | {"structure": draw.choice(["fir", "sparse", "delta"])}],
            [whole | {"structure": "factored", "decimate": draw.choice([1, 4])}],
            [whole, peak | {"structure": "merged"}],
            [
                draw.choice([_upsample(draw), quick, short]),
                draw.choice(followers) | {"structure": "merged"},
            ],
            [stage | {"structure": "merged"} for stage in (short, quick, draw.choice(followers))],
        ]
    )
    input = {"format": draw.choice(["Q1.9", "Q1.15", "UQ0.12", "Q1.30"])}
    input["channels"] = draw.choice([1, 1, 2, 3])
    hardware = draw.choice(
        [
            {},
            {"lanes": 2},
            {"clock": "50 MHz"},
            {"clock": "20 kHz"},
            {"interleave": input["channels"]},
        ]
    )
    if any(
        stage["kind"] == "upsample" or "threshold" in stage.get("window", ()) for stage in stages
    ):
        hardware = {}
    return table(*stages, hardware=hardware, **input)
