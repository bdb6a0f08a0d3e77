"""The largest sample of each window: y[k] = max x[n]."""

from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Rows
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Peak(WindowBlock, kind="peak"):
    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([max(x) for x in window] for window in self.windows(rows, source, in_force))

    def prove(self, source: Stream) -> Stream:
        def largest(word: Word) -> Word:
            # The largest of two sequences differ by no more than the sequences do.
            bounds = word.bounds.on_a_line().scaled(*word.bounds.range_from_rest)
            return replace(word, bounds=self.conditional(source, bounds))

        return self.sampling.of(source.with_words(largest), self.name)

    def describe(self) -> str:
        if self.tunable:
            return "y[k] = the largest sample of a window that registers set"
        return f"y[k] = the largest of {self.window.describe()}"
