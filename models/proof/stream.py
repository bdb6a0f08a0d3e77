"""The description of what flows between two blocks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

from beamdsp.models.fixed.formats import Format, power_of_two, rounded_up
from beamdsp.models.fixed.integers import Array, DType, integer_type
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.proof.grid import Grid

MAX_CHANNELS = 1 << 16
MAX_CHANNELS_IN_A_BEAT = 4096
CHANNEL_LIMITS = f"a stream can have {MAX_CHANNELS_IN_A_BEAT}, or {MAX_CHANNELS} with interleave"

Columns = list[Array]
"""Samples: one array for each word, channel by channel, with the fields in order."""

Running = Callable[[Array], Array]
"""A running model of one word."""

Process = Callable[[Columns], Columns]
"""A running model. It keeps its state from one call to the next."""


@dataclass(frozen=True)
class Word:
    """One field of a signal. Its codes are proved to lie from `low` to `high`."""

    format: Format
    low: int
    high: int
    bounds: Bounds

    @classmethod
    def spanning(cls, format: Format) -> Self:
        """An exact word that may take any code of `format`."""
        bounds = Bounds.exact(format.min_value, format.max_value)
        return cls(format, format.min_code, format.max_code, bounds)

    @classmethod
    def proved(cls, low: int, high: int, fraction_bits: int, bounds: Bounds) -> Self:
        """The narrowest word that is both within these codes and within its error of the ideal."""
        if bounds.unconditional:
            scale = power_of_two(fraction_bits)
            low = max(low, math.ceil((bounds.low - bounds.error) * scale))
            high = min(high, math.floor((bounds.high + bounds.error) * scale))
        # Zero is always included, because every register starts there.
        low, high = min(low, 0), max(high, 0)
        return cls(Format.holding(low, high, fraction_bits), low, high, bounds)

    @property
    def fraction_bits(self) -> int:
        return self.format.fraction_bits

    @property
    def peak(self) -> int:
        return max(-self.low, self.high)

    @property
    def grids(self) -> tuple[Grid, ...]:
        return self.bounds.grids or (Grid(self.format.lsb),)

    @cached_property
    def dtype(self) -> DType:
        return integer_type(self.peak)


@dataclass(frozen=True)
class Cadence:
    """When a signal's samples come. After n of its `base`, it has had about `ratio * n`."""

    base: str = ""
    """The stage whose data or registers decide that; by default the chain's input."""
    changes: tuple[object, ...] = ()
    """Equal for signals whose k-th samples are due together."""
    lead: Fraction = Fraction(0)
    lag: Fraction = Fraction(0)
    """The most that it has had more, and fewer."""

    def after(self, change: Fraction, first: int) -> "Cadence":
        """`first` is the sample with which the first result is due."""
        if change == 1 and not first:
            return self
        lead, lag = self.lead * change + (change < 1), (self.lag + first) * change
        return Cadence(self.base, (*self.changes, (change, first)), lead, lag)


@dataclass(frozen=True)
class Stream:
    """`channels` channels that each have the same `fields`."""

    fields: Mapping[str, Word]
    channels: int
    rate: Fraction | None
    """Samples a second; None after a triggered window, whose results are not evenly spaced."""
    ratio: Fraction = Fraction(1)
    """The most samples that it has for one sample of the chain's input."""
    cadence: Cadence = Cadence()

    @cached_property
    def columns(self) -> list[tuple[int, str]]:
        """The channel and the field of each column."""
        return [(channel, field) for channel in range(self.channels) for field in self.fields]

    @property
    def words(self) -> list[Word]:
        """The word of each column."""
        return list(self.fields.values()) * self.channels

    def with_words(self, change: Callable[[Word], Word]) -> Self:
        distinct = {id(word): word for word in self.fields.values()}  # i and q share one word
        changed = {key: change(word) for key, word in distinct.items()}
        return replace(self, fields={name: changed[id(w)] for name, w in self.fields.items()})

    def drifted(self, stage: str, gain: Fraction, source: Self) -> Self:
        """After a stage whose true response to `source` may be `gain` from the one proved."""
        if not gain:
            return self
        size = rounded_up(gain * max(word.bounds.peak for word in source.fields.values()))
        cause = Source(stage, "design")
        return self.with_words(lambda word: replace(word, bounds=word.bounds.drifted(cause, size)))


def column_by_column(processes: list[Running]) -> Process:
    return lambda columns: [run(x) for run, x in zip(processes, columns, strict=True)]
