"""Compiles a kernel when it is first used, and caches it for as long as the source is the same."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from beamdsp.models.fixed.integers import DType


def source_digest(package: Path) -> str:
    """The digest changes with any Python file in `package`, which a version number does not."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        with suppress(FileNotFoundError):  # an editable install keeps links to deleted files
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


# It is taken on import, because an upgrade may replace the files under a running program.
_MODELS = source_digest(Path(__file__).parent.parent)


def kernel(function: Callable[..., Any], dtype: DType) -> Callable[..., Any]:
    """`function` compiled for machine integers, or as it stands for Python integers."""
    return function if dtype is object else _compiled(function)


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba takes half a second to load, which `check` and `generate` need not spend.
    from numba import njit

    import beamdsp.models.kernels.intrinsics  # noqa: F401  # it teaches Numba what kernels call

    # Numba watches only a kernel's own file, and not what it inlines. It caches by this name.
    function.__qualname__ = f"{function.__name__}_{_MODELS}"
    try:
        compiled = njit(cache=True, nogil=True)(function)
    except RuntimeError:  # Numba found no folder that it may write to
        return njit(nogil=True)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        _remove_stale(Path(compiled.stats.cache_path))
    return compiled


def _remove_stale(folder: Path) -> None:
    for path in folder.glob("*.nb[ci]"):
        if _MODELS not in path.name:
            with suppress(OSError):
                path.unlink()
