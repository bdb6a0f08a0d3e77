"""Beam position from pairs of channels (A, B): y[n] = A - B."""

from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.electrodes import electrode_field, electrode_word, positions
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.expression import Group
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Difference(ExpressionBlock, kind="difference"):
    def results(self, group: Group) -> Results:
        a, b = group.words(electrode_field(group.source))
        return {"position": (a - b).named("y", "a - b")}

    def prove(self, source: Stream) -> Stream:
        word = electrode_word(source)
        span = word.bounds.high - word.bounds.low
        bounds = word.bounds.on_a_line().mapped(-span, span, Fraction(2))
        codes = word.high - word.low
        return positions(source, Word.proved(-codes, codes, word.fraction_bits, bounds))

    @property
    def reading(self) -> Reading:
        return Reading(channels=2)

    def describe(self) -> str:
        return "y[n] = a[n] - b[n]"
