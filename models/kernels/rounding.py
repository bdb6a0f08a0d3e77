"""Whole arrays are rounded and limited in one pass."""

import numpy as np

from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.rounding import Bias, Rule, bias_of, biased_shift
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Running


def start_rounding(rounder: Rounder, bits: int, peak: int) -> Running:
    """Drop `bits` from codes no larger than `peak`, and then saturate or wrap."""
    limit = rounder.limit
    if not limit or rounder.overflow == "saturate":
        return start_shift(bits, rounder.rule, peak, limit)
    shift, dtype = start_shift(bits, rounder.rule, peak), integer_type(peak, 1 << limit.width)
    return lambda x: wrapped(shift(x).astype(dtype, copy=False), limit)


def start_shift(bits: int, rule: Rule, peak: int, limit: Format | None = None) -> Running:
    """Drop `bits` from codes no larger than `peak`, and clamp them to any `limit`."""
    bias, dtype = bias_of(rule, bits), integer_type(peak, 1 << bits)
    low, high = (max(limit.min_code, -peak), min(limit.max_code, peak)) if limit else (-peak, peak)

    def run(x: Array) -> Array:
        y = np.empty(x.size, dtype)
        kernel(_round_and_clip, dtype)(x.astype(dtype, copy=False).ravel(), y, bias, low, high)
        return y.reshape(x.shape)

    return run


def wrapped(x: Array, limit: Format) -> Array:
    return ((x - limit.min_code) & ((1 << limit.width) - 1)) + limit.min_code


def _round_and_clip(x: Array, y: Array, bias: Bias, low: int, high: int) -> None:
    for n in range(len(x)):
        y[n] = min(max(biased_shift(x[n], bias), low), high)
