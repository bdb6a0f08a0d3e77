"""The samples of impulse responses, within a limit on memory.

A proof has a response from every rounding to every later block, and those of a narrow filter have a
million samples each. Past the limit the oldest are dropped, and made again if they are asked for.
"""

from collections.abc import Callable
from threading import Lock
from weakref import WeakKeyDictionary

from beamdsp.models.fixed.integers import Array

MOST_BYTES = 1 << 28
ALWAYS_KEPT_BYTES = 1 << 19


class Samples:
    """An array, which `remake` gives again."""

    def __init__(self, array: Array, remake: Callable[[], Array] | None = None) -> None:
        self._kept: Array | None = None
        self._remake = remake
        if remake is None or array.nbytes <= ALWAYS_KEPT_BYTES:
            self._kept, self._remake = array, None
        else:
            _hold(self, array)

    def get(self) -> Array:
        if self._kept is not None:
            return self._kept
        array = _held.get(self)
        if array is None:
            assert self._remake
            array = self._remake()
            _hold(self, array)
        return array


_held: WeakKeyDictionary[Samples, Array] = WeakKeyDictionary()  # oldest first
_lock = Lock()


def _hold(owner: Samples, array: Array) -> None:
    with _lock:
        older = list(_held.items())
        excess = array.nbytes + sum(each.nbytes for _, each in older) - MOST_BYTES
        for key, each in older:
            if excess <= 0:
                break
            excess -= each.nbytes
            del _held[key]
        _held[owner] = array
