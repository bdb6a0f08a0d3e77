"""The CIC decimator: `order` sums of `factor` samples, of which every `factor`-th is kept.

A tunable one divides by its own gain, and starts again from rest when its factor changes.
"""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Self

from beamdsp.models.blocks.base import Codes, Factor, Rows, WordBlock, tuning
from beamdsp.models.blocks.means import mean_division, mean_of_any_length
from beamdsp.models.blocks.moving_sum import moving_sums
from beamdsp.models.blocks.traits import BlockMemory, Sampling
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.formats import Format, power_of_two
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.grid import summed
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Cic(WordBlock, kind="cic"):
    factor: int
    order: int
    offset: int = added(0)
    max_factor: int = tuning(0)
    rounder: Rounder | None = tuning(None)
    min_factor: int = added(1)
    dropped: int = added(0)
    """So many low bits are dropped after the first comb. The others turn that into no offset."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        for factor, stretch in groupby(rows, lambda _: self.factor_in_force(in_force)):
            yield from WordBlock.loop(replace(self, factor=factor), stretch, source, in_force)

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        if self.dropped:
            yield from self._with_short_combs(x)
            return
        for _ in range(self.order):
            x = moving_sums(x, self.factor)
        for total in itertools.islice(x, self.offset, None, self.factor):
            yield self.division(word).of(total, self.factor**self.order) if self.tunable else total

    def _with_short_combs(self, x: Codes) -> Codes:
        for _ in range(self.order):
            x = itertools.accumulate(x)
        earlier = [0] * self.order
        for y in itertools.islice(x, self.offset, None, self.factor):
            for k in range(self.order):
                y, earlier[k] = y - earlier[k], y
                y >>= 0 if k else self.dropped
            yield y

    def division(self, word: Word) -> Division:
        assert self.rounder
        return mean_division(word, self.rounder)

    @property
    def coefficients(self) -> list[Coefficient]:
        register = Format.holding(0, self.max_factor) if self.tunable else None
        return [self.coefficient("factor", self.factor, register)]

    @property
    def largest_factor(self) -> int:
        return self.max_factor or self.factor

    def factor_in_force(self, in_force: RegisterValues) -> int:
        return min(max(in_force[self.coefficients[0]], self.min_factor), self.largest_factor)

    def sum_range(self, word: Word) -> tuple[int, int]:
        gain = self.largest_factor**self.order
        return word.low * gain, word.high * gain

    def retuned(self, wanted: Self) -> Self:
        if not self.min_factor <= wanted.factor <= self.max_factor:
            least = f"from {self.min_factor} " * (self.min_factor > 1)
            raise InputError(f"it is built for factors {least}up to {self.max_factor}")
        return replace(self, factor=wanted.factor)

    def prove_word(self, word: Word) -> Word:
        if self.rounder:
            return mean_of_any_length(
                word, self.rounder, self.largest_factor**self.order, self.name
            )
        boxcar = Transfer((Fraction(1),), boxcar=self.factor)
        bounds = word.bounds.averaged(self.factor)
        for _ in range(self.order):
            bounds = bounds.filtered(boxcar, boxcar, self.name)
        gain, bounds = self.factor**self.order, bounds.linear(bounds.low, bounds.high)
        low, high, bits = word.low * gain, word.high * gain, word.fraction_bits - self.dropped
        if not self.dropped:
            return Word.proved(low, high, bits, bounds.on_grids(summed(word.bounds.grids, gain)))
        # An error from -1 to 0 passes the other combs, whose taps of each sign add up to this.
        most = 1 << self.order - 2
        bounds = bounds.on_grids(()).plus(Source(self.name, "rounding"), most * power_of_two(-bits))
        return Word.proved(
            (low >> self.dropped) - most, (high >> self.dropped) + most, bits, bounds
        )

    @property
    def sampling(self) -> Sampling:
        steady = Sampling.keeping(self.factor, self.offset)
        return steady.retunable(self.min_factor) if self.tunable else steady

    @property
    def memory(self) -> BlockMemory:
        samples = self.order * self.factor + self.offset
        return BlockMemory(samples, self.order * (self.largest_factor - 1), samples - self.factor)

    @property
    def factors(self) -> list[Factor]:
        share = (Fraction(1, self.factor if self.tunable else 1),)
        return [Factor(share, share, length=self.factor)] * self.order

    def operations(self, result: Word) -> int:
        return 3 * result.format.width if self.tunable else 0

    def describe(self) -> str:
        if self.rounder:
            return (
                f"{self.order} integrators, one sample in R, then {self.order} combs, over "
                f"R^{self.order}, {self.rounder.describe()}; R is in a register"
            )
        start = f" from sample {self.offset}" if self.offset else ""
        kept = f"one sample in {self.factor}{start}"
        short = f", with {counted(self.dropped, 'bit')} dropped after the first" * bool(
            self.dropped
        )
        return f"{self.order} integrators, {kept}, then {self.order} combs{short}"
