"""Each sized term adds errors of its own: by its constants or its table, and by its rounding."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from beamdsp.models.fixed.formats import power_of_two
from beamdsp.models.formula.arithmetic import exact_bits
from beamdsp.models.formula.enclosure import exponential
from beamdsp.models.formula.intervals import ROUND_OFF, Interval, exactly
from beamdsp.models.formula.tables import domain_of, table_error
from beamdsp.models.formula.terms import Size, Table, Term


class Own(NamedTuple):
    """This error is `size` at most, plus `slopes[k]` times the size of operand k."""

    cause: str
    size: float
    slopes: tuple[float, ...] = ()
    lean: float = 0.0
    """About this share of it is an offset."""


def above(number: Fraction) -> float:
    return float(exactly(number).high)


def own_errors(
    term: Term, size: Size, operands: Sequence[int], ranges: Sequence[Interval]
) -> list[Own]:
    """Give a term's errors, from the fraction bits and the ideal ranges of what goes into it."""
    errors = [*_of_constants(term, size, operands, ranges)]
    exact = exact_bits(term, size, operands)
    if exact is None or exact > size.fraction_bits:
        lean = 0.0 if exact is None else 2.0 ** (size.fraction_bits - exact)
        errors.append(Own("rounding", above(power_of_two(-size.fraction_bits - 1)), lean=lean))
    return [error for error in errors if error.size or any(error.slopes)]


def _of_constants(
    term: Term, size: Size, operands: Sequence[int], ranges: Sequence[Interval]
) -> Iterator[Own]:
    cause = "coefficients"
    if term.op == "sum":
        *slopes, offset = (
            above(abs(c.values[0] - n)) for c, n in zip(size.constants, term.numbers, strict=True)
        )
        yield Own(cause, 0.0, tuple(slopes))
        yield Own(cause, offset, lean=1.0)
    elif term.op == "list":
        pairs = zip(size.constants[0].values, term.numbers, strict=True)
        yield Own(cause, above(max(abs(built - meant) for built, meant in pairs)), lean=1.0)
    elif term.op == "register":
        yield Own("register", above(power_of_two(-operands[0] - 1)))
    elif term.op == "interp":
        yield Own(cause, above(_line_error(term, size)))
    elif table := size.table:
        lsb = power_of_two(-table.fraction_bits)
        error = table_error(term.op, table) + _beside_the_table(term.op, table, operands, ranges)
        yield Own(cause, above(error), lean=float(lsb / 2 / error))


@lru_cache(maxsize=256)
def _line_error(term: Term, size: Size) -> Fraction:
    """Two straight lines are furthest apart at an end. Beyond the points, both are flat."""
    (xs, ys), (slopes, offsets) = term.points, (each.values for each in size.constants)
    return max(
        abs(slopes[line] * x + offsets[line] - y)
        for k, (x, y) in enumerate(zip(xs, ys, strict=True))
        for line in (k, k + 1)
    )


def _beside_the_table(
    op: str, table: Table, operands: Sequence[int], ranges: Sequence[Interval]
) -> Fraction:
    """Give the error of bringing the argument into the table."""
    lsb = power_of_two(-table.fraction_bits)
    if op == "log2":
        return lsb * Fraction(3, 4)  # half an LSB of the mantissa, at a slope of 1 / ln 2
    if op == "angle":
        return lsb / 3  # an LSB of the quotient, at a slope of 1 / π
    if op == "cos":
        return Fraction(0)
    # The exponential's argument is held to the table, which is exact where its ideal is inside.
    first, stop = domain_of(table)
    last = stop - power_of_two(-max(operands[0], table.segment_bits))
    low, high = (Fraction(float(end)) for end in ranges[0][:2])
    below = exponential(exactly(first)).high if low < first else 0
    beyond = (
        exponential(exactly(high)).high * above(high - last) * (1 + ROUND_OFF) if high > last else 0
    )
    return Fraction(float(max(below, beyond)))
