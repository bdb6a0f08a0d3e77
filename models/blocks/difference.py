"""Beam position from pairs of channels (A, B): y[n] = A - B."""

from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.electrodes import electrode_field, electrode_word, positions
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.gate import VALID, level_of, reaches, with_valid
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.expression import Group
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Difference(ExpressionBlock, kind="difference"):
    gate: Fraction = added(Fraction(0))

    def results(self, group: Group) -> Results:
        a, b = group.words(electrode_field(group.source))
        results = {"position": (a - b).named("y", "a - b")}
        if self.gate:
            valid = reaches(a + b, electrode_word(group.source), self.gate)
            results[VALID] = valid.named(VALID, "the gate")
        return results

    def compared(self, source: Stream) -> list[Bounds]:
        return level_of(electrode_word(source).bounds, Fraction(2)) if self.gate else []

    def prove(self, source: Stream) -> Stream:
        word = electrode_word(source)
        span = word.bounds.high - word.bounds.low
        bounds = word.bounds.on_a_line().mapped(-span, span, Fraction(2))
        codes = word.high - word.low
        result = positions(source, Word.proved(-codes, codes, word.fraction_bits, bounds))
        return with_valid(result, self.compared(source), self.name)

    @property
    def reading(self) -> Reading:
        return Reading(channels=2)

    def describe(self) -> str:
        return "y[n] = a[n] - b[n]"
