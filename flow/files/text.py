"""Opens text however it was saved."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from beamdsp.models.errors import InputError, located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileWarning(UserWarning):
    """A file was read, but perhaps not as it was meant."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Errors raised inside name `path`, and the system's become clear ones."""
    with located(path):
        try:
            yield
        except OSError as error:
            raise InputError(error.strerror or str(error)) from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if start[offset::2].count(0) > len(start) // 3 and not start[1 - offset :: 2].count(0):
                return encoding
        raise InputError("it is not text; for raw binary samples, state their type with --dtype")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # digits are the same in every code page, so only labels can suffer
    return "utf-8"


def open_text(path: Path) -> TextIO:
    """Any line end reads as a newline."""
    with path.open("rb") as file:
        encoding = _encoding(file.read(1 << 16))
    return path.open(encoding=encoding, errors="replace")


def read_text(path: Path, limit: int = 1 << 26) -> str:
    with reading(path), open_text(path) as file:
        text = file.read(limit + 1)
        if len(text) > limit:
            raise InputError(f"it is larger than {limit >> 20} MB, too large for this kind of file")
    return text
