"""Writes what the harness plays: one row for each clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..gateware.bus import total_width
from ..gateware.core import Core
from ..models.integers import Array
from ..models.tuning.registers import Job
from .packing import pack, padding_mask

VALID, RESET, WAIT, STALLS, CALL = 1, 2, 4, 8, 32

_BYTES_AT_ONCE = 1 << 20
# Results may come this many clocks late and still be seen, so that extra ones are counted.
SPARE_CLOCKS = 64


@dataclass(frozen=True)
class Segment:
    """Input that starts from a reset."""

    stimulus: str
    codes: Array
    """Raw codes, a whole number of clocks of them."""
    interrupted: bool = False
    """Whether the next reset comes at once, with results still in the pipeline."""
    jobs: Sequence[Job] = ()
    """Each starts at its sample, and the input flows on beside it until the next is due."""


@dataclass(frozen=True)
class Span:
    """Where a segment lies in the script."""

    last_row: int
    """The row of the reset that ends it."""
    settled: int
    """The samples whose results are due by then."""


class Script:
    def __init__(self, file: BinaryIO, core: Core, random: np.random.Generator | None) -> None:
        """With `random`, valid has gaps, and every bit that the core must ignore is noise."""
        self.file, self.core, self.random = file, core, random
        self.size = total_width(core.input_slots) // 8
        self.rows = 0
        self._write(np.full(1, RESET))

    def add(self, segment: Segment, latency: int) -> Span:
        core, lanes = self.core, self.core.input_lanes
        clocks = segment.codes.reshape(-1, len(core.input_slots))
        drain = np.zeros(latency + core.queue_depth + SPARE_CLOCKS, int)
        done = 0
        for job in segment.jobs:
            self._stream(clocks[done : job.sample // lanes])
            done = job.sample // lanes
            if done == len(clocks):
                self._write(drain)
            self._write(np.array([WAIT, CALL] if self.random else [CALL, WAIT]))
        recent = self._stream(clocks[done:], latency)
        if segment.interrupted:
            self._write(np.full(1, RESET | VALID))
            settled = 0 if core.queue_depth else len(clocks) - int(recent.sum())
            return Span(self.rows, settled * lanes)
        self._write(np.concatenate([drain, [WAIT] * bool(segment.jobs), [RESET]]).astype(int))
        return Span(self.rows, len(segment.codes))

    def _stream(self, clocks: Array, remembered: int = 1) -> Array:
        """Returns which of the last `remembered` rows were valid."""
        recent, step = np.zeros(0, bool), max(_BYTES_AT_ONCE // self.size, 1)
        for start in range(0, len(clocks), step):
            data = pack(clocks[start : start + step], self.core.input_slots)
            valid = self._valid(len(data))
            control = valid * VALID
            if self.random and self.core.queue_depth:
                kinds = self.random.integers(4, size=len(valid) // 100 + 1)
                control += STALLS * np.repeat(kinds, 100)[: len(valid)]
            self._write(control, data)
            recent = np.concatenate([recent, valid])[-remembered:]
        return recent

    def _valid(self, count: int) -> Array:
        """Stretches without a gap, stretches with many short ones, and a few long pauses."""
        if self.random is None:
            return np.ones(count, bool)
        choppy = np.repeat(self.random.random(count // 32 + 1) < 0.25, 32)[:count]
        gaps = choppy * self.random.choice([0, 0, 0, 1, 1, 2], count)
        pauses = self.random.integers(count, size=1 + count // 4096)
        gaps[pauses] = min(self.core.latency, 256) + 2
        rows = np.cumsum(gaps + 1) - 1
        valid = np.zeros(rows[-1] + 1, bool)
        valid[rows] = True
        return valid

    def _write(self, control: Array, data: Array | None = None) -> None:
        rows = np.zeros((len(control), 1 + self.size), np.uint8)
        if self.random is not None:
            rows[:] = np.frombuffer(self.random.bytes(rows.size), np.uint8).reshape(rows.shape)
        rows[:, 0] = control
        if data is not None:
            ignored, valid = padding_mask(self.core.input_slots), np.flatnonzero(control & VALID)
            rows[valid, 1:] = data & ~ignored | rows[valid, 1:] & ignored
        self.file.write(rows.tobytes())
        self.rows += len(rows)
