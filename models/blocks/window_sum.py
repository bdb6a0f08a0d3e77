"""The sum of each window: y[k] = Σ x[n]. The result is exact."""

from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.base import Rows
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.grid import summed
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class WindowSum(WindowBlock, kind="window_sum"):
    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([sum(x) for x in window] for window in self.windows(rows, source, in_force))

    def prove(self, source: Stream) -> Stream:
        length = self.most_samples

        def total(word: Word) -> Word:
            low, high = word.bounds.range_from_rest
            bounds = word.bounds.on_a_line()
            bounds = bounds if self.tunable else bounds.averaged(length)
            bounds = bounds.linear(length * low, length * high, Fraction(length))
            bounds = self.conditional(source, bounds.on_grids(summed(bounds.grids, length)))
            return Word.proved(length * word.low, length * word.high, word.fraction_bits, bounds)

        return self.sampling.of(source.with_words(total), self.name)

    def describe(self) -> str:
        return f"y[k] = the sum of {self.window.describe()}"
