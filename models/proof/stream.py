"""The description of what flows between two blocks."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

from beamdsp.models.fixed.formats import Format, dequantize, power_of_two, rounded_up
from beamdsp.models.fixed.integers import Array, DType, integer_type
from beamdsp.models.proof.bounds import Bounds, Source, covering
from beamdsp.models.proof.grid import Grid, coarsest

MAX_CHANNELS = 1 << 16
MAX_CHANNELS_IN_A_BEAT = 4096
CHANNEL_LIMITS = f"a stream can have {MAX_CHANNELS_IN_A_BEAT}, or {MAX_CHANNELS} with interleave"

FLAG = Format(1, 0, signed=False)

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
    is_flag: bool = False
    """No output format changes it, for as long as stages only pass it on."""

    @classmethod
    def of_codes(cls, low: int, high: int, fraction_bits: int) -> Self:
        """Give an exact word of which nothing is known but the range of its codes."""
        return cls.proved(
            low, high, fraction_bits, Bounds.exact(*dequantize((low, high), fraction_bits))
        )

    @classmethod
    def flag(cls, bounds: Bounds) -> Self:
        return cls(FLAG, 0, 1, bounds, is_flag=True)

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
    def is_exact_bit(self) -> bool:
        """Such a word can serve as a flag. A number that was rounded to one bit cannot."""
        return self.format == FLAG and not self.bounds.error

    @property
    def peak(self) -> int:
        return max(-self.low, self.high)

    @property
    def grids(self) -> tuple[Grid, ...]:
        return self.bounds.grids or (Grid(self.format.lsb),)

    @cached_property
    def dtype(self) -> DType:
        return integer_type(self.peak)


def union(words: Sequence[Word]) -> Word:
    """Give the word that holds any of these, with the finest of their LSBs."""
    if all(word is words[0] for word in words):
        return words[0]
    grids = coarsest(grid for word in words for grid in word.grids)
    bounds = covering([word.bounds for word in words]).on_grids(grids)
    bits = max(word.fraction_bits for word in words)
    low = min(word.low << bits - word.fraction_bits for word in words)
    high = max(word.high << bits - word.fraction_bits for word in words)
    return Word(Format.holding(low, high, bits), low, high, bounds, all(w.is_flag for w in words))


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
    pattern: Hashable = None
    """Stages that open the same windows after the same markers have this in common."""
    pattern_results: int = field(default=1, compare=False)
    """So many samples come for each of those markers, if that is a whole number."""

    @property
    def origin(self) -> Hashable:
        """Signals with one origin and one ratio keep up with each other."""
        return self.pattern or self.base

    def after(self, change: Fraction, first: int) -> Cadence:
        """`first` is the sample with which the first result is due."""
        if change == 1 and not first:
            return self
        lead, lag = self.lead * change + (change < 1), (self.lag + first) * change
        changes, results = (*self.changes, (change, first)), self.pattern_results * change
        whole = int(results) if results.denominator == 1 else 1
        return replace(self, changes=changes, lead=lead, lag=lag, pattern_results=whole)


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
    lengths: tuple[int, ...] = ()
    """Only the inputs of a formula may have fewer channels in some fields. These are theirs."""
    halves: tuple[Stream, ...] = field(default=(), compare=False)
    """Where two streams with as many channels have just been joined, these are the two."""

    def channels_of(self, field: str) -> int:
        return self.lengths[[*self.fields].index(field)] if self.lengths else self.channels

    @cached_property
    def columns(self) -> list[tuple[int, str]]:
        """The channel and the field of each column."""
        lengths = {field: self.channels_of(field) for field in self.fields}
        return [(k, field) for k in range(self.channels) for field in lengths if k < lengths[field]]

    @property
    def words(self) -> list[Word]:
        """The word of each column."""
        return [self.fields[field] for _, field in self.columns]

    def with_words(self, change: Callable[[Word], Word]) -> Self:
        distinct = {id(word): word for word in self.fields.values()}  # i and q share one word
        changed = {key: change(word) for key, word in distinct.items()}
        fields = {name: changed[id(word)] for name, word in self.fields.items()}
        halves = tuple(half.with_words(change) for half in self.halves)
        return replace(self, fields=fields, halves=halves)

    @property
    def owes_gain(self) -> bool:
        return any(word.bounds.owed != 1 for word in self.fields.values())

    def drifted(self, stage: str, gain: Fraction, source: Self) -> Self:
        """After a stage whose true response to `source` may be `gain` from the one proved."""
        if not gain:
            return self
        size = gain * max(word.bounds.true_peak for word in source.fields.values())

        def drifted(word: Word) -> Word:
            own = rounded_up(size / word.bounds.owed)
            return replace(word, bounds=word.bounds.drifted(Source(stage, "design"), own))

        return self.with_words(drifted)


def column_by_column(processes: list[Running]) -> Process:
    return lambda columns: [run(x) for run, x in zip(processes, columns, strict=True)]
