"""A change of format: y[n] = x[n], rounded, then saturated or wrapped.

In a tunable stage it is a guard: it always saturates, and reports that it did.
"""

from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import tuning
from beamdsp.models.blocks.expression import WordExpressionBlock
from beamdsp.models.expression import Expression
from beamdsp.models.proof.bounds import UNGUARDED
from beamdsp.models.proof.rounder import OverflowRisk, Rounder, risk_of_saturation
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Requantize(WordExpressionBlock, kind="requantize"):
    rounder: Rounder
    inner: bool = tuning(False)
    """A guard inside a stage. After a stage's last guard, any code of its format may follow."""

    def expression(self, x: Expression, word: Word) -> Expression:
        rounded = x.rounded(self.shift(word), self.rounder.rule)
        y, work = self.limited(rounded), "round" if self.shift(word) > 0 else "extend"
        return y.named("y", work if y is rounded else f"{work} and {self.rounder.overflow}")

    def limited(self, x: Expression) -> Expression:
        """Give the result for an `x` that is rounded already."""
        limit = self.rounder.limit
        if limit is None:
            return x
        if self.rounder.overflow == "wrap":
            return x.wrapped(limit)
        return x.saturated(limit, flag=self.name if self.tunable else "")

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
