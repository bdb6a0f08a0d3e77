"""Compiles a kernel when it is first used."""

from collections.abc import Callable
from functools import cache
from typing import Any

from beamdsp.models.fixed.integers import DType


def kernel(function: Callable[..., Any], dtype: DType) -> Callable[..., Any]:
    """`function` compiled for machine integers, or as it stands for Python integers."""
    return function if dtype is object else _compiled(function)


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba takes half a second to load, which `check` and `generate` need not spend.
    from beamdsp.models.kernels.intrinsics import compiled

    return compiled(function)
