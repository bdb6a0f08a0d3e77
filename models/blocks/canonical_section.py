"""The second-order section in direct form II: the poles, then the zeros, on one delay line.

w[n] = round(x[n] - a1 w[n-1] - a2 w[n-2])
y[n] = b0 w[n] + b1 w[n-1] + b2 w[n-2]
"""

from collections.abc import Sequence
from dataclasses import dataclass

from beamdsp.models.blocks.base import Block, Codes, Factor, WordBlock
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.section import Section
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.rounder import OverflowRisk
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class CanonicalSection(WordBlock, kind="canonical_section"):
    poles: Section
    zeros: Fir

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        w = self.poles.loop_word(x, word, channel, in_force)
        return self.zeros.loop_word(w, self.poles.prove_word(word), channel, in_force)

    def prove_word(self, word: Word) -> Word:
        return self.zeros.prove_word(self.poles.prove_word(word))

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        return self.poles.overflow_risks(source, result)

    def inner_ranges(self, word: Word) -> list[tuple[int, int]]:
        return self.poles.inner_ranges(word)

    @property
    def memory(self) -> BlockMemory:
        return self.poles.memory

    @property
    def parts(self) -> tuple[Block, ...]:
        return self.poles, self.zeros

    @property
    def constants(self) -> Sequence[int]:
        return (*self.poles.constants, *self.zeros.constants)

    @property
    def factors(self) -> list[Factor]:
        return self.poles.factors + self.zeros.factors

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.zeros.taps.format, self.poles.a.format]

    def describe(self) -> str:
        return f"{self.poles.describe('w')}. y[n] = sum of c[k] w[n-k]; c = {self.zeros.taps}"
