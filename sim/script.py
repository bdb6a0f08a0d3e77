"""Writes what the harness plays: one row for each clock."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..gateware.bus import total_width
from ..gateware.core import Core
from ..models.integers import Array
from .packing import pack, padding_mask

VALID, RESET = 1, 2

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
        lanes = self.core.input_lanes
        clocks = segment.codes.reshape(-1, len(self.core.input_slots))
        recent = np.zeros(0, bool)
        step = max(_BYTES_AT_ONCE // self.size, 1)
        for start in range(0, len(clocks), step):
            data = pack(clocks[start : start + step], self.core.input_slots)
            valid = self._valid(len(data))
            self._write(valid * VALID, data)
            recent = np.concatenate([recent, valid])[-latency - 1 :]
        if segment.interrupted:
            self._write(np.full(1, RESET | VALID))
            unsettled = int(recent[-latency:].sum())
            return Span(self.rows, (len(clocks) - unsettled) * lanes)
        self._write(np.zeros(latency + SPARE_CLOCKS, int))
        self._write(np.full(1, RESET))
        return Span(self.rows, len(segment.codes))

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
            ignored, valid = padding_mask(self.core.input_slots), np.flatnonzero(control)
            rows[valid, 1:] = data & ~ignored | rows[valid, 1:] & ignored
        self.file.write(rows.tobytes())
        self.rows += len(rows)
