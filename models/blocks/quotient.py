"""The first half of the channels over the second half: y[n] = scale a[n] / b[n].

The division is exact until its one rounding. A zero divisor gives zero.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import and_

from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.gate import VALID, Levelled, reaches, with_valid
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.errors import InputError
from beamdsp.models.expression import Group, quotient
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.keys import added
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


def operands(source: Stream, field: str) -> tuple[Word, Word]:
    """Give the dividend and the divisor as they were before they were joined."""
    above, below = source.halves or (source, source)
    return above.fields[field], below.fields[field]


def full_scale(source: Stream, field: str) -> Fraction:
    """Give the largest ideal input, of which `min_level` is a part."""
    return max(word.bounds.true_peak for word in operands(source, field))


@dataclass(frozen=True, kw_only=True)
class Quotient(ExpressionBlock, Levelled, kind="quotient"):
    scale: Coefficients
    rounder: Rounder
    owed: Fraction = added(Fraction(1))
    """The stage means this many times `scale`, which makes up for gains that the inputs owe."""
    is_tight: bool = added(False)
    """Its proof tells the errors of the dividend from those of the divisor."""

    def results(self, group: Group) -> Results:
        results, large = {}, []
        for field, word in group.source.fields.items():
            a, b = group.word(field, input="dividend"), group.word(field, input="divisor")
            results[field] = quotient(a, b, self.division).named("y")
            word = replace(word, bounds=operands(group.source, field)[1].bounds)
            large.append(reaches(b, word, self.gate) | reaches(-b, word, self.gate))
        if self.gate:
            results[VALID] = reduce(and_, large).named(VALID, "the gate")
        return results

    def compared(self, source: Stream) -> list[Bounds]:
        divisors = (self._operands(source, field)[1] for field in source.fields)
        return [level for divisor in divisors for level in self.gate_on(divisor, 1)]

    def _operands(self, source: Stream, field: str) -> tuple[Bounds, Bounds]:
        above, below = (word.bounds.on_a_line() for word in operands(source, field))
        if self.is_tight or above.owed != below.owed:
            return above, below
        return (either := source.fields[field].bounds.on_a_line()), either

    @property
    def division(self) -> Division:
        return Division(self.scale.codes[0], self.scale.fraction_bits, self.rounder)

    def ideal_bounds(self, source: Stream, field: str) -> Bounds:
        (above, below), (scale,) = self._operands(source, field), self.scale.ideal
        peak = full_scale(source, field)
        level = (self.gate or self.min_level * peak) / below.owed
        ratio = (peak / self.gate if self.gate else 1 / self.min_level) * below.owed / above.owed
        low, high = sorted((-scale * ratio * (min(above.low, below.low) < 0), scale * ratio))
        # r' - r = (da - r db) / b'
        below, least = least_divisor(below, level, 1)
        slope, missed = abs(self.scale.values[0]) / least, Source(self.name, "coefficients")
        if self.is_tight or above.owed != below.owed:
            own = below.mapped(low, high, ratio * slope).plus(missed, self.scale.error * ratio)
            bounds = above.mapped(low, high, slope).decided_by(own).owing(own.owed)
            errors, relative = bounds.errors + own.errors, (*own.budget.items(),)
            bounds = replace(bounds, errors=errors, relative=relative)
        else:
            bounds = below.mapped(low, high, (1 + ratio) * slope)
            bounds = bounds.plus(missed, self.scale.error * ratio)
        bounds = self.above_level(bounds, "each divisor is {} or more in size", level)
        return bounds.owing(self.owed * above.owed / below.owed)

    def prove(self, source: Stream) -> Stream:
        halves(source)
        fields, proved = {}, dict[int, Word]()  # i and q share one word, and so one proof
        for field, word in source.fields.items():
            if id(word) not in proved:
                bounds = self.ideal_bounds(source, field)
                proved[id(word)] = self.division.word(bounds, self.name, word.peak, word.peak)
            fields[field] = proved[id(word)]
        result = replace(source, fields=fields, channels=source.channels // 2, halves=())
        return with_valid(result, self.compared(source), self.name)

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        return [
            risk
            for field, word in source.fields.items()
            for risk in self.division.overflow_risks(self.ideal_bounds(source, field), word.peak)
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
