"""A delay: y[n] = x[n - samples]."""

from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, Factor, WordBlock
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Word


def passed_on(word: Word) -> Word:
    """Give the word of a stage that only moves samples in time. A flag stays one."""
    bounds = word.bounds.scaled(*word.bounds.range_from_rest)
    return replace(word, bounds=bounds, is_flag=word.is_exact_bit)


@dataclass(frozen=True, kw_only=True)
class Delay(WordBlock, kind="delay"):
    samples: int

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        past = deque([0] * self.samples)
        for sample in x:
            past.append(sample)
            yield past.popleft()

    def prove_word(self, word: Word) -> Word:
        return passed_on(word)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.samples + 1, recalls=self.samples, warm_up=self.samples)

    @property
    def factors(self) -> list[Factor]:
        later = Fraction(0), Fraction(1)
        return [Factor(later, later, stride=self.samples)] * (self.samples > 0)

    def describe(self) -> str:
        return f"y[n] = x[n-{self.samples}]"
