"""Builds and texts are cached here by their content. Several processes may share the cache."""

import fcntl
import hashlib
import os
import platform
import shutil
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from beamdsp.models.errors import ToolError

MOST_TEXT_BYTES = 1 << 26
"""Beyond this, the texts of one kind that were used longest ago are deleted."""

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


def key_of(ingredients: list[object]) -> str:
    # A tool has the same name and version on machines that cannot run each other's programs.
    machine = platform.system(), platform.machine(), platform.libc_ver()
    return hashlib.sha256(repr([machine, ingredients]).encode()).hexdigest()[:32]


def recall(kind: str, name: str) -> str | None:
    """Give the text that was remembered under this name, unless it is gone or damaged."""
    path = cache_root() / kind / name
    try:
        seal, _, text = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if seal != _seal(name, text):
        return None
    with suppress(OSError):
        os.utime(path)
    return text.decode()


def remember(kind: str, name: str, text: str) -> None:
    """Store a text if the cache can be written. A reader sees all of it, or none."""
    folder, data = cache_root() / kind, text.encode()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{name}.partial-{uuid.uuid4().hex}"
        try:
            partial.write_bytes(_seal(name, data) + b"\n" + data)
            partial.replace(folder / name)
        finally:
            partial.unlink(missing_ok=True)
        _prune(folder)


def _seal(name: str, text: bytes) -> bytes:
    return hashlib.sha256(name.encode() + text).hexdigest().encode()


def _prune(folder: Path) -> None:
    files, room = [], MOST_TEXT_BYTES
    for path in folder.iterdir():
        with suppress(OSError):  # another process may have deleted it
            files.append((path.stat().st_mtime_ns, path.stat().st_size, path))
    for _, size, path in sorted(files, reverse=True):
        if size <= room:
            room -= size
        else:
            path.unlink(missing_ok=True)


def cached(kind: str, ingredients: list[object], build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills, built anew only if `ingredients` changed or it is damaged."""
    key = key_of(ingredients)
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
