"""The first half of the channels over the second half: y[n] = scale a[n] / b[n].

The division is exact until its one rounding. A zero divisor gives zero.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.gate import VALID, Levelled, reaches, with_valid
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.errors import InputError
from beamdsp.models.expression import Group, quotient
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Bounds, Source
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
class Quotient(ExpressionBlock, Levelled, kind="quotient"):
    scale: Coefficients
    rounder: Rounder

    def results(self, group: Group) -> Results:
        results, large = {}, []
        for field, word in group.source.fields.items():
            a, b = group.word(field, input="dividend"), group.word(field, input="divisor")
            results[field] = quotient(a, b, self.division).named("y")
            large.append(reaches(b, word, self.gate) | reaches(-b, word, self.gate))
        if self.gate:
            results[VALID] = reduce(and_, large).named(VALID, "the gate")
        return results

    def compared(self, source: Stream) -> list[Bounds]:
        return [level for word in source.fields.values() for level in self.gate_on(word.bounds, 1)]

    @property
    def division(self) -> Division:
        return Division(self.scale.codes[0], self.scale.fraction_bits, self.rounder)

    def ideal_bounds(self, word: Word) -> Bounds:
        before, (scale,) = word.bounds.on_a_line(), self.scale.ideal
        ratio = before.peak / self.gate if self.gate else 1 / self.min_level
        level, lowest = self.level(before), -ratio if before.low < 0 else 0
        # r' - r = (da - r db) / b'
        before, least = least_divisor(before, level, 1)
        slope = (1 + ratio) * abs(self.scale.values[0]) / least
        low, high = sorted((scale * lowest, scale * ratio))
        bounds = before.mapped(low, high, slope)
        bounds = bounds.plus(Source(self.name, "coefficients"), self.scale.error * ratio)
        return self.above_level(bounds, "each divisor is {} or more in size", level)

    def prove(self, source: Stream) -> Stream:
        halves(source)
        result = source.with_words(
            lambda word: self.division.word(
                self.ideal_bounds(word), self.name, word.peak, word.peak
            )
        )
        result = replace(result, channels=source.channels // 2)
        return with_valid(result, self.compared(source), self.name)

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
