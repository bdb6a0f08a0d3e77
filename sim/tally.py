"""Holds one output's results against the model's, as they come."""

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.sim.compare import count_difference, difference
from beamdsp.sim.harness.trace import Results
from beamdsp.sim.subject import Subject


class Tally:
    def __init__(self, subject: Subject, stream: str, expected: Array, due: int) -> None:
        """Of the `expected` samples, those from `due` on may be lost to a reset."""
        self.signal, self.stream = subject.chain.streams[stream], stream
        self.order, self.beats = subject.order_of(stream), subject.output_timings[stream].beats
        self.expected, self.due = (
            subject.as_given(stream, expected),
            subject.surely_given(stream, due),
        )
        self.width, self.columns = self.expected.shape[1], expected.shape[1]
        self.words = 0
        self._failure: str | None = None

    def add(self, results: Results) -> None:
        first = self.words
        self.words += results.words.size
        wanted = self.expected.reshape(-1)[first : self.words]
        actual, unknown = (x.reshape(-1)[: len(wanted)] for x in (results.words, results.unknown))
        beat = first // self.width + np.arange(len(results.lasts))
        misplaced = results.lasts != (beat % self.beats == self.beats - 1)
        if self._failure:
            return
        if (wrong := (wanted != actual) | unknown).any():
            place = int(wrong.argmax())
            inside = (first + place) % len(self.order)
            sample, column = divmod(first + place - inside + self.order[inside], self.columns)
            got = None if unknown[place] else int(actual[place])
            text = difference(self.signal, self.stream, sample, column, int(wanted[place]), got)
            self._failure = f"{text} (harness row {results.rows[place // self.width]})"
        elif misplaced.any():
            self._failure = f"tlast is wrong (harness row {results.rows[misplaced.argmax()]})"

    @property
    def problems(self) -> list[str]:
        samples = -(-self.words // self.columns)
        if samples <= self.due:
            samples = self.words // self.columns
        count = count_difference(self.due, self.expected.size // self.columns, samples, self.stream)
        return [problem for problem in (self._failure, count) if problem]
