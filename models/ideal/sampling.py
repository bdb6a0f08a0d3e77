"""Decimation and the moving mean, in floating point."""

from collections import deque

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Running


def start_keeping(factor: int, offset: int = 0) -> Running:
    """Keep the samples `offset + k * factor`."""
    seen = 0

    def run(x: Array) -> Array:
        nonlocal seen
        first = offset - seen if seen <= offset else (offset - seen) % factor
        seen += len(x)
        return x[first::factor].copy()

    return run


def start_mean(length: int) -> Running:
    """Average the last `length` samples."""
    # The total has extended precision, so that it does not drift in a long record.
    inside, total = deque([np.broadcast_to(0.0, length)]), np.longdouble(0)

    def run(x: Array) -> Array:
        nonlocal total
        inside.append(np.array(x, float))
        sums = total + np.cumsum(x.astype(np.longdouble) - _take(inside, len(x)))
        total = sums[-1] if len(x) else total
        return (sums / length).astype(float)

    return run


def _take(pieces: deque[Array], count: int) -> Array:
    """Remove the oldest `count` samples from `pieces`, which has more."""
    taken = []
    while len(pieces[0]) <= count:
        taken.append(pieces.popleft())
        count -= len(taken[-1])
    taken.append(pieces[0][:count])
    pieces[0] = pieces[0][count:]
    return np.concatenate(taken)
