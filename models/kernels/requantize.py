"""Rounding and limiting, in one pass."""

from dataclasses import replace

import numpy as np

from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.rounding import Bias, bias_of, biased_shift, round_shift
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Requantize, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    rounder, given = block.rounder, (block.shift(word), word.low, word.high)
    convert = start_rounding(rounder, *given)
    unlimited = start_rounding(replace(rounder, limit=None), *given)

    def run(x: Array) -> Array:
        y = convert(x)
        if block.tunable and (y != unlimited(x)).any():
            in_force.overflowed.add(block.name)
        return y.astype(result.dtype, copy=False)

    return run


def start_rounding(rounder: Rounder, shift: int, low: int, high: int) -> Running:
    """Drops `shift` bits from codes that lie from `low` to `high`."""
    ends, limit = (
        [round_shift(code, shift, rounder.rule) for code in (low, high)],
        rounder.limit,
    )
    if limit and limit.holds(*ends):
        limit = None
    span, bias = 1 << limit.width if limit else 0, bias_of(rounder.rule, shift)
    dtype = integer_type(max(-low, high) << max(-shift, 0), 1 << abs(shift), span)
    if limit and rounder.overflow == "saturate":
        ends = [limit.min_code, limit.max_code]

    def run(x: Array) -> Array:
        x = x.astype(dtype, copy=False)
        if shift < 0:
            x = x << -shift
        if shift > 0 or limit:
            x, given = np.empty(len(x), dtype), x
            kernel(_round_and_clip, dtype)(given, x, bias, *ends)
        if limit and rounder.overflow == "wrap":
            return ((x - limit.min_code) & (span - 1)) + limit.min_code
        return x

    return run


def _round_and_clip(x: Array, y: Array, bias: Bias, low: int, high: int) -> None:
    for n in range(len(x)):
        y[n] = min(max(biased_shift(x[n], bias), low), high)
