"""A fixed-point value is an integer expression that knows its binary point."""

import hashlib
import math
import operator
from collections.abc import Callable
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NoReturn, get_args

import numpy as np

from beamdsp.models import expression
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.expression import Constant, Expression
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, quantize
from beamdsp.models.fixed.rounding import Rounding
from beamdsp.models.proof.rounder import Rounder

_MOST_ENTRIES = 1 << 14
_FLAGS = ("<", "<=", "==", "&", "|", "~")


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class Fixed:
    """A fixed-point value is what `expression` takes and gives. Its words grow and never overflow.

    `+`, `-`, `*` and `abs` are exact, and take numbers too. Comparisons give flags, which `&`, `|`
    and `~` combine and `where` chooses by.
    """

    __array_ufunc__ = None  # a NumPy number on the left then leaves the operator to this class

    def __init__(
        self, _codes: Expression, _bits: int, _width: int, _trace: str, _is_flag: bool = False
    ) -> None:
        self._codes, self._bits, self._is_flag = _codes, _bits, _is_flag
        self._constant_width = _width
        # Lock files store this digest of the operations, so their labels must never change.
        self._trace = _trace

    @property
    def fraction_bits(self) -> int:
        """The value has this many bits after its binary point."""
        return self._bits

    def rounded(self, fraction_bits: int, rounding: Rounding = "even") -> Fixed:
        """Round to `fraction_bits`, by `"even"`, `"half_up"`, `"floor"` or `"zero"`."""
        if rounding not in get_args(Rounding):
            raise unknown("rounding", rounding, get_args(Rounding))
        bits = operator.index(fraction_bits)
        return self._made(
            self._codes.rounded(self._bits - bits, rounding), bits, "round", bits, rounding
        )

    def clip(self, low: Fixed | float, high: Fixed | float) -> Fixed:
        """Saturate at `low` and `high`."""
        (x, a, b), bits, traces = self._aligned(low, high)
        a_limited = x if x.low >= a.high else expression.maximum(x, a)
        limited = a_limited if a_limited.high <= b.low else expression.minimum(a_limited, b)
        return self._made(limited, bits, "clip", *traces)

    def divided_by(self, divisor: Fixed | float, format: str) -> Fixed:
        """Give the quotient, rounded to even and saturated to `format`. A zero divisor gives 0."""
        (a, b), _, traces = self._aligned(divisor)
        limit = Format.parse(format)
        y = expression.quotient(a, b, Rounder(fraction_bits=limit.fraction_bits, limit=limit))
        return self._made(y, limit.fraction_bits, "divide", limit.name, *traces)

    def sqrt(self, fraction_bits: int) -> Fixed:
        """Give the root, rounded to even at `fraction_bits`. A negative value gives 0."""
        bits = operator.index(fraction_bits)
        y = expression.square_root(self._codes, Rounder(fraction_bits=bits), self._bits)
        return self._made(y, bits, "sqrt", bits)

    def table(self, function: Callable[[Any], Any], fraction_bits: int) -> Fixed:
        """Look up a NumPy `function` in a table that has an entry for each code of this value."""
        x, bits = self._codes, operator.index(fraction_bits)
        if (count := x.high - x.low + 1) > _MOST_ENTRIES:
            raise InputError(
                f"the table would have {count} entries, and may have {_MOST_ENTRIES}; round its "
                "index first"
            )
        points = np.arange(x.low, x.high + 1) * 2.0**-self._bits
        values = np.broadcast_to(function(points), points.shape).astype(float)
        if len(wrong := points[~np.isfinite(values)]):
            raise InputError(f"the table has no finite entry at {wrong[0]:g}; clip its index first")
        entries = quantize([*map(Fraction, values)], bits)
        return self._made(
            expression.look_up(entries, x - x.low), bits, "table", self._bits, bits, x.low, entries
        )

    def _made(self, codes: Expression, bits: int, label: str, *facts: object) -> Fixed:
        trace = digest(label, self._trace, *facts)
        return Fixed(codes, bits, self._constant_width, trace, label in _FLAGS)

    def _lifted(self, other: object) -> Fixed:
        """Give a number as a value. Unless it is an `int`, it is rounded to `coefficient_bits`."""
        if isinstance(other, Fixed):
            return other
        if not (isinstance(other, Real) and math.isfinite(other)):
            raise InputError(f"{other!r} is neither a fixed-point value nor a finite number")
        value = Fraction(int(other) if isinstance(other, Integral) else float(other))
        if not isinstance(other, Integral):
            step = power_of_two(magnitude_bits(value) - self._constant_width + 1)
            value = round(value / step) * step
        bits = value.denominator.bit_length() - 1
        return Fixed(Constant(code=value.numerator), bits, self._constant_width, str(value))

    def _aligned(self, *others: object) -> tuple[list[Expression], int, list[str]]:
        values = [self, *map(self._lifted, others)]
        bits = max(x._bits for x in values)
        return [x._codes << bits - x._bits for x in values], bits, [x._trace for x in values]

    def _joined(self, label: str, join: Callable[..., Expression], other: object) -> Fixed:
        codes, bits, traces = self._aligned(other)
        return self._made(join(*codes), bits if label in ("+", "-") else 0, label, *traces)

    def __add__(self, other: Fixed | float) -> Fixed:
        return self._joined("+", operator.add, other)

    def __sub__(self, other: Fixed | float) -> Fixed:
        return self._joined("-", operator.sub, other)

    def __rsub__(self, other: float) -> Fixed:
        return self._lifted(other) - self

    def __mul__(self, other: Fixed | float) -> Fixed:
        factor = self._lifted(other)
        return self._made(
            self._codes * factor._codes, self._bits + factor._bits, "*", factor._trace
        )

    def __neg__(self) -> Fixed:
        return self * -1

    def __abs__(self) -> Fixed:
        return self._made(expression.absolute(self._codes), self._bits, "abs")

    def __lt__(self, other: Fixed | float) -> Fixed:
        return self._joined("<", operator.lt, other)

    def __le__(self, other: Fixed | float) -> Fixed:
        return self._joined("<=", operator.le, other)

    def __gt__(self, other: Fixed | float) -> Fixed:
        return self._lifted(other) < self

    def __ge__(self, other: Fixed | float) -> Fixed:
        return self._lifted(other) <= self

    def __eq__(self, other: object) -> Fixed:  # type: ignore[override]
        return self._joined("==", Expression.equals, other)

    def __ne__(self, other: object) -> Fixed:  # type: ignore[override]
        return ~(self == other)

    def __and__(self, other: Fixed) -> Fixed:
        return _flag(self)._joined("&", operator.and_, _flag(other))

    def __or__(self, other: Fixed) -> Fixed:
        return _flag(self)._joined("|", operator.or_, _flag(other))

    def __invert__(self) -> Fixed:
        return self._made(~_flag(self)._codes, 0, "~")

    def __truediv__(self, other: object) -> NoReturn:
        raise InputError('a quotient needs a format; write a.divided_by(b, "Q2.14"), or multiply')

    def __pow__(self, other: object) -> NoReturn:
        raise InputError("a power grows quickly; write x * x, and round it before the next product")

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a fixed-point value has no truth value; use beamdsp.extend.where, &, | and ~"
        )

    __radd__, __rmul__, __rtruediv__ = __add__, __mul__, __truediv__


def _flag(x: object) -> Fixed:
    if not (isinstance(x, Fixed) and x._is_flag):
        raise InputError("a flag is needed here; compare a fixed-point value to get one")
    return x


def where(flag: Fixed, if_set: Fixed | float, otherwise: Fixed | float) -> Fixed:
    """Choose one of two values by a flag, which is the result of a comparison."""
    (a, b), bits, traces = _flag(flag)._lifted(if_set)._aligned(otherwise)
    return flag._made(expression.where(flag._codes, a, b), bits, "where", *traces)
