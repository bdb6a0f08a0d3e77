"""The samples of impulse responses, within a limit on memory.

A proof has a response from every rounding to every later block, and those of a narrow filter have a
million samples each. Only the newest are kept, and the others are made again if they are asked for.
"""

import weakref
from collections import deque
from collections.abc import Callable
from threading import Lock
from typing import Any

from beamdsp.models.fixed.integers import Array

LEAST_BYTES = 1 << 26
MOST_BYTES = 1 << 30
ALWAYS_KEPT_BYTES = 1 << 13


class Samples:
    """This is an array, which `remake` gives again."""

    def __init__(self, array: Array, remake: Callable[[], Array] | None = None) -> None:
        self.kept: Array | None = array
        self._remake = remake if array.nbytes > ALWAYS_KEPT_BYTES else None
        if self._remake:
            _newest.add(self, array.nbytes, is_again=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": None} if self._remake else vars(self)

    def get(self) -> Array:
        array = self.kept
        if array is None:
            assert self._remake
            array = self.kept = self._remake()
            _newest.add(self, array.nbytes, is_again=True)
        return array


class _Newest:
    """This drops the oldest arrays. Its room grows by each one that turns out to be needed."""

    def __init__(self) -> None:
        self.queue = deque[tuple[weakref.ref[Samples], int]]()
        self.bytes, self.room, self.lock = 0, LEAST_BYTES, Lock()

    def add(self, owner: Samples, size: int, *, is_again: bool) -> None:
        with self.lock:
            self.room += size * is_again
            self.bytes += size
            while self.queue and self.bytes > min(self.room, MOST_BYTES):
                reference, freed = self.queue.popleft()
                self.bytes -= freed
                if oldest := reference():
                    oldest.kept = None
            self.queue.append((weakref.ref(owner), size))


_newest = _Newest()
