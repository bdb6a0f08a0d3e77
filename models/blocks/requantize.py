"""A change of format: y[n] = x[n], rounded, then saturated or wrapped.

In a tunable stage it is a guard: it always saturates, and reports that it did.
"""

from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Codes, WordBlock, tuning
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import UNGUARDED
from beamdsp.models.proof.rounder import OverflowRisk, Rounder, risk_of_saturation
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Requantize(WordBlock, kind="requantize"):
    rounder: Rounder
    inner: bool = tuning(False)
    """A guard inside a stage. After a stage's last guard, any code of its format may follow."""

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        for sample in x:
            y, limited = self.rounder.convert(sample, self.shift(word))
            if limited and self.tunable:
                in_force.overflowed.add(self.name)
            yield y

    def shift(self, word: Word) -> int:
        return word.fraction_bits - self.rounder.fraction_bits

    def prove_word(self, word: Word) -> Word:
        limit = self.rounder.limit
        if not (self.tunable and word.bounds.void and limit):
            return self.rounder.prove(word, self.name)
        bounds = self.rounder.counted(word.bounds, self.name, word.fraction_bits)
        if not self.inner:
            void = None if bounds.void == UNGUARDED else bounds.void
            bounds = replace(bounds.mapped(limit.min_value, limit.max_value), void=void)
        return Word(limit, limit.min_code, limit.max_code, bounds)

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        if self.inner:
            return [
                h for word in result.words for h in risk_of_saturation(word.format, word.bounds)
            ]
        return [
            risk
            for field, word in source.fields.items()
            if self.acts_on(field)
            for risk in self.rounder.overflow_risks(word.bounds, *self.rounder.rounded(word))
        ]

    def describe(self) -> str:
        return f"y[n] = x[n], {self.rounder.describe()}"
