"""The second-order section, with sums of 64 or of 128 bits."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamdsp.models.blocks.section import Section
from beamdsp.models.fixed.integers import Array, DType, integer_type, is_native
from beamdsp.models.fixed.rounding import Bias, bias_of, biased_shift
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, largest
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.kernels.scalars import divide_products
from beamdsp.models.proof.stream import Running, Word


class _Arithmetic(NamedTuple):
    b: Sequence[int]
    a: Sequence[Coefficient]
    bias: Bias
    dtype: DType
    narrow: bool
    is_plain: bool
    """Everything fits 64 bits, and nothing overflows."""


@lru_cache(maxsize=8)
def _arithmetic(block: Section, word: Word, result: Word) -> _Arithmetic:
    """Work out once what all channels have in common, since there may be thousands."""
    (b, a, shift), most = block.aligned(word), block.largest_sum(word, result)
    operands, span = (*b, *map(largest, a), word.peak), 1 << result.format.width
    return _Arithmetic(
        b,
        a,
        bias_of(block.state.rule, shift),
        integer_type(*operands, block.largest_feedback(word), most >> shift, span, 2 << shift),
        narrow=is_native(most, 1 << shift),
        is_plain=is_native(most, *operands, 1 << shift) and not block.may_overflow(word),
    )


def start(
    block: Section, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    b, a, bias, dtype, narrow, is_plain = _arithmetic(block, word, result)
    if block.stride > 1 and is_plain and not any(b[1:]):
        return _start_ahead(block.stride, (b[0], in_force[a[0]], in_force[a[1]]), bias)

    limit = result.format.min_code, result.format.max_code, block.state.overflow == "wrap"
    states = np.zeros((block.stride, 4), dtype)

    def run(x: Array) -> Array:
        nonlocal states
        x, y = np.ascontiguousarray(x, dtype), np.empty(len(x), dtype)
        weights = (*b, in_force[a[1]], in_force[a[0]])
        limited = kernel(_recurse, dtype)(x, y, states, weights, bias, limit, narrow)
        if limited and block.tunable:
            in_force.overflowed.add(block.name)
        if len(x) % block.stride:
            states = np.roll(states, -len(x), axis=0)
        return y.astype(result.dtype, copy=False)

    return run


def _recurse(
    x: Array,
    y: Array,
    states: Array,
    weights: tuple[int, ...],
    bias: Bias,
    limit: tuple[int, int, bool],
    narrow: bool,
) -> bool:
    """With `narrow`, the sum is known to fit 64 bits. Returns whether any result was limited."""
    b0, b1, b2, a2, a1 = weights
    low, high, wraps = limit
    stride, limited = len(states), False
    for phase in range(stride):
        x1, x2, y1, y2 = states[phase]
        for n in range(phase, len(x), stride):
            x0 = x[n]
            if narrow:
                y0 = biased_shift(b0 * x0 + b1 * x1 + b2 * x2 + a2 * y2 + a1 * y1, bias)
            else:
                y0, rest = divide_products(weights, (x0, x1, x2, y2, y1), bias.shift)
                # A small quotient of the same sign and parity rounds the same way.
                like = (y0 & 1) - (2 if y0 < 0 else 0)
                y0 += biased_shift((like << bias.shift) + rest, bias) - like
            if not low <= y0 <= high:
                limited = True
                y0 = (y0 - low) % (high - low + 1) + low if wraps else min(max(y0, low), high)
            y[n] = y0
            x1, x2, y1, y2 = x0, x1, y0, y1
        states[phase] = x1, x2, y1, y2
    return limited


def _start_ahead(stride: int, weights: tuple[int, int, int], bias: Bias) -> Running:
    past = np.zeros(2 * stride, np.int64)

    def run(x: Array) -> Array:
        line = np.empty(len(past) + len(x), np.int64)
        line[: len(past)] = past
        kernel(_recurse_ahead, np.int64)(np.ascontiguousarray(x, np.int64), line, weights, bias)
        past[:] = line[len(x) :]
        return line[len(past) :]

    return run


def _recurse_ahead(x: Array, line: Array, weights: tuple[int, int, int], bias: Bias) -> None:
    """The poles alone, in 64 bits and in time order, so that independent samples overlap."""
    (b0, a1, a2), stride = weights, (len(line) - len(x)) // 2
    y, y1, y2 = line[2 * stride :], line[stride:], line
    for n in range(len(x)):
        y[n] = biased_shift(b0 * x[n] + a2 * y2[n] + a1 * y1[n], bias)
