"""Trigonometric tables at any precision, which are the same on every machine."""

from fractions import Fraction
from functools import lru_cache

import flint

from beamdsp.models.filters.balls import midpoint

# A value here is within 2**-precision of the true one; FLINT works with this many bits more.
_GUARD_BITS = 32


@lru_cache(maxsize=8)
def circle(period: int, precision: int) -> tuple[Fraction, ...]:
    """cos(2πm / period) for each m, and then -sin(2πm / period)."""
    with flint.ctx.workprec(precision + _GUARD_BITS):
        pairs = [flint.arb.sin_cos_pi_fmpq(flint.fmpq(2 * m, period)) for m in range(period)]
        return (*(midpoint(cos) for _, cos in pairs), *(-midpoint(sin) for sin, _ in pairs))


@lru_cache(maxsize=64)
def rotation_angles(count: int, precision: int) -> tuple[Fraction, ...]:
    """atan(2**-k) / π for `count` values of k, and then 2**-count / π."""
    with flint.ctx.workprec(precision + _GUARD_BITS):
        half = flint.arb(1) / 2
        radians = [(half**k).atan() for k in range(count)] + [half**count]
        return tuple(midpoint(angle / flint.arb.pi()) for angle in radians)
