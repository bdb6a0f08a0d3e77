"""These operations have no Python operator: a choice, a table, a quotient and a root."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass

from beamdsp.models.errors import InputError
from beamdsp.models.expression.operators import (
    Expression,
    Operand,
    Range,
    lifted,
    require_flag,
)
from beamdsp.models.fixed.rounding import round_shift
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.rounder import Rounder


@dataclass(frozen=True, eq=False, kw_only=True)
class Select(Expression):
    """A choice gives its second operand if the first, a flag, is set, and else its third."""

    def interval(self) -> Range:
        flag, a, b = self.operands
        require_flag(flag)
        return min(a.low, b.low), max(a.high, b.high)

    def of(self, *codes: int) -> int:
        return codes[1] if codes[0] else codes[2]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lookup(Expression):
    """A look-up gives the entry of a table at the place that its operand says."""

    entries: tuple[int, ...]

    def interval(self) -> Range:
        (index,) = self.operands
        if index.low < 0 or index.high >= len(self.entries):
            raise InputError(
                f"the table has {len(self.entries)} entries, and its index is {index.low} to "
                f"{index.high}"
            )
        reached = self.entries[index.low : index.high + 1]
        return min(reached), max(reached)

    def of(self, *codes: int) -> int:
        return self.entries[codes[0]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Quotient(Expression):
    """A quotient of two operands is exact until its one rounding. A zero divisor gives zero."""

    division: Division
    ratio: int
    """The first operand is at most this many times as large as the second, unless that is zero."""

    def interval(self) -> Range:
        a, b = self.operands
        signs = [self.division.code * x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        most = 2 * self.division.largest(self.ratio) + 1
        return _rounded(self.division.rounder, -most * (min(signs) < 0), most * (max(signs) > 0))

    def of(self, *codes: int) -> int:
        a, b = codes
        if b and abs(a) > self.ratio * abs(b):
            raise InputError(f"{a} / {b} is beyond the ratio of {self.ratio} that was claimed")
        return self.division.of(a, b)


@dataclass(frozen=True, eq=False, kw_only=True)
class Root(Expression):
    """A square root is exact until its one rounding. A negative operand gives zero."""

    shift: int
    """The operand moves up by so many bits, for a root in half LSBs."""
    rounder: Rounder

    @property
    def largest(self) -> int:
        """The root is at most this, in half LSBs."""
        return self._halves(self.operands[0].high)

    def _halves(self, code: int) -> int:
        return math.isqrt(round_shift(max(code, 0), -self.shift, "floor"))

    def interval(self) -> Range:
        return _rounded(self.rounder, 0, 2 * self.largest + 1)

    def of(self, *codes: int) -> int:
        square, halves = max(codes[0], 0) << max(self.shift, 0), self._halves(codes[0])
        return self.rounder.convert_halves(halves, square - (halves**2 << max(-self.shift, 0)))


def _rounded(rounder: Rounder, *quarters: int) -> Range:
    """Give the range of the results, from that of the values in quarters of an LSB."""
    if rounder.bias:
        raise InputError("a quotient or a root is rounded without a bias")
    (low, is_below), (high, is_above) = (rounder.convert(end, 2) for end in quarters)
    if rounder.limit and rounder.overflow == "wrap" and (is_below or is_above):
        return rounder.limit.min_code, rounder.limit.max_code
    return low, high


def where(flag: Expression, if_set: Operand, otherwise: Operand) -> Expression:
    """Choose one of two values by a flag."""
    return Select(operands=(lifted(flag), lifted(if_set), lifted(otherwise)))


def maximum(first: Operand, second: Operand) -> Expression:
    """Give the larger of two values."""
    a, b = lifted(first), lifted(second)
    return where(a > b, a, b).within(max(a.low, b.low), max(a.high, b.high))


def minimum(first: Operand, second: Operand) -> Expression:
    """Give the smaller of two values."""
    a, b = lifted(first), lifted(second)
    return where(a < b, a, b).within(min(a.low, b.low), min(a.high, b.high))


def absolute(x: Expression) -> Expression:
    """Give the size of a value."""
    return x if x.low >= 0 else where(x < 0, -x, x).within(max(-x.high, 0), x.peak)


def look_up(entries: Iterable[int], index: Expression) -> Expression:
    """Give `entries[index]`."""
    return Lookup(operands=(index,), entries=(*map(operator.index, entries),))


def quotient(
    dividend: Operand, divisor: Operand, how: Rounder | Division, ratio: int | None = None
) -> Expression:
    """Divide two codes, with the fraction bits and the limit of `how`. A `Division` also scales.

    Each bit of the result costs a subtractor. So give a limit, or a proved largest `ratio` of the
    dividend to the divisor, where the ranges alone allow a large quotient.
    """
    a, b = lifted(dividend), lifted(divisor)
    if ratio is None:
        ratio = -(-a.peak // max(b.low, -b.high, 1))
    division = how if isinstance(how, Division) else Division(1, 0, how)
    return Quotient(operands=(a, b), division=division, ratio=ratio)


def square_root(x: Expression, rounder: Rounder, fraction_bits: int = 0) -> Root:
    """Give the root of a code that has `fraction_bits`, with those and the limit of `rounder`."""
    shift = 2 * (rounder.fraction_bits + 1) - fraction_bits
    return Root(operands=(x,), shift=shift, rounder=rounder)
