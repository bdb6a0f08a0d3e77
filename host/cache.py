"""Builds, cached by their content. Several processes may share the cache."""

import fcntl
import hashlib
import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from beamdsp.models.errors import ToolError

_SEAL = "sha256"


def cache_root() -> Path:
    if chosen := os.environ.get("BEAMDSP_CACHE"):
        return Path(chosen).absolute()
    with suppress(OSError, RuntimeError):  # the second is for a user without a home
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "beamdsp")
        usual.mkdir(parents=True, exist_ok=True)
        if os.access(usual, os.W_OK):
            return usual.absolute()
    return Path(_for_this_run().name)


@cache
def _for_this_run() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="beamdsp-cache-", ignore_cleanup_errors=True)


def cached(kind: str, ingredients: list[object], build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills, built anew only if `ingredients` changed or it is damaged."""
    # A tool has the same name and version on machines that cannot run each other's programs.
    machine = platform.system(), platform.machine(), platform.libc_ver()
    key = hashlib.sha256(repr([machine, ingredients]).encode()).hexdigest()[:32]
    entry = cache_root() / kind / key
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with open(entry.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_whole(entry):
                # Under the lock, a partial build of this entry can only be a killed one's.
                for remains in (entry, *entry.parent.glob(f"{key}.partial-*")):
                    shutil.rmtree(remains, ignore_errors=True)
                with tempfile.TemporaryDirectory("", f"{key}.partial-", entry.parent) as scratch:
                    folder = Path(scratch, "build")
                    folder.mkdir()
                    build(folder)
                    (folder / _SEAL).write_text(_digest(folder))
                    folder.rename(entry)
    except OSError as error:
        raise ToolError(
            f"cannot build in the cache {cache_root()}: {error.strerror}; "
            "set BEAMDSP_CACHE to a folder with room that you can write to"
        ) from None
    return entry


def _is_whole(entry: Path) -> bool:
    seal = entry / _SEAL
    return seal.is_file() and seal.read_bytes() == _digest(entry).encode()


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path.name != _SEAL and path.is_file():
            with path.open("rb") as file:
                digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
