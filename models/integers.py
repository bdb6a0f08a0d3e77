"""Arrays of exact integers: int64 where a bound shows that it is enough, else Python's own."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = type[Any]

# One bit is spare, so that adding a rounding bias or a second such value cannot overflow.
NATIVE_BITS = 62


def is_native(*magnitudes: int) -> bool:
    return all(abs(magnitude) < 1 << NATIVE_BITS for magnitude in magnitudes)


def integer_type(*magnitudes: int) -> DType:
    """The dtype that is exact for values as large as `magnitudes`."""
    return np.int64 if is_native(*magnitudes) else object


def kernel(function: Callable[..., Any], dtype: DType) -> Callable[..., Any]:
    """`function` compiled for machine integers, or as it stands for Python integers."""
    return function if dtype is object else _compiled(function)


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba  # takes half a second, which `check` and `generate` need not spend

    from . import int128  # noqa: F401  (registers the compiled forms of the functions below)

    return numba.njit(cache=True, nogil=True)(function)


def divide_products(left: tuple[int, ...], right: tuple[int, ...], shift: int) -> tuple[int, int]:
    """The quotient and remainder of Σ left[k] right[k] by 2**shift.

    Compiled, the sum has 128 bits; each operand and both results must be native.
    """
    total = sum(map(int.__mul__, left, right))
    return total >> shift, total & ((1 << shift) - 1)


def fused_multiply_add(a: float, b: float, c: float) -> float:
    """a b + c with one rounding. Compiled, it is one instruction."""
    return float(Fraction(a) * Fraction(b) + Fraction(c))
