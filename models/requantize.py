"""A change of format: y[n] = x[n], rounded, then saturated or wrapped."""

from collections.abc import Callable
from dataclasses import dataclass

from .block import WordBlock
from .integers import Array
from .rounding import Hazard, Rounder
from .signal import Signal, Word


@dataclass(frozen=True, kw_only=True)
class Requantize(WordBlock):
    rounder: Rounder

    def prove_word(self, word: Word) -> Word:
        return self.rounder.prove(word, self.name)

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        convert = self.rounder.start(word.fraction_bits, word.low, word.high)
        return lambda x: convert(x).astype(result.dtype, copy=False)

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        return [
            hazard
            for field, word in source.fields.items()
            if self.acts_on(field)
            for hazard in self.rounder.hazards(word.bounds, *self.rounder.rounded(word))
        ]

    def describe(self) -> str:
        return f"y[n] = x[n], {self.rounder.describe()}"
