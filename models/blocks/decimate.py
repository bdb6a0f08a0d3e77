"""Decimation: y[m] = x[m D + offset]."""

import itertools
from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Codes, WordBlock
from beamdsp.models.blocks.traits import BlockMemory, Sampling
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True, kw_only=True)
class Decimate(WordBlock, kind="decimate"):
    factor: int
    offset: int = added(0)

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        return itertools.islice(x, self.offset, None, self.factor)

    def prove_word(self, word: Word) -> Word:
        return replace(word, bounds=word.bounds.linear(word.bounds.low, word.bounds.high))

    @property
    def sampling(self) -> Sampling:
        return Sampling.keeping(self.factor, self.offset)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.offset, warm_up=self.offset)

    def describe(self) -> str:
        return f"y[m] = x[{self.factor} m{f' + {self.offset}' if self.offset else ''}]"
