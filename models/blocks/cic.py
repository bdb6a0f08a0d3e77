"""The CIC decimator: `order` sums of `factor` samples, of which every `factor`-th is kept."""

import itertools
from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, Factor, WordBlock
from beamdsp.models.blocks.moving_sum import moving_sums
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.signal import Word


@dataclass(frozen=True, kw_only=True)
class Cic(WordBlock):
    factor: int
    order: int

    def loop_word(self, x: Codes, word: Word, channel: int, panel: Panel) -> Codes:
        for _ in range(self.order):
            x = moving_sums(x, self.factor)
        return itertools.islice(x, 0, None, self.factor)

    def prove_word(self, word: Word) -> Word:
        boxcar, bounds = Transfer((Fraction(1),), boxcar=self.factor), word.bounds
        for _ in range(self.order):
            bounds = bounds.filtered(boxcar, boxcar, self.name)
        gain, bounds = self.factor**self.order, bounds.mapped(bounds.low, bounds.high)
        return Word.proved(word.low * gain, word.high * gain, word.fraction_bits, bounds)

    @property
    def rate_change(self) -> Fraction:
        return Fraction(1, self.factor)

    @property
    def memory(self) -> int:
        return self.order * self.factor

    @property
    def recalls(self) -> int:
        return self.order * (self.factor - 1)

    @property
    def warm_up(self) -> int:
        return self.memory - self.factor

    @property
    def factors(self) -> list[Factor]:
        return [Factor(length=self.factor)] * self.order

    def describe(self) -> str:
        return f"{self.order} integrators, every {self.factor}th sample, then {self.order} combs"
