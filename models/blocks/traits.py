"""These three descriptions tell the rest of the program how a block treats its stream."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self

from beamdsp.models.proof.stream import Cadence, Stream


class Pattern(NamedTuple):
    """Each marker that counts brings so many `results`, which are `period` samples apart."""

    results: int
    period: Fraction
    earliest: int
    latest: int
    """The first of them is due so many samples after the marker."""


@dataclass(frozen=True)
class Sampling:
    """A sampling says when the results come. By default, each sample gives one."""

    ratio: Fraction = Fraction(1)
    """There are this many results for each sample, or at most so many after a trigger."""
    first: int = 0
    """The first result is due with this sample."""
    least_apart: int = 1
    """Results are due at least this many samples apart."""
    is_steady: bool = True
    """It is known beforehand with which samples the results are due."""
    is_triggered: bool = False
    restarts: bool = False
    """A commit may bring a result at once, sooner than `least_apart` after the last."""
    pattern: Pattern | None = None

    @classmethod
    def keeping(cls, factor: int, first: int = 0) -> Self:
        """Describe a decimation, which keeps the samples `first + k * factor`."""
        return cls(Fraction(1, factor), first, factor)

    def retunable(self, least_factor: int) -> Self:
        """Describe this decimation with its factor in a register."""
        return replace(self, least_apart=least_factor, is_steady=False, restarts=True)

    @property
    def rate_change(self) -> Fraction | None:
        return None if self.is_triggered else self.ratio

    @property
    def changes_timing(self) -> bool:
        return self != Sampling()

    def most_results(self, samples: int) -> int:
        """Give the most results that this many consecutive samples can have."""
        return -(-samples // self.least_apart) * math.ceil(self.ratio)

    def of(self, source: Stream, block: str) -> Stream:
        """Give `source` with the rate and the cadence that it has after the block of this name."""
        rate = source.rate and self.rate_change and source.rate * self.rate_change
        cadence = self._after(source.cadence, block)
        return replace(source, rate=rate, ratio=source.ratio * self.ratio, cadence=cadence)

    def _after(self, cadence: Cadence, block: str) -> Cadence:
        if self.is_steady:
            return cadence.after(self.ratio, self.first)
        # Behind a join of streams that are out of step, the marker depends on their order.
        if not self.pattern or any(isinstance(change, frozenset) for change in cadence.changes):
            return Cadence(block)
        count, period, earliest, latest = self.pattern
        lag, end = Fraction(latest // int(period) + 1), latest if earliest == latest else block
        return Cadence(
            block, (end,), lag=lag, pattern=(cadence, count, period), pattern_results=count
        )


@dataclass(frozen=True)
class BlockMemory:
    """A block's memory is what it keeps from one sample to the next. By default it has none."""

    samples: int = 0
    """It takes this many samples to bring all of the storage into use."""
    recalls: int | None = 0
    """A result depends on this many earlier samples, or with None on all since reset."""
    warm_up: int = 0
    """This many samples before those of a result still have a notable part in it."""
    cycle: int | None = 1
    """The block treats its input the same again after this many samples, if ever."""
    latches: bool = False
    """The block holds flags that the bus can clear."""

    @property
    def is_empty(self) -> bool:
        return self.recalls == 0 and self.samples <= 1


@dataclass(frozen=True)
class Reading:
    """A reading says which words go into one result. By default, those of one channel do."""

    channels: int | None = 1
    """A result depends on this many neighbouring channels of each input, or with None on all."""
    mixes_fields: bool = True
    serves_all_channels: bool = False
    """Much of the work is the same for every channel, as an oscillator's is."""
    inputs: tuple[str, ...] = ("x",)
    """These inputs have equally many channels, and stand in this order in each row."""
    marker: bool = False
    """The marker is one more input, of one bit, at the end of each row."""

    def channels_of(self, source: Stream) -> dict[str, range]:
        """Give the channels of `source` that belong to each input."""
        each = source.channels // len(self.inputs)
        return {name: range(k * each, (k + 1) * each) for k, name in enumerate(self.inputs)}
