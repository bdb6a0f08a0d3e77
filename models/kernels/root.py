"""This takes the square root of whole arrays."""

import math

import numpy as np

from beamdsp.models.expression import Root
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.kernels.rounding import start_rounding
from beamdsp.models.proof.stream import Running


def start_root(root: Root) -> Running:
    up, down = max(root.shift, 0), max(-root.shift, 0)
    dtype = integer_type(root.operands[0].peak << up, 1 << up, 1 << down)
    finish = start_rounding(root.rounder, 2, 2 * root.largest + 1)

    def run(x: Array) -> Array:
        square = np.maximum(x.astype(dtype), 0) << up
        halves = _floor_root(square >> down)
        quarters = 2 * halves + (halves * halves << down != square)
        return finish(quarters)

    return run


def _floor_root(x: Array) -> Array:
    if x.dtype == object:
        return np.array([*map(math.isqrt, x.flat)], object).reshape(x.shape)
    root = np.sqrt(x).astype(np.int64)  # off by one at most
    root -= root * root > x
    return root + ((root + 1) ** 2 <= x)
