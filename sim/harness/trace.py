"""Reads what the harness recorded."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.sim.harness.packing import unpack
from beamdsp.sim.subject import Subject

_BYTES_AT_ONCE = 1 << 18
_ROW_MASK, _GIVES, _FIRED = (1 << 30) - 1, 1 << 30, 0xFFFF


@dataclass(frozen=True)
class Results:
    """What the core gave, with a row for each clock that had a result."""

    rows: Array
    words: Array
    """A column for each slot."""
    unknown: Array
    """Like `words`: whether any bit was X or Z."""
    lasts: Array


@dataclass(frozen=True)
class Stretch:
    results: dict[str, Results]
    wrong_handshakes: Array
    """The rows with an X or a Z in a handshake, or with no s_axis_tready after a reset."""


class Trace:
    def __init__(self, file: BinaryIO, subject: Subject, *, four_state: bool) -> None:
        """With `four_state`, each word of the file is followed by its X and Z bits."""
        self.file, self.subject = file, subject
        self.shape = 1 + -(-subject.result_places[-1] // 32), 2 if four_state else 1
        self.entry_bytes = 4 * self.shape[0] * self.shape[1]

    def until(self, last_row: int) -> Stretch | None:
        """Some more results, none later than `last_row`; None when there are no more."""
        start = self.file.tell()
        data = self.file.read(max(_BYTES_AT_ONCE // self.entry_bytes, 256) * self.entry_bytes)
        # The simulator may still be writing the last entry.
        whole = len(data) // self.entry_bytes * self.entry_bytes
        entries = np.frombuffer(data, "<u4", whole // 4).reshape(-1, *self.shape)
        rows = entries[:, 0, 0] & _ROW_MASK
        count = int(np.searchsorted(rows, np.uint32(last_row), side="right"))
        self.file.seek(start + count * self.entry_bytes)
        if not count:
            return None
        entries, rows, subject = entries[:count], rows[:count], self.subject
        wrong = entries[:, 0, 0] & _GIVES == 0
        if entries[:, :2, 1:].any():
            marks = entries[:, 1, 1] & _FIRED if subject.has_marks else 0
            wrong |= (entries[:, 0, 1] | marks) != 0
        places = zip(subject.outputs, subject.result_places, strict=False)
        results = {
            stream: self._results(entries, rows, number, stream, 4 + place // 8)
            for number, (stream, place) in enumerate(places)
        }
        return Stretch(results, rows[wrong])

    def _results(self, entries: Array, rows: Array, number: int, stream: str, byte: int) -> Results:
        slots, beats = self.subject.outputs[stream], self.subject.output_timings[stream].beats

        def words(plane: int) -> Array:
            return unpack(np.ascontiguousarray(entries[:, :, plane]).view(np.uint8), slots, byte)

        if self.subject.has_marks:
            fired = entries[:, 1, 0] >> number & 1 == 1
            entries, rows = entries[fired], rows[fired]
        known = words(0)
        unknown = words(1) != 0 if entries[:, :, 1:].any() else np.zeros(known.shape, bool)
        lasts = entries[:, 1, 0] >> 16 + number & 1 if beats > 1 else rows[:0]
        return Results(rows, known, unknown, lasts)
