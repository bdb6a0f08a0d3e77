"""Beam position from pairs of channels (A, B): scale (A - B)/(A + B).

The division is exact until its one rounding. A zero sum gives zero.
"""

from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.electrodes import (
    electrode_field,
    electrode_word,
    largest_code_ratio,
    largest_ratio,
    positions,
)
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.gate import VALID, Levelled, reaches, with_valid
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.expression import Group, quotient
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.proof.division import Division, least_sum_of
from beamdsp.models.proof.rounder import OverflowRisk, Rounder
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Ratio(ExpressionBlock, Levelled, kind="ratio"):
    scale: Coefficients
    rounder: Rounder

    def results(self, group: Group) -> Results:
        a, b = group.words(electrode_field(group.source))
        difference = (a - b).named("difference", "a - b and a + b")
        total = (a + b).named("sum", "a - b and a + b")
        word = electrode_word(group.source)
        position = quotient(difference, total, self.division, largest_code_ratio(word))
        results = {"position": position.named("y")}
        if self.gate:
            results[VALID] = reaches(total, word, self.gate).named(VALID, "the gate")
        return results

    def compared(self, source: Stream) -> list[Bounds]:
        return self.gate_on(electrode_word(source).bounds, 2)

    @property
    def division(self) -> Division:
        return Division(self.scale.codes[0], self.scale.fraction_bits, self.rounder)

    def ideal_bounds(self, word: Word) -> Bounds:
        electrode, (scale,) = word.bounds.on_a_line(), self.scale.ideal
        level = self.level(electrode)
        ratio = largest_ratio(electrode, level)
        reach = abs(scale) * ratio
        limit = self.rounder.limit
        if limit and self.rounder.overflow == "saturate":
            # Where both results saturate, their difference does not matter.
            ratio = min(ratio, (max(-limit.min_value, limit.max_value) + limit.lsb) / abs(scale))
        # r' - r = (dA (1 - r) - dB (1 + r)) / (A' + B')
        electrode, least_sum = least_sum_of(electrode, level, 2)
        slope = 2 * max(ratio, Fraction(1)) * abs(self.scale.values[0]) / least_sum
        bounds = electrode.mapped(-reach, reach, slope)
        bounds = bounds.plus(Source(self.name, "coefficients"), self.scale.error * ratio)
        return self.above_level(bounds, "|A + B| is {} or more", level)

    def prove(self, source: Stream) -> Stream:
        word = electrode_word(source)
        bounds, ratio = self.ideal_bounds(word), largest_code_ratio(word)
        result = positions(source, self.division.word(bounds, self.name, ratio, 2 * word.peak + 2))
        return with_valid(result, self.compared(source), self.name)

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        word = electrode_word(source)
        return self.division.overflow_risks(self.ideal_bounds(word), largest_code_ratio(word))

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.scale.format]

    @property
    def reading(self) -> Reading:
        return Reading(channels=2)

    def operations(self, result: Word) -> int:
        return 3 * result.format.width

    def describe(self) -> str:
        return (
            f"y[n] = {self.scale.codes[0]} * 2^{-self.scale.fraction_bits} * (a - b) / (a + b), "
            f"{self.rounder.describe()}; 0 if a + b is 0"
        )
