"""Seeded random designs from the hard corners, and the inputs that attack their bounds."""

import math
import random
from fractions import Fraction

import numpy as np
import oracle
from helpers import table
from scipy import signal

import beamdsp
from beamdsp.manifest import proof

RATE = 1_000_000
BANDS = ["lowpass", "lowpass", "highpass", "bandpass", "bandstop"]
LEVELS = {
    "butterworth": (),
    "bessel": (),
    "chebyshev1": ("ripple",),
    "chebyshev2": ("attenuation",),
    "elliptic": ("ripple", "attenuation"),
}
ROUNDINGS = ["even", "half_up", "floor", "zero"]


def number(value):
    return float(f"{value:.4g}")


def turns(draw, least):
    """A frequency as a part of the rate: from `least` up, and at times as near to one half."""
    near = 10 ** draw.uniform(math.log10(least), math.log10(0.2))
    return 0.5 - near if draw.random() < 0.15 else near


def cutoff(draw, response, rate, least):
    low = turns(draw, least)
    if not response.startswith("band"):
        return float(f"{low * rate:.9g}")
    high = low + min(low, 0.5 - low) * draw.choice([0.9, 0.5, 0.05])
    return [float(f"{edge * rate:.9g}") for edge in (low, high)]


def designed_iir(draw, rate, least):
    family, response = draw.choice(list(LEVELS)), draw.choice(BANDS)
    orders = [1, 2, 2, 3] if response.startswith("band") else [1, 2, 2, 3, 4, 5, 8]
    levels = {"ripple": draw.choice([0.01, 0.5, 3]), "attenuation": draw.choice([20, 60, 100])}
    design = {"family": family, "response": response, "order": draw.choice(orders)}
    design |= {key: levels[key] for key in LEVELS[family]}
    return {"kind": "iir", "design": design | {"cutoff": cutoff(draw, response, rate, least)}}


def other_recursive(draw, rate, least):
    frequency, narrow = float(f"{turns(draw, least) * rate:.9g}"), turns(draw, least) % 0.25
    pole = 2 * math.pi * max(narrow, least) * rate
    analog = {"b": [pole**3], "a": [1, 2 * pole, 2 * pole**2, pole**3]}
    resonator = {"family": "resonator", "centre": frequency, "q": draw.choice([2, 30])}
    b, a = signal.cheby1(draw.randint(3, 6), 1, draw.uniform(0.05, 0.8))
    return draw.choice(
        [
            {"kind": "notch", "frequency": frequency, "radius": 1 - max(narrow, least)},
            {"kind": "notch", "frequency": frequency},
            {"kind": "leaky_average", "length": number(1 / max(narrow, least))},
            {"kind": "iir", "design": resonator | {"response": draw.choice(BANDS[3:])}},
            {"kind": "iir", "analog": analog},
            {"kind": "iir", "analog": analog | {"prewarp": number(0.1 * rate)}},
            {"kind": "iir", "b": b.tolist(), "a": a.tolist()},
        ]
    )


def feedforward(draw, rate):
    response, length = draw.choice(BANDS), draw.choice([5, 11, 25])
    window = draw.choice(["hamming", "hann", "blackman", "boxcar", ["kaiser", 7.5]])
    windowed = {"family": "windowed", "length": length, "response": response, "window": window}
    equiripple = {"family": "equiripple", "length": length, "cutoff": number(0.2 * rate)}
    taps = [number(draw.uniform(-1, 1)) for _ in range(draw.randint(1, 7))]
    return draw.choice(
        [
            {"kind": "fir", "design": windowed | {"cutoff": cutoff(draw, response, rate, 1e-6)}},
            {"kind": "fir", "design": equiripple | {"transition": number(0.1 * rate)}},
            {"kind": "fir", "taps": taps, "decimate": draw.choice([1, 3])},
            {"kind": "matched_filter", "template": taps},
            {"kind": "moving_average", "length": draw.randint(2, 20)},
            {"kind": "cic", "factor": draw.randint(2, 7), "order": draw.randint(1, 3)},
            {"kind": "decimate", "factor": draw.randint(2, 5)},
            {"kind": "upsample", "factor": 2, "interpolation": draw.choice(["linear", "sinc"])},
            {"kind": "calibrate", "gain": number(10 ** draw.uniform(-3, 6)), "offset": taps[0]},
        ]
    )


def rate_after(stage, rate):
    if stage["kind"] == "upsample":
        return rate * stage["factor"]
    if "window" in stage:
        return rate / stage["window"]["period"]
    return rate / stage.get("factor", stage.get("decimate", 1))


def nonlinear(draw, keys):
    """Stages that go together. It gives the input the channels or the fields that they need."""
    level = {"min_level": draw.choice([1 / 16, 0.25, 1e-3])}
    window = {"window": {"length": draw.randint(1, 9), "period": draw.randint(3, 9)}}
    ratio = {"kind": "position", "scale": draw.choice([1, 16.3, -0.01])} | level
    polar = {"kind": "polar", "gain": draw.choice([1, 2, 0.3])} | level
    mixer = {"kind": "iq_mixer", "period": draw.randint(3, 20), "harmonic": draw.randint(0, 5)}
    stages, input = draw.choice(
        [
            ([ratio], {"channels": 2}),
            ([ratio], {"channels": 2}),
            ([polar], {"fields": ["i", "q"]}),
            ([polar, ratio], {"fields": ["i", "q"], "channels": 2}),
            ([mixer, polar], {}),
            ([mixer], {}),
            ([{"kind": "peak"} | window], {}),
            ([{"kind": "energy"} | window, {"kind": "sqrt"}], {}),
            ([{"kind": "sqrt", "gain": draw.choice([1, 0.7])}], {}),
        ]
    )
    keys["input"] |= input
    return stages


def hard_design(seed, least=1e-6):
    draw = random.Random(seed)
    width = draw.choice([1, 4, 12, 16, 16, 16, 24, 32, 48, 64, 100, 512])
    whole = draw.choice([1, 1, width, -3 if width < 500 else 1])
    whole = min(whole, 100)
    keys = table(format=f"{draw.choice(['Q', 'Q', 'UQ'])}{whole}.{width - whole}", rate=RATE)
    plan = draw.choice(["r", "r", "r", "f", "rf", "fr", "n", "nf", "nr", "fn", "rn", "fnf", "nff"])
    # Sizing a very narrow filter takes seconds, so most designs stay some way above `least`.
    rate, least = RATE, draw.choice([least, 1e-4, 1e-3, 1e-3, 1e-2])
    for part in plan:
        if part == "r":
            stages = [draw.choice([designed_iir, designed_iir, other_recursive])(draw, rate, least)]
            stages[0] |= draw.choice(
                [{}, {}, {}, {"form": "df2"}, {"lookahead": draw.randint(2, 6)}]
            )
        else:
            stages = nonlinear(draw, keys) if part == "n" else [feedforward(draw, rate)]
        for stage in stages:
            rate = rate_after(stage, rate)
        keys["stage"] += stages
    for place, stage in enumerate(keys["stage"]):
        stage["name"] = f"s{place}"
        if draw.random() < 0.2:
            stage["rounding"] = draw.choice(ROUNDINGS)
    if draw.random() < 0.2:
        keys["stage"][-1]["output_bits"] = min(draw.choice([8, width + 20]), 512)
    if draw.random() < 0.15 and (stage := draw.choice(keys["stage"]))["kind"] in ("fir", "iir"):
        stage[draw.choice(["coefficient_bits", "state_bits"])] = draw.choice([18, 40, 70])
    for stage in keys["stage"]:
        is_recursive = stage["kind"] in ("iir", "notch", "leaky_average")
        if is_recursive and not stage.keys() & {"form", "lookahead"} and draw.random() < 0.3:
            stage["structure"] = "delta"
    for stage in keys["stage"]:
        has_taps = stage["kind"] in ("fir", "matched_filter", "upsample") or "lookahead" in stage
        if has_taps and draw.random() < 0.4:
            stage["truncate"] = True
    return keys


def attacks(keys, judge, length, seed=0):
    """Records: each rail, noise, and the signs of the impulse response of the leading filters."""
    input, draw = keys["input"], random.Random(seed)
    _, low, high = oracle.limits(input["format"])
    columns = input.get("channels", 1) * len(input.get("fields", "x"))
    impulse = [oracle.ONE] + [0] * (length - 1)
    for stage in keys["stage"]:
        if not (filter := judge.filter(stage, Fraction(RATE))):
            break
        impulse = oracle.lfilter(*filter, impulse)
        if rate_after(stage, RATE) != RATE:
            break
    worst = [high if value > 0 else low for value in impulse[::-1]]
    yield [[code] * columns for code in worst]
    yield [[high] * columns] * (length // 2) + [[low] * columns] * (length // 2)
    yield [[low] + [high // 3] * (columns - 1)] * (length // 2)
    # Noise that starts high, so that a condition can hold from reset on.
    yield [
        [draw.randint(high // 2 if n < length // 2 else low, high) for _ in range(columns)]
        for n in range(length)
    ]


def built_response(design, turns):
    """Of the integer coefficients of a chain of filters."""
    total, delay = 1, oracle.mp.expjpi(-2 * oracle.real(turns))

    def at(coefficients, first=(), stride=1):
        terms = [oracle.mp.ldexp(code, -coefficients.fraction_bits) for code in coefficients.codes]
        return oracle.mp.polyval([*first, *terms], delay**stride, asc=True)

    for step in design.chain.steps:
        for block in (getattr(step.block, "poles", None), getattr(step.block, "zeros", step.block)):
            if hasattr(block, "taps"):
                total *= at(block.taps)
            elif hasattr(block, "sum_bits"):
                total *= delta_response(block, delay)
            elif hasattr(block, "state"):
                total *= at(block.b, stride=block.stride) / at(block.a, [1], block.stride)
    return total


def delta_response(block, delay):
    """From the loop's own equations, solved for a tone."""
    k, w = (
        [oracle.mp.ldexp(each.codes[0], -each.fraction_bits) for each in numbers]
        for numbers in (block.steps, block.weights)
    )
    change = 1 - delay
    if len(k) == 1:
        return (w[0] * change + w[1] * k[0]) / (change + k[0] * delay)
    words = change**2, k[0] * delay * change, k[0] * k[1] * delay
    return sum(weight * word for weight, word in zip(w, words, strict=True)) / sum(words)


def steady_error(design, judge):
    """The largest error in LSB that a constant or a tone of full scale ends with, roundings aside.

    It needs no run, so it reaches filters that would take 10**9 samples to settle.
    """
    (stage,), manifest = judge.keys["stage"], judge.manifest
    lsb, low, high = oracle.limits(judge.keys["input"]["format"])
    step = oracle.limits(manifest["stages"][-1]["output"]["x"]["format"])[0]
    poles = [pole["frequency"] / RATE for pole in manifest["stages"][0]["poles"]]
    errors = []
    for turns in (0, 0.5, *poles, *(turns * 1.1 for turns in poles)):
        apart = built_response(design, turns) - oracle.response(*judge.filter(stage, RATE), turns)
        amplitude = max(-low, high) if turns == 0 else Fraction(high - low, 2)
        errors.append(float(abs(apart) * oracle.real(amplitude * lsb / step)))
    return max(errors)


def attack(keys, length=300):
    """Asserts that no error exceeds its bound. Gives the design, and the largest share reached."""
    design = beamdsp.load(keys)
    # The manifest without its core, which takes long to build for words this wide.
    manifest = proof(design.chain)
    judge, bounds, shares = oracle.Oracle(keys, manifest), manifest["error_bound_lsb"], [0.0]
    is_stated = any(
        key.endswith("_bits") for s in keys["stage"] for key in s.keys() - {"output_bits"}
    )
    assert is_stated or all(bound is None or bound <= 1 for bound in bounds.values()), bounds
    for record in attacks(keys, judge, length):
        codes = beamdsp.run(design, np.array(record, object)).codes
        for name, errors in judge.errors(record, codes).items():
            assert max(errors) <= bounds[name] + oracle.ROUND_OFF, (name, max(errors), bounds)
            shares.append(max(errors) / (bounds[name] or 1))
    is_one_filter = [s["kind"] for s in keys["stage"]] in (["iir"], ["notch"], ["leaky_average"])
    if is_one_filter and "may saturate" not in str(manifest["warnings"]):
        assert steady_error(design, judge) <= bounds["x"] + oracle.ROUND_OFF
    return design, max(shares)
