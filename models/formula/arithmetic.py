"""Each sized term is an integer expression. This defines a formula's bits, so it never changes.

No bit here may depend on the range of an operand, which a later proof may narrow.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from beamdsp.models.expression import absolute, look_up, quotient, square_root, where
from beamdsp.models.expression.functions import maximum, minimum
from beamdsp.models.expression.operators import Expression, lifted, weighted_sum
from beamdsp.models.fixed.formats import Format, power_of_two
from beamdsp.models.fixed.rounding import Rule
from beamdsp.models.formula.tables import domain_of
from beamdsp.models.formula.terms import Size, Table, Term
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.rounder import Rounder


class Scaled(NamedTuple):
    """The value is `code / 2**fraction_bits`."""

    code: Expression
    fraction_bits: int

    def at(self, fraction_bits: int, rule: Rule = "half_up") -> Expression:
        """Give the code with so many fraction bits."""
        return self.code.rounded(self.fraction_bits - fraction_bits, rule)


def exact_bits(term: Term, size: Size, operands: Sequence[int]) -> int | None:
    """Give the fraction bits of a term before its rounding, from its operands'. None is endless."""
    constants = [each.fraction_bits for each in size.constants]
    match term.op:
        case "quotient" | "root" | "length":
            return None
        case "list":
            return constants[0]
        case "sum":
            products = [*map(operator.add, constants, operands, strict=False)]
            return max(products + constants[-1:] * any(size.constants[-1].codes))
        case "product":
            return sum(operands)
        case "interp":
            return max(constants[0] + operands[0], constants[1])
        case "where":
            return max(operands[1:])
        case "wrap":
            return max(operands[0], 0)
        case "above" | "from":
            return 0
    return size.table.fraction_bits if size.table else max(operands)


def finished(term: Term, size: Size, y: Scaled) -> Scaled:
    """Round and limit the exact value of a term."""
    drop = y.fraction_bits - size.fraction_bits
    if term.op == "sum" and drop > 0 and any(size.constants[-1].codes):
        code = y.code + (1 << drop - 1) >> drop  # the half joins the constant, and costs nothing
    else:
        code = y.at(size.fraction_bits)
    if term.op == "register":  # the bus may write any code
        scale = power_of_two(size.fraction_bits)
        code = _held(code, math.floor(term.numbers[0] * scale), math.ceil(term.numbers[1] * scale))
    if term.op in ("wrap", "angle"):
        code = code.wrapped(Format(1, size.fraction_bits))
    if size.limit:
        code = code.wrapped(size.limit) if size.wraps else code.saturated(size.limit)
    return Scaled(code, size.fraction_bits)


def computed(term: Term, size: Size, x: Sequence[Scaled], name: str) -> Scaled:
    """Give the value of a term from those of the operands that it uses, before `finished`."""
    rounder = Rounder(fraction_bits=size.fraction_bits, rounding="half_up")
    finest = max(each.fraction_bits for each in x)
    match term.op:
        case "sum":
            return _sum(term, size, x)
        case "product":
            return Scaled(x[0].code * x[1].code, x[0].fraction_bits + x[1].fraction_bits)
        case "quotient":
            division = Division(
                1, x[0].fraction_bits - x[1].fraction_bits, replace(rounder, limit=size.limit)
            )
            return Scaled(quotient(x[0].code, x[1].code, division), size.fraction_bits)
        case "root":
            return Scaled(square_root(x[0].code, rounder, finest), size.fraction_bits)
        case "length":
            weights = (1 << 2 * (finest - each.fraction_bits) for each in x)
            squares = weighted_sum((each.code * each.code for each in x), weights)
            return Scaled(square_root(squares, rounder, 2 * finest), size.fraction_bits)
        case "wrap":
            return x[0]
        case "abs":
            return Scaled(absolute(x[0].code), finest)
        case "maximum" | "minimum":
            choose = maximum if term.op == "maximum" else minimum
            return Scaled(choose(x[0].at(finest), x[1].at(finest)), finest)
        case "where":
            finest = max(each.fraction_bits for each in x[1:])
            return Scaled(where(x[0].code, x[1].at(finest), x[2].at(finest)), finest)
        case "above":
            return Scaled(x[0].code > math.floor(term.numbers[0] * power_of_two(finest)), 0)
        case "from":
            return Scaled(x[0].code >= math.ceil(term.numbers[0] * power_of_two(finest)), 0)
        case "and" | "or":
            return Scaled(x[0].code & x[1].code if term.op == "and" else x[0].code | x[1].code, 0)
        case "not":
            return Scaled(~x[0].code, 0)
        case "interp":
            return _interpolated(term, size, x[0], name)
    assert size.table
    return Scaled(_TABULATED[term.op](size.table, name, *x), size.table.fraction_bits)


def _sum(term: Term, size: Size, x: Sequence[Scaled]) -> Scaled:
    bits = exact_bits(term, size, [each.fraction_bits for each in x]) or 0
    parts = [*x, Scaled(lifted(1), 0)]
    weights = (
        weight.codes[0] and weight.codes[0] << bits - weight.fraction_bits - part.fraction_bits
        for part, weight in zip(parts, size.constants, strict=True)
    )
    return Scaled(weighted_sum((part.code for part in parts), weights), bits)


def _held(x: Expression, low: int, high: int) -> Expression:
    x = maximum(x, low) if x.low < low else x
    return minimum(x, high) if x.high > high else x


def _interpolated(term: Term, size: Size, x: Scaled, name: str) -> Scaled:
    """Find the line by halving. The first and the last lie beyond the points, and are flat."""
    starts = [math.ceil(place * power_of_two(x.fraction_bits)) for place in term.points[0]]
    starts = [min(max(start, x.code.low), x.code.high + 1) for start in starts]
    levels, line = len(starts).bit_length(), lifted(0)
    starts += [x.code.high + 1] * ((1 << levels) - len(starts))
    for level in reversed(range(levels)):
        middles = starts[(1 << level) - 1 :: 2 << level]
        line = 2 * line + (x.code >= look_up(middles, line).named(f"{name}_start{level}"))
    line = line.within(0, len(term.points[0])).named(f"{name}_line")
    slope, offset = (
        Scaled(look_up(each.codes, line).named(f"{name}_{role}"), each.fraction_bits)
        for role, each in zip(("slope", "offset"), size.constants, strict=True)
    )
    product = Scaled(slope.code * x.code, slope.fraction_bits + x.fraction_bits)
    bits = max(product.fraction_bits, offset.fraction_bits)
    return Scaled(product.at(bits) + offset.at(bits), bits)


def _polynomial(table: Table, name: str, x: Expression, fraction_bits: int) -> Expression:
    """Give the table's value by Horner's rule, for a code that lies within its segments."""
    if (spare := fraction_bits - table.segment_bits) < 1:
        x, spare = x << 1 - spare, 1
    segment = (x >> spare) - table.first
    t = (x.wrapped(Format(spare, 0, signed=False)) - (1 << spare - 1)).named(f"{name}_t")
    *lower, y = (look_up(row, segment).named(f"{name}_c{k}") for k, row in enumerate(table.rows))
    for k, coefficient in reversed([*enumerate(lower)]):
        y = coefficient + ((y * t).named(f"{name}_from_c{k + 1}") >> spare - 1)
    return y


def _cosine(table: Table, name: str, x: Scaled) -> Expression:
    bits = max(x.fraction_bits, 0)
    return _polynomial(table, name, x.at(bits).wrapped(Format(1, bits, signed=False)), bits)


def _exponential(table: Table, name: str, x: Scaled) -> Expression:
    bits = max(x.fraction_bits, table.segment_bits)
    first, stop = (int(end * power_of_two(bits)) for end in domain_of(table))
    return _polynomial(table, name, _held(x.at(bits), first, stop - 1), bits)


def _logarithm(table: Table, name: str, x: Scaled) -> Expression:
    """Shift the highest set bit to the top, and count the places. The table has the rest."""
    code = _held(x.code, 1, max(x.code.high, 1))
    width, places = code.high.bit_length(), lifted(0)
    for level in reversed(range((width - code.low.bit_length()).bit_length())):
        is_small = code < 1 << width - (1 << level)
        code = where(is_small, code << (1 << level), code).within(1, (1 << width) - 1)
        places = places + (is_small << level)
    bits = max(table.fraction_bits + 1, table.segment_bits)
    mantissa = Scaled(code.within(1 << width - 1, (1 << width) - 1), width - 1).at(bits, "floor")
    whole = width - 1 - x.fraction_bits - places
    return (whole << table.fraction_bits) + _polynomial(table, name, mantissa, bits)


def _angle(table: Table, name: str, y: Scaled, x: Scaled) -> Expression:
    """Fold the vector into the first eighth of the circle, and unfold its angle."""
    finest, bits = max(y.fraction_bits, x.fraction_bits), table.fraction_bits
    up, across = absolute(y.at(finest)), absolute(x.at(finest))
    is_steep = up > across
    rounder = Rounder(fraction_bits=bits, rounding="half_up", limit=Format(0, bits, signed=False))
    slope = quotient(where(is_steep, across, up), where(is_steep, up, across), rounder, ratio=1)
    angle = _polynomial(table, name, slope, bits)
    for is_beyond, mirror in ((is_steep, 1 << bits - 1), (x.code < 0, 1 << bits), (y.code < 0, 0)):
        angle = where(is_beyond, mirror - angle, angle)
    return angle


_TABULATED: dict[str, Callable[..., Expression]] = {
    "cos": _cosine,
    "exp": _exponential,
    "log2": _logarithm,
    "angle": _angle,
}
