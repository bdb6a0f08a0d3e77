"""Windows: which samples make up each result of `peak` and `energy`.

A result is due with the last sample of its window. Periodic windows may touch or overlap. A
trigger is ignored until the open window has ended. Samples before the first count as zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from .block import Block
from .bounds import Bounds
from .integers import Array
from .signal import Columns, Process, Signal, Word

Trigger = Literal["periodic", "level", "external"]


@dataclass(frozen=True, kw_only=True)
class Window:
    trigger: Trigger
    length: int
    period: Fraction = Fraction(1)
    offset: int = 0
    """Periodic window k starts at sample `offset + floor(k * period)`."""
    threshold: Fraction = Fraction(0)
    """A level trigger fires when any word's magnitude is this or more."""
    pretrigger: int = 0
    """The samples of a window that come before its trigger."""

    @property
    def span(self) -> int:
        """The samples from the trigger to the end."""
        return self.length - self.pretrigger

    @property
    def rate_change(self) -> Fraction | None:
        return 1 / self.period if self.trigger == "periodic" else None

    def threshold_code(self, word: Word) -> int:
        return math.ceil(self.threshold / word.format.lsb)

    def describe(self) -> str:
        if self.trigger == "periodic":
            return f"{self.length} samples from sample {self.offset} + floor(k * {self.period})"
        cause = "a marker" if self.trigger == "external" else f"|x| >= {float(self.threshold):g}"
        return f"{self.length} samples, {self.pretrigger} of them before {cause}"


@dataclass(frozen=True, kw_only=True)
class WindowBlock(Block):
    """A block that reduces each window of each word to one result."""

    window: Window

    def conditional(self, source: Signal, bounds: Bounds) -> Bounds:
        """An inexact input may cross the threshold at another sample than the ideal one does."""
        is_exact = not any(word.bounds.error or word.bounds.void for word in source.fields.values())
        if self.window.trigger == "level" and not is_exact:
            return bounds.provided("the ideal chain triggers on the same samples", self.name)
        return bounds

    def thresholds(self, source: Signal) -> list[int]:
        return [self.window.threshold_code(word) for word in source.words]

    @property
    def rate_change(self) -> Fraction | None:
        return self.window.rate_change

    @property
    def least_apart(self) -> int:
        return super().least_apart if self.rate_change else self.window.span

    @property
    def memory(self) -> int:
        return self.window.offset + self.window.span

    @property
    def recalls(self) -> int | None:
        # One trigger decides whether the next is ignored.
        return None if self.window.trigger == "level" else self.window.length - 1

    @property
    def reads_marker(self) -> bool:
        return self.window.trigger == "external"


Finder = Callable[[Columns], tuple[Array, int]]
"""Gives the samples of a piece at which windows open, and how many samples they stay open."""


def start_reduction(
    window: Window,
    thresholds: list[Any],
    reduce: np.ufunc,
    prepare: Callable[[Array], Array] = lambda x: x,
    find: Finder | None = None,
) -> Process:
    """`reduce` over `prepare(x)` in each window. A marker comes as one more column."""
    periodic = window.trigger == "periodic"
    finder = find or (_start_schedule(window) if periodic else _start_triggers(window, thresholds))
    before = window.pretrigger
    pasts: dict[int, Array] = {}
    partials: dict[int, Array] = {}
    unfinished = np.zeros(0, np.int64)

    def run(columns: Columns) -> Columns:
        nonlocal unfinished
        count, signals = len(columns[0]), [prepare(x) for x in columns[: len(thresholds)]]
        if not count:
            return signals
        opened, span = finder(columns)
        ends = np.concatenate([unfinished, opened + span])
        firsts = np.concatenate([np.full(len(unfinished), before), opened])
        edges = np.stack([firsts, np.minimum(ends, count) + before], axis=1).ravel()
        finished, results = int(np.count_nonzero(ends <= count)), []
        for index, x in enumerate(signals):
            # One more sample gives the last edge a place; what follows an edge is dropped.
            line = np.concatenate([pasts.get(index, np.zeros(before, x.dtype)), x, x[:1]])
            values = reduce.reduceat(line, edges)[::2]
            if len(unfinished):
                values[: len(unfinished)] = reduce(values[: len(unfinished)], partials[index])
            pasts[index], partials[index] = line[count : count + before], values[finished:]
            results.append(values[:finished])
        unfinished = ends[finished:] - count
        return results

    return run


def _start_schedule(window: Window) -> Finder:
    step, scale = window.period.as_integer_ratio()
    upcoming = window.offset * scale

    def find(columns: Columns) -> tuple[Array, int]:
        nonlocal upcoming
        end = len(columns[0]) * scale
        count = len(range(upcoming, end, step))
        starts = (upcoming + step * np.arange(count)) // scale
        upcoming += count * step - end
        return starts, window.span

    return find


def _start_triggers(window: Window, thresholds: list[Any]) -> Finder:
    arm = start_arming()

    def find(columns: Columns) -> tuple[Array, int]:
        hits = columns[-1] if window.trigger == "external" else over_threshold(columns, thresholds)
        return arm(hits, window.span), window.span

    return find


def over_threshold(columns: Columns, thresholds: list[Any]) -> Array:
    above = [abs(x) >= level for x, level in zip(columns, thresholds, strict=True)]
    return np.logical_or.reduce(above)


def start_arming() -> Callable[[Array, int], Array]:
    """Picks, from a flag for each sample, the hits that find no window of `span` samples open."""
    armed_from = 0

    def arm(flags: Array, span: int) -> Array:
        nonlocal armed_from
        hits, triggers = np.flatnonzero(flags), []
        while (index := hits.searchsorted(armed_from)) < len(hits):
            triggers.append(hits[index])
            armed_from = hits[index] + span
        armed_from = max(armed_from - len(flags), 0)
        return np.array(triggers, np.int64)

    return arm
