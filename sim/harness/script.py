"""Writes what the harness plays: one row for each clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from beamdsp.gateware.interface.slots import total_width
from beamdsp.models.chain.registers import Job
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.harness.packing import pack, padding_mask
from beamdsp.sim.subject import Subject

VALID, RESET, WAIT, STALLS, CALL, LAST = 1, 2, 4, 8, 32, 64

_BYTES_AT_ONCE = 1 << 20
_BEATS_AT_ONCE = 1 << 15
_GAPS = np.array([0, 0, 0, 1, 1, 2])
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
    pause: int = 0
    """The idle clocks before an interruption."""


@dataclass(frozen=True)
class Span:
    """Where a segment lies in the script."""

    last_row: int
    """The row of the reset that ends it."""
    settled: int
    """The samples whose results are due by then."""


class Script:
    def __init__(
        self, file: BinaryIO, subject: Subject, random: np.random.Generator | None
    ) -> None:
        """With `random`, valid has gaps, and every bit that the core must ignore is noise."""
        self.file, self.subject, self.random = file, subject, random
        self.padding = padding_mask(subject.input_slots)
        self.size = total_width(subject.input_slots) // 8
        self.rows = 0
        self._write(np.full(1, RESET))

    def add(self, segment: Segment) -> Span:
        subject, lanes, beats = self.subject, self.subject.input_lanes, self.subject.beats
        clocks = subject.in_beats(segment.codes)
        drain = np.zeros(subject.latency + subject.queue_depth + SPARE_CLOCKS, int)
        done = 0
        for job in segment.jobs:
            self._stream(clocks[done : job.sample // lanes * beats])
            done = job.sample // lanes * beats
            if done == len(clocks):
                self._write(drain)
            self._write(np.array([WAIT, CALL] if self.random else [CALL, WAIT]))
        recent = self._stream(clocks[done:], subject.latency)
        if segment.interrupted:
            self._write(np.array([0] * segment.pause + [RESET | VALID]))
            settled = 0 if subject.queue_depth else len(clocks) - int(recent.sum())
            return Span(self.rows, settled // beats * lanes)
        self._write(np.concatenate([drain, [WAIT] * bool(segment.jobs), [RESET]]).astype(int))
        return Span(self.rows, len(segment.codes))

    def _stream(self, clocks: Array, remembered: int = 1) -> Array:
        """Returns which of the last `remembered` rows were valid."""
        recent = np.zeros(0, bool)
        step = min(max(_BYTES_AT_ONCE // self.size, 256), _BEATS_AT_ONCE)
        for start in range(0, len(clocks), step):
            data = pack(clocks[start : start + step], self.subject.input_slots)
            places = self._places(len(data))
            valid = np.zeros(places[-1] + 1, bool)
            valid[places] = True
            control = valid * np.uint8(VALID)
            if (beats := self.subject.beats) > 1:
                control[places[(-1 - start) % beats :: beats]] |= LAST
            if self.random and self.subject.queue_depth:
                kinds = self.random.integers(4, size=len(valid) // 100 + 1)
                control = control + STALLS * np.repeat(kinds, 100)[: len(valid)]
            self._write(control, data, places)
            recent = np.concatenate([recent, valid[-remembered:]])[-remembered:]
        return recent

    def _places(self, count: int) -> Array:
        """The row of each beat: stretches without a gap, others with many, and a few pauses."""
        if self.random is None:
            return np.arange(count)
        steps = np.ones((count // 32 + 1, 32), np.int64)
        choppy = np.flatnonzero(self.random.random(len(steps)) < 0.25)
        steps[choppy] += _GAPS[self.random.integers(len(_GAPS), size=(len(choppy), 32))]
        pauses = self.random.integers(count, size=1 + count // 4096)
        steps.ravel()[pauses] = min(self.subject.latency, 256) + 3
        steps[0, 0] -= 1
        return np.cumsum(steps.ravel()[:count])

    def _ignored_bytes(self, rows: int, size: int) -> Array:
        if self.random is None:
            return np.zeros((rows, size), np.uint8)
        octets = self.random.bit_generator.random_raw(rows * size // 8 + 1).view(np.uint8)
        return octets[: rows * size].reshape(rows, size)

    def _write(
        self, control: Array, data: Array | None = None, places: Array | None = None
    ) -> None:
        rows = self._ignored_bytes(len(control), 1 + self.size)
        rows[:, 0] = control
        if data is not None:
            for byte in np.flatnonzero(self.padding):
                data[:, byte] ^= rows[: len(data), 1 + byte] & self.padding[byte]
            beat = np.dtype((np.void, self.size))
            rows[:, 1:].view(beat)[:, 0][places] = data.view(beat)[:, 0]
        self.file.write(rows.data)
        self.rows += len(rows)
