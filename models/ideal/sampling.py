"""Decimation, delays, the moving mean and unwrapping, in floating point."""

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
    """Remove the oldest `count` samples from `pieces`."""
    taken = []
    while len(pieces[0]) < count:
        taken.append(pieces.popleft())
        count -= len(taken[-1])
    taken.append(pieces[0][:count])
    pieces[0] = pieces[0][count:]
    return np.concatenate(taken)


def with_zeros(x: Array, factor: int) -> Array:
    """Put `factor - 1` zeros after each sample of `x`."""
    spaced = np.zeros(len(x) * factor, x.dtype)
    spaced[::factor] = x
    return spaced


def start_marking(factor: int, offset: int) -> Running:
    """Move each marker to the next of the samples `offset + k * factor`, and keep only those."""
    seen, waiting = 0, np.zeros(0, np.int64)

    def results_before(samples: Array) -> Array:
        return np.maximum(-((offset - samples) // factor), 0)

    def run(x: Array) -> Array:
        nonlocal seen, waiting
        first, stop = results_before(np.array([seen, seen + len(x)]))
        marked = np.union1d(waiting, results_before(seen + np.flatnonzero(x)))
        seen, waiting = seen + len(x), marked[marked >= stop]
        return np.isin(np.arange(first, stop), marked).astype(float)

    return run


def start_waiting(samples: int) -> Running:
    """Delay by so many samples."""
    inside = deque([np.broadcast_to(0.0, samples)])

    def run(x: Array) -> Array:
        inside.append(np.array(x, float))
        return _take(inside, len(x))

    return run


def start_unwrapping(most: int) -> Running:
    """Unwrap a phase in units of π, with at most so many turns."""
    before, turns = 0.0, 0

    def run(x: Array) -> Array:
        nonlocal before, turns
        line = np.concatenate([[before], x])
        changes = np.diff(np.rint((np.unwrap(line, period=2) - line) / 2))
        for n in np.flatnonzero(changes):  # a change that would pass a limit is left out
            changes[n] *= abs(turns + changes[n]) <= most
            turns += changes[n]
        before = line[-1]
        return x + 2 * (turns - changes.sum() + np.cumsum(changes))

    return run
