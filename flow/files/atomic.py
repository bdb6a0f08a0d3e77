"""Files that are written whole or not at all."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from beamdsp.models.errors import InputError

_DRAFT = re.compile(r"\..+\.(?P<writer>[0-9a-f]{8})\.part")


@contextmanager
def replacing(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Drafts to write to. They take the place of `paths` only when all are complete."""
    targets = [Path(os.path.realpath(path)) for path in paths]
    writer, claims = secrets.token_hex(4), ExitStack()
    drafts = [t.with_name(f".{t.name[:100]}.{k}.{writer}.part") for k, t in enumerate(targets)]
    made: list[Path] = []
    try:
        for path, target in zip(paths, targets, strict=True):
            if target.exists() and not target.is_file():
                raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
            for folder in reversed(target.parents):
                if not folder.is_dir():
                    with suppress(FileExistsError):
                        folder.mkdir()
                        made.append(folder)
        for folder in {target.parent for target in targets}:
            _remove_abandoned(folder)
            claims.enter_context(_claimed(_claim(folder, writer)))
        yield drafts
        for draft in drafts:
            with draft.open("rb") as file:
                os.fsync(file.fileno())  # a full disk may show only now
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
        made = []
    except OSError as error:
        place = paths[0] if len(paths) == 1 else f"to {paths[0].parent}"
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {place}: {cause}") from None
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()
        claims.close()
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()


def _claim(folder: Path, writer: str) -> Path:
    """A writer locks this file while it lives. HDF5 needs the lock of a draft for itself."""
    return folder / f".lock.{writer}.part"


@contextmanager
def _claimed(claim: Path) -> Iterator[None]:
    try:
        while True:
            with claim.open("w") as file:
                with suppress(OSError):  # where there are no locks, nobody removes drafts
                    fcntl.flock(file, fcntl.LOCK_EX)
                if claim.exists():  # until it was locked, it looked abandoned
                    yield
                    return
    finally:
        with suppress(OSError):
            claim.unlink()


def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts of writers that were killed, and leave those of writers at work."""
    for path in list(folder.glob(".*.part")):
        if draft := _DRAFT.fullmatch(path.name):
            with suppress(OSError), ExitStack() as locked:
                with suppress(FileNotFoundError):
                    claim = locked.enter_context(_claim(folder, draft["writer"]).open("r+"))
                    fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    with replacing(list(contents)) as drafts:
        for draft, content in zip(drafts, contents.values(), strict=True):
            draft.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
