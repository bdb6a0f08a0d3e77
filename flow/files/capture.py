"""What every reader gives: columns of numbers, and how to choose among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_LISTED = 24


@dataclass(frozen=True)
class Request:
    """How the user wants a file read."""

    columns: Sequence[str] = ()
    count: int | None = 1
    """The columns that are needed; None for any number."""
    fields: Sequence[str] = ()
    marker: bool = False
    """Whether the last column is a trigger."""
    exact: bool = False
    """Whether decimal fractions need more precision than a double has."""
    decimal: Literal["point", "comma"] | None = None
    radix: Literal["hex", "binary", "decimal"] | None = None
    dtype: str | None = None


@dataclass(frozen=True)
class Column:
    name: str
    values: Array
    pattern_bits: int | None = None
    """If the values are a probe's bits, not numbers with a sign: its width, or 0 if unknown."""


@dataclass(frozen=True)
class Capture:
    columns: list[Column]
    place: Callable[[int], str] = "sample {}".format
    """Where a row stands in the file."""
    interval: float | None = None
    """The seconds between samples, if the file says."""
    warnings: list[str] = field(default_factory=list)


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def find(wanted: str, names: Sequence[str]) -> int:
    """The index of a name: as written, or in any case, or by the end of its path, or by number."""

    def bare(name: str) -> str:
        return name.strip().strip("/").casefold()

    for matches in (
        lambda name: name == wanted,
        lambda name: bare(name) == bare(wanted),
        lambda name: f"/{bare(name)}".endswith(f"/{bare(wanted)}"),
        lambda name: f"/{bare(name).partition('[')[0].partition(' (')[0]}".endswith(
            f"/{bare(wanted)}"
        ),
    ):
        found = [index for index, name in enumerate(names) if matches(name)]
        if len(found) > 1:
            raise InputError(f"--column {wanted!r} could mean {listing([names[i] for i in found])}")
        if found:
            return found[0]
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 9 and int(wanted) < len(names):
        return int(wanted)
    nearest = "".join(f"; did you mean {name!r}?" for name in get_close_matches(wanted, names, 1))
    raise InputError(f"it has no column {wanted!r}, only {listing(names)}{nearest}")


def require_count(names: Sequence[str], request: Request, hint: str = "") -> None:
    if request.count in (None, len(names)):
        return
    needed = f"{request.count} column{' is' if request.count == 1 else 's are'} needed"
    if request.columns:
        raise InputError(f"{needed}, and --column gives {len(names)}: {listing(names)}")
    if len(names) < (request.count or 0):
        raise InputError(f"{needed}, and it has {len(names)}: {listing(names)}")
    raise InputError(f"{needed}; choose with --column among {listing(names)}{hint}")
