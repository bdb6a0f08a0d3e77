"""The grid of a weighted sum: the step of which all its values are multiples, or nearly so.

Rounding down errs by half an LSB on average only if the dropped bits take all their values. After
a gain of 1/3 they take three, and in a channel whose gain is 1 they are zero.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from beamdsp.models.proof.signal import Word

_FINEST = 1 << 24
_DOUBLE_PRECISION = 2.0**-50


def grid_of(word: Word) -> Fraction:
    return max(word.bounds.grid, word.format.lsb)


def grid_after(word: Word, rows: Iterable[Sequence[Fraction]]) -> Fraction:
    """Give the coarsest grid among the sums of `word` that these rows weight; 0 if none has one."""
    return grid_of(word) * max(map(_common_step, rows))


def _common_step(weights: Sequence[Fraction]) -> Fraction:
    numerator, denominator = 0, 1
    for weight in weights:
        meant = weight.limit_denominator(_FINEST)  # a double that stands for 0.1 is not quite that
        numerator = math.gcd(numerator, meant.numerator)
        denominator = math.lcm(denominator, meant.denominator)
        if denominator > _FINEST or abs(meant - weight) > abs(weight) * _DOUBLE_PRECISION:
            return Fraction(0)
    return Fraction(numerator or _FINEST, denominator)  # a sum of nothing lies on every grid
