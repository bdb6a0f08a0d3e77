"""Seeded designs that are quick to synthesise, and put all kinds of logic around their products.

`make bench` draws many more of them than the tests do.
"""

from itertools import count
from random import Random

import numpy as np

import beamdsp
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.sim.stimulus.stimuli import noise

# Beyond this, synthesis and simulation take longer, and meet nothing new.
_MOST_CHARACTERS = 20_000
_TUNABLE = ("fir", "iir", "calibrate", "iq_mixer", "energy")


def _number(random):
    whole = random.choice([-1, 1]) * random.choice([1, 11, 21, 45, 171, 1365])
    return random.choice([whole / 256, round(random.uniform(-1, 1), 5)])


def _fir(random):
    taps = [_number(random) for _ in range(random.choice([1, 1, 2, 3, 4]))]
    taps += random.choice([[], [], taps[::-1], [-tap for tap in taps[::-1]]])
    return {"kind": "fir", "taps": taps}


def _iir(random):
    design = {
        "family": "butterworth",
        "order": random.randint(1, 2),
        "cutoff": random.randint(30, 400),
    }
    return {"kind": "iir", "design": design, "form": random.choice(["df1", "df2"])}


def _window(random, level):
    length = random.randint(1, 12)
    start = random.choice([{"period": length + random.randint(0, 4)}, {"threshold": level}])
    return {"length": length} | start


def _stage(random, bits):
    level = 1 << bits - 3
    stage = random.choice(
        [
            _fir(random),
            _fir(random),
            _iir(random),
            _iir(random),
            {"kind": "calibrate", "gain": _number(random), "offset": random.choice([0, level])},
            {"kind": "cic", "factor": random.randint(3, 7), "order": random.randint(1, 2)},
            {"kind": "moving_average", "length": random.choice([3, 11, 45, 300, 1100])},
            {"kind": "leaky_average", "length": random.randint(3, 50)},
            {"kind": "iq_mixer", "period": random.choice([3, 7, 301]), "harmonic": 1},
            {"kind": "energy", "window": _window(random, level)},
            {"kind": "peak", "window": _window(random, level)},
        ]
    )
    if stage["kind"] in _TUNABLE and random.random() < 0.15:
        return stage | {"tunable": True, "overflow": "saturate"}
    sign, integer_bits = random.choice(["Q", "Q", "UQ"]), bits + random.randint(-3, 1)
    options = {
        "rounding": random.choice(["floor", "half_up", "zero"]),
        "overflow": "wrap",
        "output": f"{sign}{integer_bits}.{random.choice([0, 0, 2, 4, 8])}",
    }
    if stage["kind"] in ("fir", "iir"):
        options["coefficient_bits"] = random.randint(8, 18)
    return stage | {key: value for key, value in options.items() if random.random() < 0.4}


def _keys(random, name):
    bits = random.choice([6, 8, 10, 12, 12, 14, 16, 20])
    hardware = {
        "clock": random.choice(["1 kHz", "1 kHz", "2 kHz", "100 kHz", "100 MHz", None]),
        "multipliers": random.choice(["dsp", "dsp", None]),
        "lanes": random.choice([None, None, None, 2]),
        "backpressure": random.random() < 0.1,
    }
    keys = {
        "name": name,
        "sample_rate": 1000,
        "input": {"format": f"{random.choice(['Q', 'Q', 'UQ'])}{bits}.0"},
        "stage": [_stage(random, bits) for _ in range(random.choice([1, 2, 2, 3]))],
        "hardware": {key: value for key, value in hardware.items() if value},
    }
    if hardware["lanes"] and random.random() < 0.5:  # such a window is gathered onto one lane
        window = {"length": random.randint(1, 4), "period": random.choice([11, 12, 12.5])}
        last = {"kind": random.choice(["energy", "peak"]), "window": window}
        keys["stage"] = [_fir(random), last]
    return keys


def _is_telling(design):
    """An output that is saturated or zero all the time would hide a wrong product."""
    record = noise(design.chain, 100, np.random.default_rng(0))
    return all(len(np.unique(codes)) > 4 for codes in beamdsp.run(design, record).codes.values())


def small_design(seed):
    """The first design of this seed that is accepted, is small, and has a product."""
    for attempt in count():
        try:
            design = beamdsp.load(_keys(Random(f"{seed} {attempt}"), f"random{seed}"))
            is_small = len(design.verilog) < _MOST_CHARACTERS
        except beamdsp.InputError:
            continue
        if is_small and estimate(design.core()).dsp and _is_telling(design):
            return design
