"""These means have their length in a register, so each sum is divided by that, and rounded once."""

from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from beamdsp.models.blocks.base import Codes, Factor, Rows, WordBlock
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word


def mean_division(word: Word, rounder: Rounder) -> Division:
    return Division(1, word.fraction_bits, rounder)


def mean_of_any_length(word: Word, rounder: Rounder, longest: int, block: str) -> Word:
    """Whatever its length, a mean lies among its samples."""
    bounds = word.bounds.on_a_line().scaled(*word.bounds.range_from_rest)
    bounds = mean_division(word, rounder).counted(bounds, block, longest)
    return Word.proved(*rounder.rounded(word), rounder.fraction_bits, bounds)


@dataclass(frozen=True, kw_only=True)
class WindowMean(WindowBlock, kind="window_mean"):
    rounder: Rounder

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        divisions = [mean_division(word, self.rounder) for word in source.words]
        for window in self.windows(rows, source, in_force):
            yield [over.of(sum(x), len(x)) for x, over in zip(window, divisions, strict=True)]

    def prove(self, source: Stream) -> Stream:
        def mean(word: Word) -> Word:
            result = mean_of_any_length(word, self.rounder, self.longest, self.name)
            return replace(result, bounds=self.conditional(source, result.bounds))

        return self.sampling.of(source.with_words(mean), self.name)

    def describe(self) -> str:
        return f"y[k] = the mean of a window that registers set, {self.rounder.describe()}"


@dataclass(frozen=True, kw_only=True)
class MovingMean(WordBlock, kind="moving_mean"):
    """A new length acts at once, also on the samples that came before it."""

    length: int
    longest: int
    rounder: Rounder

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        totals, over = (
            deque([0] * (self.longest + 1), self.longest + 1),
            mean_division(word, self.rounder),
        )
        for sample in x:
            totals.append(totals[-1] + sample)
            length = self.length_in_force(in_force)
            yield over.of(totals[-1] - totals[-1 - length], length)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [self.coefficient("length", self.length, Format.holding(0, self.longest))]

    def length_in_force(self, in_force: RegisterValues) -> int:
        return min(max(in_force[self.coefficients[0]], 1), self.longest)

    def retuned(self, wanted: Self) -> Self:
        if wanted.length > self.longest:
            raise InputError(
                f"it is built for lengths up to {self.longest}; build it with more headroom_bits"
            )
        return replace(self, length=wanted.length)

    def prove_word(self, word: Word) -> Word:
        return mean_of_any_length(word, self.rounder, self.longest, self.name)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.longest + 1, recalls=self.longest - 1, warm_up=self.length)

    @property
    def factors(self) -> list[Factor]:
        share = (Fraction(1, self.length),)
        return [Factor(share, share, length=self.length)]

    def operations(self, result: Word) -> int:
        return 3 * result.format.width

    def describe(self) -> str:
        return (
            f"y[n] = the mean of the last N samples, {self.rounder.describe()}; N is in a register"
        )
