"""The square root, on whole arrays."""

import math

import numpy as np

from beamdsp.models.blocks.sqrt import Sqrt
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.requantize import start_rounding
from beamdsp.models.proof.stream import Running, Word


def start(block: Sqrt, word: Word, result: Word, channel: int, in_force: RegisterValues) -> Running:
    up, down = max(block.shift(word), 0), max(-block.shift(word), 0)
    dtype = integer_type(word.peak << up, 1 << up, 1 << down)
    largest = 2 * block.largest_root(word) + 1
    finish = start_rounding(block.rounder, 2, 0, largest)

    def run(x: Array) -> Array:
        square = np.maximum(x.astype(dtype), 0) << up
        halves = _floor_root(square >> down)
        quarters = 2 * halves + (halves * halves << down != square)
        return finish(quarters).astype(result.dtype, copy=False)

    return run


def _floor_root(x: Array) -> Array:
    if x.dtype == object:
        return np.array([*map(math.isqrt, x)], object)
    root = np.sqrt(x).astype(np.int64)  # off by one at most
    root -= root * root > x
    return root + ((root + 1) ** 2 <= x)
