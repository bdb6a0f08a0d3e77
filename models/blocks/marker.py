"""A marker follows a decimation: a kept sample has one if it, or one since the last kept, had."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Block, Rows, WordwiseBlock
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.blocks.traits import BlockMemory, Sampling
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.proof.stream import Stream, Word

MARKER = "marker"
"""This is the name of the marker's field, and of the input on which a window takes it."""


def marker_of(stream: Stream) -> Stream:
    """Give the stream of one bit that has a marker for each sample of `stream`."""
    return replace(stream, fields={MARKER: Word.spanning(Format(1, 0, signed=False))}, channels=1)


@dataclass(frozen=True, kw_only=True)
class Marker(WordwiseBlock):
    """This block is derived from the one that it `follows`, so no lock file stores it."""

    follows: Block
    gathers: bool = True
    """Otherwise it serves any side stream, and keeps only the sample itself."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        pending, factor, wait = 0, self.factor_in_force(in_force), self.sampling.first
        for row in rows:
            if factor != self.factor_in_force(in_force):  # a tunable cic starts again
                factor, wait = self.factor_in_force(in_force), 0
            pending |= row[0]
            if wait:
                wait -= 1
            else:
                yield [pending] if self.gathers else row
                pending, wait = 0, factor - 1

    @property
    def retunable(self) -> Cic | None:
        """This is the block that it follows, if that has its factor in a register."""
        return self.follows if isinstance(self.follows, Cic) and self.follows.tunable else None

    def factor_in_force(self, in_force: RegisterValues) -> int:
        cic = self.retunable
        return cic.factor_in_force(in_force) if cic else self.sampling.least_apart

    def prove_word(self, word: Word) -> Word:
        return word

    @property
    def sampling(self) -> Sampling:
        return self.follows.sampling

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.sampling.first, recalls=None)

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        return self.retunable.coefficients if self.retunable else ()

    def describe(self) -> str:
        if not self.gathers:
            return f"y[m] = the samples that {self.follows.name} keeps"
        return "y[m] = whether any sample since the last kept one had a marker"
