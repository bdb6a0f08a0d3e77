"""Whatever has only constants in it is worked out here, to 256 bits."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import flint

from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import ball, midpoint
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two
from beamdsp.models.formula.terms import Operation
from beamdsp.models.keys import LARGEST

_BITS = 256
_SMALLEST = power_of_two(-1000)


def _precise(function: Callable[..., Any], *numbers: Fraction) -> Fraction:
    with flint.ctx.workprec(_BITS + 400):  # an angle may be as large as any number
        return shortened_to_bits(midpoint(function(*map(ball, numbers))), _BITS)


def shortened_to_bits(number: Fraction, bits: int) -> Fraction:
    step = power_of_two(magnitude_bits(number) - bits)
    return round(number / step) * step


PI = _precise(flint.arb.pi)
LOG_OF_2 = _precise(flint.arb.log, Fraction(2))
LOG_OF_10 = _precise(flint.arb.log, Fraction(10))


def checked(number: Fraction) -> Fraction:
    """Refuse a constant that is too large, and shorten a long one. Multiples of π stay exact."""
    if abs(number) > LARGEST:
        raise InputError(f"a constant here is larger than {LARGEST:g}")
    if number.denominator.bit_length() <= 3 * _BITS:
        return number
    return shortened_to_bits(number, _BITS) if abs(number) > _SMALLEST else Fraction(0)


def power(base: Fraction, exponent: Fraction) -> Fraction:
    if base <= 0:
        raise InputError("only a positive constant can have a power that is no small whole number")
    return value_of("exp", [exponent * LOG_OF_2 * value_of("log2", [base])])


def value_of(op: Operation, x: Sequence[Fraction], numbers: Sequence[Fraction] = ()) -> Fraction:
    """Give what the operation makes of constant operands."""
    if op == "log2" and x[0] <= 0:
        raise InputError("this is the logarithm of a constant that is not positive")
    if op == "exp" and x[0] > math.log(LARGEST):
        raise InputError(f"a constant here is larger than {LARGEST:g}")
    return checked(Fraction(_FUNCTIONS[op](*x, *numbers)))


def _interpolated(x: Fraction, *numbers: Fraction) -> Fraction:
    xs, ys = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    if (k := bisect_right(xs, x)) in (0, len(xs)):
        return ys[-1 if k else 0]
    return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])


def _root(x: Fraction) -> Fraction:
    return _precise(flint.arb.sqrt, max(x, Fraction(0)))


_FUNCTIONS: dict[Operation, Callable[..., Any]] = {
    "product": operator.mul,
    "root": _root,
    "length": lambda *x: _root(x[-1]),
    "angle": lambda y, x, _: _precise(lambda a, b: flint.arb.atan2(a, b) / flint.arb.pi(), y, x),
    "wrap": lambda x: (x + 1) % 2 - 1,
    "cos": lambda x: _precise(flint.arb.cos_pi, x % 2),
    "exp": lambda x: _precise(flint.arb.exp, x) if x > -700 else 0,
    "log2": lambda x: _precise(lambda a: a.log() / flint.arb(2).log(), x),
    "abs": abs,
    "maximum": max,
    "minimum": min,
    "where": lambda flag, a, b: a if flag else b,
    "interp": _interpolated,
    "above": lambda x, limit, _: x > limit,
    "from": lambda x, limit, _: x >= limit,
    "and": min,
    "or": max,
    "not": lambda flag: 1 - flag,
}
