"""Arrays of exact integers: int64 where a bound shows that it is enough, else Python's own."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = type[Any]

# One bit is spare, so that adding a rounding bias or a second such value cannot overflow.
NATIVE_BITS = 62


class Ranged(Protocol):
    """The codes of a word or of an expression lie from `low` to `high`."""

    @property
    def low(self) -> int: ...

    @property
    def high(self) -> int: ...


def is_native(*magnitudes: int) -> bool:
    return all(abs(magnitude) < 1 << NATIVE_BITS for magnitude in magnitudes)


def integer_type(*magnitudes: int) -> DType:
    """The dtype that is exact for values as large as `magnitudes`."""
    return np.int64 if is_native(*magnitudes) else object
