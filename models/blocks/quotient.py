"""The first half of the channels over the second half: y[n] = scale a[n] / b[n].

The division is exact until its one rounding. A zero divisor gives zero.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import Bounds, Source, show_least
from beamdsp.models.proof.division import Division, least_divisor
from beamdsp.models.proof.rounder import OverflowRisk, Rounder
from beamdsp.models.proof.stream import Stream, Word


def halves(source: Stream) -> list[tuple[int, int]]:
    """The columns of each dividend and of its divisor."""
    if source.channels % 2:
        raise InputError(
            f"it needs an even number of channels, and has {source.channels}; join two stages "
            'with from = ["a", "b"]'
        )
    half = len(source.columns) // 2
    return [(column, half + column) for column in range(half)]


@dataclass(frozen=True, kw_only=True)
class Quotient(Block, kind="quotient"):
    scale: Coefficients
    min_level: Fraction
    rounder: Rounder

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([self.division.of(row[a], row[b]) for a, b in halves(source)] for row in rows)

    @property
    def division(self) -> Division:
        return Division(self.scale.codes[0], self.scale.fraction_bits, self.rounder)

    def ideal_bounds(self, word: Word) -> Bounds:
        before, ratio, (scale,) = word.bounds.on_a_line(), 1 / self.min_level, self.scale.ideal
        level, lowest = self.min_level * before.peak, -ratio if before.low < 0 else 0
        # r' - r = (da - r db) / b'
        before, least = least_divisor(before, level, 1)
        slope = (1 + ratio) * abs(self.scale.values[0]) / least
        low, high = sorted((scale * lowest, scale * ratio))
        return (
            before.mapped(low, high, slope)
            .plus(Source(self.name, "coefficients"), self.scale.error * ratio)
            .provided(f"each divisor is {show_least(level)} or more in size", self.name)
        )

    def prove(self, source: Stream) -> Stream:
        halves(source)
        result = source.with_words(
            lambda word: self.division.word(
                self.ideal_bounds(word), self.name, word.peak, word.peak
            )
        )
        return replace(result, channels=source.channels // 2)

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        words = source.fields.values()
        return [
            h for w in words for h in self.division.overflow_risks(self.ideal_bounds(w), w.peak)
        ]

    @property
    def reading(self) -> Reading:
        return Reading(inputs=("dividend", "divisor"))

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.scale.format]

    def operations(self, result: Word) -> int:
        return 2 * result.format.width

    def describe(self) -> str:
        return (
            f"y[n] = {self.scale.codes[0]} * 2^{-self.scale.fraction_bits} * a / b, "
            f"{self.rounder.describe()}; 0 if b is 0"
        )
