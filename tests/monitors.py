"""Seeded position monitors, whose gains are handed on, and records that strain their bounds."""

import random

import numpy as np
from helpers import exact_errors_lsb, formula, marked, table
from oracle import ROUND_OFF

import beamdsp


def _mixer(draw):
    period, harmonic = draw.choice([(14, 3), (7, 2), (20, 3), (37, 10), (12, 2)])
    keys = {"period": period, "harmonic": harmonic, "phase": draw.choice([0, 0, 0.3])}
    if draw.random() < 0.25:
        keys = {"frequency": 1000 * harmonic / period}
    return {"kind": "iq_mixer", **keys}, period, harmonic / period


def _sum(draw, period, is_marked):
    length = draw.choice([period, 2 * period, period + 9])
    if is_marked:
        return {"kind": "mean", "window": marked(length=length, offset=draw.choice([0, 3, 11]))}
    return draw.choice(
        [
            {"kind": "cic", "factor": length, "order": 1},
            {"kind": "cic", "factor": length, "order": draw.choice([2, 3]), "offset": 3},
            {"kind": "mean", "window": {"length": length, "period": length + draw.choice([0, 2])}},
        ]
    )


def _level(draw, *levels):
    return draw.choice([{"min_level": draw.choice(levels)}, {"gate": draw.choice(levels)}])


def _position(draw):
    method = draw.choice(["four_button", "partial", "difference_over_sum"])
    keys = {"kind": "position", "method": method, "scale": draw.choice([1, 8.5])}
    return keys | _level(draw, 0.03, 0.1) | draw.choice([{}, {"output_bits": 18}])


def random_monitor(seed):
    """Give the keys of a monitor, and the cycles in a sample of the tone that it measures."""
    draw = random.Random(seed)
    (mixer, period, tone), kind = _mixer(draw), ["buttons", "pilot", "cavity"][seed % 3]
    front = [mixer, _sum(draw, period, kind == "cavity" and draw.random() < 0.5)]
    polar = {"kind": "polar", "gain": draw.choice([1, 2, 0.7])}
    polar |= draw.choice([{}, {"fields": ["amplitude"]}]) if kind == "buttons" else {}
    if kind == "buttons":
        between = draw.choice([[], [{"kind": "moving_average", "length": 3}]])
        stages = [*front, polar, *between * ("fields" in polar), _position(draw)]
    elif kind == "pilot":
        polar["fields"] = ["amplitude"]
        other = [front[0] | {"from": "input", "phase": 0.5}, front[1], polar | {"gain": 3}]
        divide = {"kind": "divide", "from": ["s2", "s5"], "fields": ["amplitude"]}
        position = _position(draw) | {"min_level": 0.005}
        position.pop("gate", None)
        stages = [*front, polar, *other, divide | _level(draw, 0.03, 0.05), position]
    else:
        equations = "x = 1.5 * real(s1[1] / s1[0])\ncharge = 2 * abs(s1[0])"
        keys = {"assume": ["abs(s1[0]) >= 0.04"], "fields": ["x", "charge"]}
        stages = [*front, formula(equations, **keys)]
    hardware = draw.choice(
        [{}, {"lanes": 2}, {"interleave": 2}, {"clock": "100 MHz", "family": "xc7"}]
    )
    named = [{"name": f"s{number}"} | stage for number, stage in enumerate(stages)]
    format = draw.choice(["Q1.11", "Q1.15"])
    return table(*named, format=format, channels=4, hardware=hardware), tone


def straining_record(design, tone, seed, length=400):
    """Give weak tones under strong noise, since errors grow with the one and the other's lack."""
    generator, full = np.random.default_rng(seed), design.chain.input.format.max_code
    levels = generator.uniform(0.15, 0.5, 4) * generator.choice([0.5, 1], 4)
    wave = np.cos(2 * np.pi * tone * np.arange(length)[:, None] + generator.uniform(0, 7, 4))
    noise = generator.choice([-1, 1], (length, 4)) * generator.choice([0, 0.1, 0.49])
    record = np.rint((levels * wave + noise) * full).astype(int)
    markers = (np.arange(length) % 97 == 1)[:, None].astype(int)
    return np.hstack([record, markers]) if design.chain.marked else record


def attack_monitor(seed):
    """Give the largest share of a bound that was reached."""
    keys, tone = random_monitor(seed)
    design = beamdsp.load(keys)
    bounds = design.chain.error_bound_lsb
    assert all(bound < 1 for bound in bounds.values())
    errors = exact_errors_lsb(design, [straining_record(design, tone, k) for k in range(2)])
    shares = [max(own) / (bounds[field] + ROUND_OFF) for field, own in errors.items()]
    assert max(shares, default=0) <= 1
    return max(shares, default=0)
