"""Between fractions and FLINT's balls, which are real numbers with a proved error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two

Ball = Any
"""A `flint.arb`, or for a complex number a `flint.acb`."""

_GUARD_BITS = 64
_MOST_WORKING_BITS = 1 << 16


class TooVague(ArithmeticError):
    """The working precision was too low to tell a value."""


@dataclass(frozen=True)
class Approximation:
    """Fractions, each of which is within `error` of a real number."""

    values: tuple[Fraction, ...]
    error: Fraction = Fraction(0)


def ball(value: Fraction | float) -> Ball:
    return flint.arb(rational(Fraction(value)))


def rational(value: Fraction) -> Any:
    return flint.fmpq(value.numerator, value.denominator)


def midpoint(number: Ball) -> Fraction:
    mantissa, exponent = number.mid().man_exp()
    return int(mantissa) * power_of_two(int(exponent))


def approximate(numbers: Sequence[Ball], bits: int) -> Approximation:
    """`numbers` on one grid, which gives the largest of them `bits` significant bits."""
    if not all(number.is_finite() for number in numbers):
        raise TooVague
    centres = [midpoint(number) for number in numbers]
    step = power_of_two(magnitude_bits(max(map(abs, centres))) - bits)
    radius = max(midpoint(number.rad()) for number in numbers)
    # So far below the step, a value such as 0 or 1 comes out exactly.
    if radius > step / 2**16 or not any(centres):
        raise TooVague
    values = tuple(round(centre / step) * step for centre in centres)
    moved = max(abs(value - centre) for value, centre in zip(values, centres, strict=True))
    return Approximation(values, step if moved or radius else Fraction(0))


def resolved[Result](compute: Callable[[], Result], bits: int) -> Result:
    """The result of `compute`, at a working precision that is raised until it is enough."""
    working = bits + _GUARD_BITS
    while working <= _MOST_WORKING_BITS:
        try:
            with flint.ctx.workprec(working):
                return compute()
        except TooVague:
            working *= 2
    raise InputError(
        "these keys give no filter, because its gain is zero; raise its length or order"
    )
