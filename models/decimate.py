"""Decimation: y[m] = x[m D]."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from .block import WordBlock
from .integers import Array
from .signal import Word


@dataclass(frozen=True, kw_only=True)
class Decimate(WordBlock):
    factor: int

    def prove_word(self, word: Word) -> Word:
        return replace(word, bounds=word.bounds.mapped(word.bounds.low, word.bounds.high))

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        return start_decimation(self.factor)

    @property
    def rate_change(self) -> Fraction:
        return Fraction(1, self.factor)

    def describe(self) -> str:
        return f"y[m] = x[{self.factor} m]"


def start_decimation(factor: int) -> Callable[[Array], Array]:
    skip = 0

    def run(x: Array) -> Array:
        nonlocal skip
        kept = x[skip::factor].copy()
        skip = (skip - len(x)) % factor
        return kept

    return run
