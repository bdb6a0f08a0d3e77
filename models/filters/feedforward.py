"""The taps of designed FIR filters. Frequencies are in cycles a sample."""

import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb
from scipy import signal

from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import Approximation, Ball, approximate, ball, rational, resolved
from beamdsp.models.filters.windows import WindowKey, window

NYQUIST = Fraction(1, 2)


def windowed(
    length: int,
    edges: Sequence[Fraction],
    key: WindowKey,
    *,
    passes_dc: bool,
    bits: int,
    gain: int = 1,
) -> Approximation:
    """SciPy's `firwin`, times `gain`."""
    corners = [Fraction(0), *edges] if passes_dc else [*edges]
    if len(corners) % 2:
        corners.append(NYQUIST)
        if length % 2 == 0:
            raise InputError(
                f"a filter of {length} taps has no gain at half the sample rate, which this one "
                "must pass; make length odd, or order even"
            )
    bands = list(zip(corners[::2], corners[1::2], strict=True))
    low, high = bands[0]
    unity_at = low if low == 0 else high if high == NYQUIST else (low + high) / 2
    times = [Fraction(2 * n - length + 1, 2) for n in range(length)]

    def low_pass(edge: Fraction, time: Fraction) -> Ball:
        if time == 0:
            return ball(2 * edge)
        return arb.sin_pi_fmpq(rational(2 * edge * abs(time))) / (arb.pi() * ball(abs(time)))

    def compute() -> Approximation:
        taps = [
            weight * sum(low_pass(high, time) - low_pass(low, time) for low, high in bands)
            for weight, time in zip(window(key, length), times, strict=True)
        ]
        response = sum(
            tap * arb.cos_pi_fmpq(rational(2 * unity_at * time))
            for tap, time in zip(taps, times, strict=True)
        )
        # The halves of a window in doubles can differ in their last bit, and would not fold.
        return approximate(
            [(a + b) * gain / (2 * response) for a, b in zip(taps, taps[::-1], strict=True)], bits
        )

    return resolved(compute, bits)


def equiripple(
    length: int, corners: Sequence[float], gains: Sequence[int], rate: float
) -> Approximation:
    """SciPy's `remez`. It has no closed form, so the doubles that it finds are the filter."""
    if (taps := _remez(length, corners, gains, rate)) is not None:
        return Approximation(taps)
    # The exchange is lost in round-off once the taps would reach some 150 dB, so fewer may do.
    shorter = [length * eighths // 16 * 2 + length % 2 for eighths in (7, 6, 4, 2, 1)]
    works = next((n for n in shorter if _remez(n, corners, gains, rate)), None)
    advice = f"length = {works} would converge" if works else "change length or transition"
    raise InputError(f"the equiripple design does not converge with {length} taps; {advice}")


def _remez(
    length: int, corners: Sequence[float], gains: Sequence[int], rate: float
) -> tuple[Fraction, ...] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            taps = signal.remez(length, corners, gains, fs=rate)
    except ValueError, ArithmeticError, RuntimeWarning:
        return None
    if not (np.all(np.abs(taps) < 1e100) and taps.any()):
        return None
    # SciPy's halves can differ in their last bit, which would keep them from folding.
    return tuple(map(Fraction, ((taps + taps[::-1]) / 2).tolist()))
