"""The FIR filter that flattens a CIC decimator's droop, by least squares."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from beamdsp.models.fixed.integers import Array

# The stop band begins this many cycles in the filter's length above the cutoff.
_TRANSITION = 3.5
_STOP_WEIGHT = 0.3
# The taps are cut to this many bits, so that machines with other round-off agree on them.
_BITS = 36


def _droop(turns: Array, factor: int, order: int) -> Array:
    return (np.sinc(turns) / np.sinc(turns / factor)) ** order


def _cosines(turns: Array, length: int) -> Array:
    return np.cos(2 * np.pi * np.outer(turns, np.arange(length) - (length - 1) / 2))


@lru_cache(maxsize=16)
def compensator(length: int, cutoff: Fraction, factor: int, order: int) -> tuple[Fraction, ...]:
    """Symmetric taps with a DC gain of exactly 1. `cutoff` is in cycles a sample."""
    passed = np.linspace(0, float(cutoff), 4 * length + 8)
    stopped = np.linspace(min(float(cutoff) + _TRANSITION / length, 0.5), 0.5, 4 * length + 8)
    # Without room for a stop band, a slight weight above the cutoff keeps the gain there down.
    weight = _STOP_WEIGHT
    if stopped[0] == 0.5:
        stopped, weight = np.linspace(float(cutoff), 0.5, len(stopped)), 1e-3
    rows = np.vstack(
        [
            _cosines(passed, length) * _droop(passed, factor, order)[:, None],
            weight * _cosines(stopped, length),
        ]
    )
    wanted = np.concatenate([np.ones(len(passed)), np.zeros(len(stopped))])
    taps = np.linalg.lstsq(rows, wanted, rcond=1e-9)[0]
    codes = [round(tap * 2**_BITS) for tap in ((taps + taps[::-1]) / 2).tolist()]
    return tuple(Fraction(code, sum(codes)) for code in codes)


def flatness(taps: Sequence[Fraction], cutoff: Fraction, factor: int, order: int) -> float:
    """The most dB that the CIC and these taps together are off from a gain of 1."""
    turns = np.linspace(0, float(cutoff), 8 * len(taps) + 8)
    gain = _cosines(turns, len(taps)) @ np.array(taps, float) * _droop(turns, factor, order)
    return float(np.abs(20 * np.log10(np.abs(gain) + 1e-300)).max())
