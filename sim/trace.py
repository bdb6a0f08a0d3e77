"""Reads what the harness recorded."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from beamdsp.gateware.interface.slots import Slot, total_width
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.packing import unpack

_BYTES_AT_ONCE = 1 << 18
_ROW_MASK = (1 << 30) - 1


@dataclass(frozen=True)
class Results:
    """What the core gave, with a row for each clock that had a result."""

    rows: Array
    words: Array
    """A column for each slot."""
    unknown: Array
    """Like `words`: whether any bit was X or Z."""
    unknown_handshake: Array


class Trace:
    def __init__(self, file: BinaryIO, slots: list[Slot], *, four_state: bool) -> None:
        """With `four_state`, each word of the file is followed by its X and Z bits."""
        self.file, self.slots = file, slots
        self.shape = 1 + -(-total_width(slots) // 32), 2 if four_state else 1
        self.entry_bytes = 4 * self.shape[0] * self.shape[1]

    def until(self, last_row: int) -> Results | None:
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
        words = self._words(entries[:count, :, 0])
        unknown, handshake = np.zeros(words.shape, bool), np.zeros(count, bool)
        if entries[:count, :, 1:].any():
            unknown, handshake = self._words(entries[:count, :, 1]) != 0, entries[:count, 0, 1] != 0
        return Results(rows[:count], words, unknown, handshake)

    def _words(self, entries: Array) -> Array:
        return unpack(np.ascontiguousarray(entries).view(np.uint8), self.slots, first_byte=4)
