"""Trigonometric tables at any precision, which are the same on every machine."""

import math
from fractions import Fraction
from functools import lru_cache

import flint

from beamdsp.models.filters.balls import midpoint

# A value here is within 2**-precision of the true one; FLINT works with this many bits more.
_GUARD_BITS = 32


@lru_cache(maxsize=8)
def circle(period: int, precision: int, phase: Fraction = Fraction(0)) -> tuple[Fraction, ...]:
    """cos(2πm / period + π phase) for each m, and then -sin of the same."""
    with flint.ctx.workprec(precision + _GUARD_BITS):
        pairs = [
            flint.arb.sin_cos_pi_fmpq(
                flint.fmpq(2 * m, period) + flint.fmpq(*phase.as_integer_ratio())
            )
            for m in range(period)
        ]
        return (*(midpoint(cos) for _, cos in pairs), *(-midpoint(sin) for sin, _ in pairs))


@lru_cache(maxsize=64)
def rotation_angles(count: int, precision: int) -> tuple[Fraction, ...]:
    """atan(2**-k) / π for `count` values of k, and then 2**-count / π."""
    with flint.ctx.workprec(precision + _GUARD_BITS):
        half = flint.arb(1) / 2
        radians = [(half**k).atan() for k in range(count)] + [half**count]
        return tuple(midpoint(angle / flint.arb.pi()) for angle in radians)


@lru_cache(maxsize=32)
def quarter_wave(segments: int, degree: int, precision: int) -> tuple[tuple[Fraction, ...], ...]:
    """For each power of u, its Taylor coefficient of the cosine in each segment of 0 to π/2.

    u runs from -1 to 1 across a segment.
    """
    with flint.ctx.workprec(precision + _GUARD_BITS):
        half = flint.arb.pi() / (4 * segments)
        return tuple(
            tuple(
                midpoint(
                    flint.arb.cos_pi_fmpq(flint.fmpq(2 * m + 1, 4 * segments) + flint.fmpq(k, 2))
                    * half**k
                    / math.factorial(k)
                )
                for m in range(segments)
            )
            for k in range(degree + 1)
        )
