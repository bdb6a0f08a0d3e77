"""Beam position from pairs of channels (A, B): scale (A - B)/(A + B).

The division is exact until its one rounding. A zero sum gives zero.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.electrodes import electrode_pairs, electrode_word, positions
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.bounds import Bounds, Source, show_least
from beamdsp.models.proof.rounder import Hazard, Rounder
from beamdsp.models.proof.signal import Signal, Word


def largest_ratio(electrode: Bounds, min_level: Fraction) -> Fraction:
    """The largest |A - B| / |A + B| while |A + B| is `min_level` of full scale or more."""
    opposed = max(min(-electrode.low, electrode.high), Fraction(0))
    return 1 + 2 * opposed / (min_level * electrode.peak or 1)


@dataclass(frozen=True, kw_only=True)
class Ratio(Block):
    scale: Coefficients
    min_level: Fraction
    rounder: Rounder

    def loop(self, rows: Rows, source: Signal, panel: Panel) -> Rows:
        return ([self._ratio(row[a], row[b]) for a, b in electrode_pairs(source)] for row in rows)

    def _ratio(self, a: int, b: int) -> int:
        up, down = self.multipliers
        return self.rounder.convert_halves(*divmod(up * (a - b), down * (a + b))) if a + b else 0

    @property
    def multipliers(self) -> tuple[int, int]:
        """What multiplies the difference and the sum, for a quotient in half LSBs."""
        shift = self.rounder.fraction_bits + 1 - self.scale.fraction_bits
        return self.scale.codes[0] << max(shift, 0), 1 << max(-shift, 0)

    def largest_quotient(self, word: Word) -> int:
        """The largest magnitude of the quotient in half LSBs, at any level."""
        up, down = self.multipliers
        return abs(up) * (1 + 2 * min(-word.low, word.high)) // down

    def ideal_bounds(self, word: Word) -> Bounds:
        electrode, (scale,) = word.bounds.on_a_line(), self.scale.ideal
        level = self.min_level * electrode.peak
        ratio = largest_ratio(electrode, self.min_level)
        reach = abs(scale) * ratio
        limit = self.rounder.limit
        if limit and self.rounder.overflow == "saturate":
            # Where both results saturate, their difference does not matter.
            ratio = min(ratio, (max(-limit.min_value, limit.max_value) + limit.lsb) / abs(scale))
        # r' - r = (dA (1 - r) - dB (1 + r)) / (A' + B')
        least_sum = level - 2 * electrode.error
        if least_sum <= level / 1024:
            least_sum = level / 1024 or Fraction(1)
            electrode = replace(electrode, void="the error of the sum reaches min_level")
        slope = 2 * max(ratio, Fraction(1)) * abs(self.scale.values[0]) / least_sum
        return (
            electrode.mapped(-reach, reach, slope)
            .plus(Source(self.name, "coefficients"), self.scale.error * ratio)
            .provided(f"|A + B| is {show_least(level)} or more", self.name)
        )

    def prove(self, source: Signal) -> Signal:
        word = electrode_word(source)
        # A quotient that is no whole number is at least 1 / denominator from one.
        gap_bits = (4 * (word.peak + 1) * self.multipliers[1]).bit_length()
        error = self.rounder.error(self.rounder.fraction_bits + gap_bits)
        bounds = self.ideal_bounds(word).plus(Source(self.name, "rounding"), error)
        largest = self.largest_quotient(word) // 2 + 1
        rounded = Word.proved(-largest, largest, self.rounder.fraction_bits, bounds)
        return positions(source, self.rounder.limited(rounded))

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        word = electrode_word(source)
        largest = self.largest_quotient(word) // 2 + 1
        return self.rounder.hazards(self.ideal_bounds(word), -largest, largest)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.scale.format]

    @property
    def channels_at_once(self) -> int:
        return 2

    def operations(self, result: Word) -> int:
        return 3 * result.format.width

    def describe(self) -> str:
        return (
            f"y[n] = {self.scale.codes[0]} * 2^{-self.scale.fraction_bits} * (a - b) / (a + b), "
            f"{self.rounder.describe()}; 0 if a + b is 0"
        )
