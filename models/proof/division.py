"""A division that is exact until its one rounding, and the bounds of its result."""

from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.rounder import OverflowRisk, Rounder
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True)
class Division:
    """`code * 2**-fraction_bits` times one integer over another. A zero divisor gives zero."""

    code: int
    fraction_bits: int
    rounder: Rounder

    def of(self, numerator: int, denominator: int) -> int:
        up, down = self.multipliers
        if not denominator:
            return 0
        return self.rounder.convert_halves(*divmod(up * numerator, down * denominator))

    @property
    def multipliers(self) -> tuple[int, int]:
        """Of the numerator and of the denominator, for a quotient in half LSBs."""
        shift = self.rounder.fraction_bits + 1 - self.fraction_bits
        return self.code << max(shift, 0), 1 << max(-shift, 0)

    def largest(self, ratio: int) -> int:
        """The quotient in half LSBs, where the integers' own is no larger than `ratio`."""
        up, down = self.multipliers
        return abs(up) * ratio // down

    def counted(self, bounds: Bounds, name: str, denominator: int) -> Bounds:
        """Add the rounding to the errors of `bounds`."""
        # A quotient that is no whole number is at least 1 / `denominator` from one.
        gap_bits = (2 * denominator * self.multipliers[1]).bit_length()
        return self.rounder.counted(bounds, name, self.rounder.fraction_bits + gap_bits)

    def word(self, ideal: Bounds, name: str, ratio: int, denominator: int) -> Word:
        bounds = self.counted(ideal, name, denominator)
        most = self.largest(ratio) // 2 + 1
        return self.rounder.limited(Word.proved(-most, most, self.rounder.fraction_bits, bounds))

    def overflow_risks(self, ideal: Bounds, ratio: int) -> list[OverflowRisk]:
        most = self.largest(ratio) // 2 + 1
        return self.rounder.overflow_risks(ideal, -most, most)


def least_sum_of(electrode: Bounds, level: Fraction, terms: int) -> tuple[Bounds, Fraction]:
    """This is `least_divisor`, with the errors that count in a difference over that sum.

    An error in proportion to electrodes of one sign moves that ratio no more at a higher level.
    """
    counted = electrode.at(level / terms) if electrode.low >= 0 else electrode
    return least_divisor(counted, level, terms)


def least_divisor(bounds: Bounds, level: Fraction, terms: int) -> tuple[Bounds, Fraction]:
    """The least that a sum of `terms` such words is as built, while its ideal reaches `level`."""
    least = level - terms * bounds.error
    if least > level / 1024:
        return bounds, least
    what = "sum" if terms > 1 else "divisor"
    void = f"the error of the {what} reaches min_level or the gate"
    return replace(bounds, void=void), level / 1024 or Fraction(1)
