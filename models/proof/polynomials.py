"""These functions work on exact polynomials and rows of weights."""

import math
from collections.abc import Sequence
from fractions import Fraction

Polynomial = tuple[Fraction, ...]


def _in_one_unit(values: Sequence[Fraction | int]) -> tuple[list[int], int]:
    """Give the numerators over a common denominator, and that. Whole numbers are far quicker."""
    unit = math.lcm(*(value.denominator for value in values))
    return [value.numerator * (unit // value.denominator) for value in values], unit


def multiply(left: Sequence[Fraction], right: Sequence[Fraction]) -> Polynomial:
    (xs, unit), (ys, other_unit) = _in_one_unit(left), _in_one_unit(right)
    product = [0] * (len(xs) + len(ys) - 1)
    for j, y in enumerate(ys):
        if y:
            for i, x in enumerate(xs, j):
                product[i] += x * y
    return tuple(Fraction(term, unit * other_unit) for term in product)


def spread(polynomial: Sequence[Fraction], stride: int) -> Polynomial:
    """P(z**stride) from P(z)."""
    terms = [Fraction(0)] * ((len(polynomial) - 1) * stride + 1)
    terms[::stride] = polynomial
    return tuple(terms)


def sum_range(
    rows: Sequence[Sequence[Fraction | int]], low: Fraction | int, high: Fraction | int
) -> tuple[Fraction, Fraction]:
    """Give the range of any row's weighted sum of values from `low` to `high`."""
    lowest, highest = [], []
    for taps in rows:
        whole, unit = _in_one_unit(taps)
        above = Fraction(sum(tap for tap in whole if tap > 0), unit)
        below = Fraction(sum(whole), unit) - above
        lowest.append(above * low + below * high)
        highest.append(above * high + below * low)
    return min(lowest), max(highest)
