"""The largest sample of each window: y[k] = max x[n]."""

from dataclasses import dataclass, replace

import numpy as np

from .signal import Process, Signal, Word
from .window import WindowBlock, start_reduction


@dataclass(frozen=True, kw_only=True)
class Peak(WindowBlock):
    def prove(self, source: Signal) -> Signal:
        def largest(word: Word) -> Word:
            # The largest of two sequences differ by no more than the sequences do.
            bounds = word.bounds.on_a_line().mapped(*word.bounds.range_from_rest)
            return replace(word, bounds=self.conditional(source, bounds))

        return source.with_words(largest).resampled(self.rate_change)

    def start(self, source: Signal, result: Signal) -> Process:
        return start_reduction(self.window, self.thresholds(source), np.maximum)

    def describe(self) -> str:
        return f"y[k] = the largest of {self.window.describe()}"
