"""Reads what the harness recorded."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..gateware.bus import Slot, total_width
from ..models.errors import ToolError
from ..models.integers import Array
from .packing import unpack

_BYTES_AT_ONCE = 1 << 21
_UNKNOWN = 16
_DIGITS = np.full(256, _UNKNOWN, np.uint8)
_DIGITS[list(b"0123456789abcdef")] = range(16)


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
    def __init__(self, file: BinaryIO, slots: list[Slot]) -> None:
        self.file, self.slots = file, slots
        self.line = 10 + total_width(slots) // 4 + 1

    def until(self, last_row: int) -> Results | None:
        """Some more results, none later than `last_row`; None when there are no more."""
        start = self.file.tell()
        text = self.file.read(max(_BYTES_AT_ONCE // self.line, 1) * self.line)
        characters = np.frombuffer(text, np.uint8)
        if len(text) % self.line or (characters[self.line - 1 :: self.line] != ord("\n")).any():
            raise ToolError("the simulator's trace is cut short; is the temporary folder full?")
        digits = _DIGITS.take(characters).reshape(-1, self.line)[:, :-1]
        octets = np.ascontiguousarray(digits[:, ::2] << 4 | digits[:, 1::2] & 15)
        rows = octets[:, :4].copy().view(">u4").ravel()
        count = int(np.searchsorted(rows, last_row, side="right"))
        self.file.seek(start + count * self.line)
        if not count:
            return None
        words = unpack(octets[:count, 5:], self.slots)
        unknown, handshake = np.zeros(words.shape, bool), np.zeros(count, bool)
        if digits[:count].max() == _UNKNOWN:
            bad = digits[:count] == _UNKNOWN
            handshake = bad[:, 8:10].any(axis=1)
            unknown = unpack((bad[:, 10::2] | bad[:, 11::2]).astype(np.uint8), self.slots) != 0
        return Results(rows[:count], words, unknown, handshake)
