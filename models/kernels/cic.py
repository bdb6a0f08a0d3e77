"""The CIC decimator: integrate `order` times, decimate, and take `order` differences.

The integrators wrap, which is harmless: the result is right modulo its own range, and so exact.
"""

import numpy as np

from beamdsp.models.blocks.cic import Cic
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.decimate import start_decimation
from beamdsp.models.kernels.division import start_division
from beamdsp.models.proof.stream import Running, Word


def start(block: Cic, word: Word, result: Word, channel: int, in_force: RegisterValues) -> Running:
    if not block.tunable:
        return _start_sums(block, block.factor, result.low, result.high, word.peak)
    low, high = block.sum_range(word)
    divide = start_division(block.division(word), max(-low, high), block.max_factor**block.order)
    factor, sums = 0, _start_sums(block, 1, low, high, word.peak)

    def run(x: Array) -> Array:
        nonlocal factor, sums
        if len(x) and factor != block.factor_in_force(in_force):
            factor = block.factor_in_force(in_force)
            sums = _start_sums(block, factor, low, high, word.peak)
        totals = sums(x)
        gains = np.full(len(totals), factor**block.order, object)
        return divide(totals, gains).astype(result.dtype)

    return run


def _start_sums(block: Cic, factor: int, low: int, high: int, peak: int) -> Running:
    modulus, result_type = 1 << (high - low).bit_length(), integer_type(low, high)
    inner = modulus << block.dropped
    dtype = integer_type(peak, inner)
    totals: Array = np.zeros(block.order, dtype)
    earlier: Array = np.zeros(block.order, dtype)
    keep = start_decimation(factor, block.offset)

    def run(x: Array) -> Array:
        if not len(x):
            return x.astype(result_type)
        x = x.astype(dtype)
        for k in range(block.order):
            x[:1] += totals[k : k + 1]
            totals[k] = np.cumsum(x, out=x)[-1] % inner
        y = keep(x)
        for k in range(block.order):
            line = np.concatenate([earlier[k : k + 1], y])
            earlier[k], y = line[-1], np.diff(line) >> (0 if k else block.dropped)
        return ((y - low) % modulus + low).astype(result_type, copy=False)

    return run
