"""Files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from beamdsp.models.errors import InputError


@contextmanager
def replacing(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Drafts to write to. They take the place of `paths` only when all are complete."""
    targets = [Path(os.path.realpath(path)) for path in paths]
    drafts = [t.with_name(f".{t.name[:100]}.{secrets.token_hex(4)}.part") for t in targets]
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
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    with replacing(list(contents)) as drafts:
        for draft, content in zip(drafts, contents.values(), strict=True):
            draft.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
