"""The sum of the last N samples: y[n] = y[n-1] + x[n] - x[n-N].

Integers add exactly, so the recursion never drifts.
"""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, Factor, WordBlock
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.grid import summed
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.stream import Word


def moving_sums(x: Codes, length: int) -> Codes:
    past, total = deque([0] * length), 0
    for sample in x:
        past.append(sample)
        total += sample - past.popleft()
        yield total


@dataclass(frozen=True, kw_only=True)
class MovingSum(WordBlock, kind="moving_sum"):
    length: int

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        return moving_sums(x, self.length)

    def prove_word(self, word: Word) -> Word:
        boxcar = Transfer((Fraction(1),), boxcar=self.length)
        bounds = word.bounds.averaged(self.length).filtered(boxcar, boxcar, self.name)
        bounds = bounds.on_grids(summed(word.bounds.grids, self.length))
        low, high = word.low * self.length, word.high * self.length
        return Word.proved(low, high, word.fraction_bits, bounds)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.length, recalls=self.length - 1, warm_up=self.length)

    @property
    def factors(self) -> list[Factor]:
        return [Factor(length=self.length)]

    def describe(self) -> str:
        return f"y[n] = y[n-1] + x[n] - x[n-{self.length}]"
