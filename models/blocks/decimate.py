"""Decimation: y[m] = x[m D]."""

from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, WordBlock
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.signal import Word


@dataclass(frozen=True, kw_only=True)
class Decimate(WordBlock):
    factor: int

    def loop_word(self, x: Codes, word: Word, channel: int, panel: Panel) -> Codes:
        return (sample for n, sample in enumerate(x) if n % self.factor == 0)

    def prove_word(self, word: Word) -> Word:
        return replace(word, bounds=word.bounds.mapped(word.bounds.low, word.bounds.high))

    @property
    def rate_change(self) -> Fraction:
        return Fraction(1, self.factor)

    def describe(self) -> str:
        return f"y[m] = x[{self.factor} m]"
