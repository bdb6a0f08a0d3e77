"""Windows on whole arrays: first where they open, then a reduction of each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamdsp.models.blocks.window import Window, WindowBlock
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Running, Stream

Finder = Callable[[Columns], tuple[Array, int]]
"""Gives the samples of a piece at which windows open, and how many samples they stay open."""


def _start_reduction(
    finder: Finder, before: int, words: int, reduce: np.ufunc, prepare: Running
) -> Process:
    """Reduce `prepare(x)` in each window, which starts so many samples `before` it opens."""
    pasts: dict[int, Array] = {}
    partials: dict[int, Array] = {}
    unfinished = np.zeros(0, np.int64)

    def run(columns: Columns) -> Columns:
        nonlocal unfinished
        count, signals = len(columns[0]), [prepare(x) for x in columns[:words]]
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


def _over_threshold(columns: Columns, thresholds: list[Any]) -> Array:
    above = [abs(x) >= level for x, level in zip(columns, thresholds, strict=True)]
    return np.logical_or.reduce(above)


def _start_arming() -> Callable[[Array, int], Array]:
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


def _start_pattern(block: WindowBlock, in_force: RegisterValues) -> Running:
    """Give a flag for each sample that triggers a window, from one for each marker."""
    window, arm, coming = block.window, _start_arming(), np.zeros(0, np.int64)
    step, scale = window.period.as_integer_ratio()
    places = np.arange(window.count or 1) * step // scale

    def run(markers: Array) -> Array:
        nonlocal coming
        firsts = arm(markers, block.dead_time(in_force)) + in_force[block.offset]
        triggers, hits = (
            np.append(coming, np.add.outer(firsts, places)),
            np.zeros(len(markers), bool),
        )
        hits[triggers[triggers < len(hits)]] = True
        coming = triggers[triggers >= len(hits)] - len(hits)
        return hits

    return run if window.count or block.offset else lambda markers: markers


def start_windows(
    block: WindowBlock,
    source: Stream,
    in_force: RegisterValues,
    reduce: np.ufunc,
    prepare: Running = lambda x: x,
    lengths: list[int] | None = None,
) -> Process:
    """Start the reduction of each window. `lengths` gets that of each which a trigger opens."""
    window, arm, seen = block.window, _start_arming(), 0
    thresholds, pattern = block.thresholds(source), _start_pattern(block, in_force)

    def find(columns: Columns) -> tuple[Array, int]:
        nonlocal seen
        if window.trigger == "periodic":
            hits = window.into_period(seen + np.arange(len(columns[0]))) == in_force[block.offset]
            seen = (seen + len(hits)) % window.period.numerator
        elif window.trigger == "level":
            hits = _over_threshold(columns, [in_force[level] for level in thresholds])
        else:
            hits = pattern(columns[-1])
        span = block.length_in_force(in_force) - window.pretrigger
        opened = arm(hits, span - window.overlap)
        if lengths is not None:
            lengths.extend([span + window.pretrigger] * len(opened))
        return opened, span

    finder = _start_schedule(window) if block.is_fixed else find
    return _start_reduction(finder, window.pretrigger, len(source.columns), reduce, prepare)
