"""The grids that a word's values keep to, or nearly so. They decide the mean error of a rounding.

Rounding has its usual mean error only if the dropped bits take all their values. After a gain of
1/3 they take three, and after a gain of 1 and an offset they are always the same.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from beamdsp.models.fixed.formats import exact_sum

_FINEST = 1 << 24
_DOUBLE_PRECISION = 2.0**-50
_MOST_KEPT = 16


class Grid(NamedTuple):
    """The values `shift + k * step`, for whole k."""

    step: Fraction
    shift: Fraction = Fraction(0)

    def levels(self, lsb: Fraction) -> int:
        """Count the values that the part below `lsb` takes."""
        return (self.step / lsb).denominator

    def nearest_offset(self, lsb: Fraction) -> Fraction:
        """Give the size of the mean error of rounding to the nearest `lsb`, with ties to even."""
        apart = lsb / self.levels(lsb)
        from_a_tie = (self.shift - lsb / 2) % apart
        return from_a_tie and abs(from_a_tie - apart / 2)


def weighted(
    grids: Iterable[Grid], rows: Sequence[Sequence[Fraction]], offsets: Sequence[Fraction] = ()
) -> tuple[Grid, ...]:
    """Give the grids of the sums that `rows` weight, each plus its offset, of values on `grids`."""
    lines = zip(rows, offsets or [Fraction(0)] * len(rows), strict=True)
    sums = {(step, exact_sum(row), added) for row, added in lines if (step := _common_step(row))}
    return coarsest(
        Grid(grid.step * step, grid.shift * total + added)
        for grid in grids
        for step, total, added in sums
    )


def summed(grids: Iterable[Grid], count: int) -> tuple[Grid, ...]:
    """Give the grids of a plain sum of so many values."""
    return tuple(Grid(grid.step, grid.shift * count) for grid in grids)


def coarsest(grids: Iterable[Grid]) -> tuple[Grid, ...]:
    return tuple(sorted(set(grids), reverse=True)[:_MOST_KEPT])


def _common_step(weights: Sequence[Fraction]) -> Fraction:
    """Give the largest number of which all are multiples; 0 if that is too fine to matter."""
    numerator, denominator = 0, 1
    for weight in weights:
        meant = _meant(weight.numerator, weight.denominator)
        if meant is None or (denominator := math.lcm(denominator, meant.denominator)) > _FINEST:
            return Fraction(0)
        numerator = math.gcd(numerator, meant.numerator)
    return Fraction(numerator or _FINEST, denominator)  # a sum of nothing lies on every grid


@lru_cache(maxsize=1 << 15)  # each attempt at the widths asks again
def _meant(numerator: int, denominator: int) -> Fraction | None:
    """Give the short fraction that a weight stands for, as a double does for 0.1, if it has one."""
    weight = Fraction(numerator, denominator)
    meant = weight.limit_denominator(_FINEST)
    return None if abs(meant - weight) > abs(weight) * _DOUBLE_PRECISION else meant
