"""Windows: which samples make up each result of `peak`, `energy` and `mean`.

A result is due with the last sample of its window. Fixed windows with a period may overlap.
Any other window is ignored until the open one has ended. Samples before the first count as zero.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, Self

from beamdsp.models.blocks.base import Block, Rows, tuning
from beamdsp.models.blocks.traits import BlockMemory, Pattern, Reading, Sampling
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Stream, Word

Trigger = Literal["periodic", "level", "external"]


@dataclass(frozen=True, kw_only=True)
class Window:
    trigger: Trigger
    length: int
    period: Fraction = Fraction(1)
    offset: int = 0
    """Window k has its trigger `offset + floor(k * period)` samples after reset, or the marker."""
    threshold: Fraction = Fraction(0)
    """A level trigger fires when any word's magnitude is this or more."""
    pretrigger: int = 0
    """The samples of a window that come before its trigger."""
    count: int = added(0)
    """A marker opens this many windows. With 0 it opens one, and there is no period."""

    @property
    def overlap(self) -> int:
        """A window of a pattern is still open for this many samples from the next one's trigger."""
        return max(self.span - int(self.period), 0) if self.count else 0

    @property
    def span(self) -> int:
        """The samples from the trigger to the end."""
        return self.length - self.pretrigger

    @property
    def sampling(self) -> Sampling:
        last = self.offset + self.span - 1
        if self.trigger == "periodic":
            return Sampling(1 / self.period, last, int(self.period))
        apart = self.period if self.count else Fraction(last + 1)
        pattern = (
            Pattern(self.count or 1, apart, last, last) if self.trigger == "external" else None
        )
        return Sampling(1 / apart, last, int(apart), False, is_triggered=True, pattern=pattern)

    def into_period(self, n: Any) -> Any:
        """How far sample `n` lies behind the latest `floor(k * period)`."""
        step, scale = self.period.as_integer_ratio()
        return ((n + 1) * scale - 1) % step // scale

    def threshold_code(self, word: Word) -> int:
        return math.ceil(self.threshold / word.format.lsb)

    def describe(self) -> str:
        if self.trigger == "periodic":
            return f"{self.length} samples from sample {self.offset} + floor(k * {self.period})"
        cause = "a marker" if self.trigger == "external" else f"|x| >= {float(self.threshold):g}"
        cause = f"sample {self.offset} from {cause}" if self.offset else cause
        again = f", {self.count} times with a period of {self.period}" if self.count else ""
        return f"{self.length} samples, {self.pretrigger} of them before {cause}{again}"


@dataclass(frozen=True, kw_only=True)
class WindowBlock(Block):
    """A block that reduces each window of each word to one result."""

    window: Window
    shortest: int = tuning(0)
    longest: int = tuning(0)
    """A tunable window keeps the length that was in force when it opened, held to this range."""
    levels: tuple[Format, ...] = tuning(())
    """The register of the threshold, for each field."""
    offset_register: Format | None = added(None)
    """The register of a single window's offset from its marker."""

    def windows(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Iterator[Rows]:
        """The definition: for each window, the samples of each column."""
        window, columns = self.window, len(source.columns)
        recent: deque[Sequence[int]] = deque([[0] * columns] * self.most_samples, self.most_samples)
        lengths: dict[int, int] = {}  # of the open windows, by their last sample
        triggers, armed_at = set[int](), 0
        for n, row in enumerate(rows):
            recent.append(row[:columns])
            if window.trigger == "external" and row[-1] and n >= armed_at:
                first, armed_at = n + in_force[self.offset], n + self.dead_time(in_force)
                triggers |= {
                    first + math.floor(k * window.period) for k in range(window.count or 1)
                }
            opens = n in triggers or self._opens(n, row, source, in_force)
            triggers.discard(n)
            if opens and (self.is_fixed or window.overlap or not lengths):
                length = self.length_in_force(in_force)
                lengths[n - window.pretrigger + length - 1] = length
            if n in lengths:
                yield zip(*list(recent)[-lengths.pop(n) :], strict=True)

    def _opens(self, n: int, row: Sequence[int], source: Stream, in_force: RegisterValues) -> bool:
        window = self.window
        if self.is_fixed:
            return n >= window.offset and window.into_period(n - window.offset) == 0
        if window.trigger == "periodic":
            return window.into_period(n) == in_force[self.offset]
        if window.trigger == "level":
            return any(abs(row[k]) >= in_force[at] for k, at in enumerate(self.thresholds(source)))
        return False

    @property
    def is_retunable(self) -> bool:
        """The window is in registers. A tunable block may have only other numbers there."""
        return self.longest > 0

    @property
    def is_fixed(self) -> bool:
        """Whether it is known beforehand where every window lies."""
        return self.window.trigger == "periodic" and not self.is_retunable

    @property
    def most_samples(self) -> int:
        return self.longest or self.window.length

    @property
    def length(self) -> Coefficient:
        register = Format.holding(0, self.longest) if self.is_retunable else None
        return self.coefficient("length", self.window.length, register)

    def length_in_force(self, in_force: RegisterValues) -> int:
        return min(max(in_force[self.length], self.shortest), self.most_samples)

    @property
    def offset(self) -> Coefficient:
        is_set = self.is_retunable and self.window.trigger == "periodic"
        register = Format.holding(0, int(self.window.period) - 1) if is_set else None
        return self.coefficient("offset", self.window.offset, register or self.offset_register)

    def dead_time(self, in_force: RegisterValues) -> int:
        """Give the samples from a marker that counts to the first that may have another."""
        window = self.window
        end = in_force[self.offset] + self.length_in_force(in_force) - window.pretrigger
        return math.floor(window.count * window.period) or end

    @property
    def _level_settings(self) -> list[Coefficient]:
        return [
            self.coefficient(
                f"threshold{k if len(self.levels) > 1 else ''}",
                self.window.threshold_code(Word.spanning(register)),
                register,
            )
            for k, register in enumerate(self.levels)
        ]

    @property
    def coefficients(self) -> list[Coefficient]:
        return [self.length, self.offset, *self._level_settings]

    def retuned(self, wanted: Self) -> Self:
        keys = ["trigger", "period", "pretrigger", "count"]
        for key in keys + ["offset"] * isinstance(self.offset, int):
            if getattr(wanted.window, key) != getattr(self.window, key):
                raise InputError(f"the window's {key} is built in, and cannot be retuned")
        if self.is_retunable and not self.shortest <= wanted.window.length <= self.longest:
            raise InputError(f"it is built for lengths from {self.shortest} to {self.longest}")
        return replace(self, window=wanted.window)

    def conditional(self, source: Stream, bounds: Bounds) -> Bounds:
        """An inexact input may cross the threshold at another sample than the ideal one does."""
        is_exact = not any(word.bounds.error or word.bounds.void for word in source.fields.values())
        if self.window.trigger == "level" and not is_exact:
            return bounds.provided("the ideal chain triggers on the same samples", self.name)
        return bounds

    def thresholds(self, source: Stream) -> list[Coefficient]:
        """For each column."""
        fixed: list[Coefficient] = [*map(self.window.threshold_code, source.words)]
        return self._level_settings * source.channels or fixed

    @property
    def sampling(self) -> Sampling:
        steady, window = self.window.sampling, self.window
        if not self.is_retunable:
            return steady
        apart, pattern = self.shortest - window.pretrigger, None
        if window.count:
            ends = (
                window.offset + n - window.pretrigger - 1 for n in (self.shortest, self.longest)
            )
            pattern = Pattern(window.count, window.period, *ends)
        return replace(steady, least_apart=apart, is_steady=False, pattern=pattern)

    @property
    def memory(self) -> BlockMemory:
        window, length = self.window, self.most_samples
        # One trigger decides whether the next is ignored.
        recalls = None if window.trigger == "level" else length - 1
        # A fractional period repeats only after its numerator.
        warm_up = window.offset + length + min(window.period.numerator, 1 << 16)
        return BlockMemory(window.offset + window.span, recalls, warm_up, cycle=None)

    @property
    def reading(self) -> Reading:
        if self.window.trigger == "level":
            return Reading(channels=None)
        return Reading(mixes_fields=False, marker=self.window.trigger == "external")
