"""Decimation: y[m] = x[m D + offset]."""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, WordBlock, added
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True, kw_only=True)
class Decimate(WordBlock):
    factor: int
    offset: int = added(0)

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        return itertools.islice(x, self.offset, None, self.factor)

    def prove_word(self, word: Word) -> Word:
        return replace(word, bounds=word.bounds.scaled(word.bounds.low, word.bounds.high))

    @property
    def rate_change(self) -> Fraction:
        return Fraction(1, self.factor)

    @property
    def first_result(self) -> int:
        return self.offset

    @property
    def memory(self) -> int:
        return self.offset

    @property
    def is_memoryless(self) -> bool:
        return False

    def describe(self) -> str:
        return f"y[m] = x[{self.factor} m{f' + {self.offset}' if self.offset else ''}]"
