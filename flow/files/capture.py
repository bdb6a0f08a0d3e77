"""What every reader gives: columns of numbers, and how to choose among them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Literal

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

Sign = Literal["signed", "unsigned"]

_LISTED = 24
_QUADRATURE = (("i", "q"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class Selection:
    """How the user wants a file read."""

    columns: Sequence[str] = ()
    records: Sequence[str] = ()
    count: int | None = 1
    """The columns that are needed; None for any number."""
    most_channels: int = 0
    """How many columns will do, if the file turns out to hold several records."""
    fields: Sequence[str] = ()
    """Of the design's input. Without a design there are none, and i and q count as one column."""
    marker: bool = False
    """Whether the last column is a trigger."""
    width: int | None = None
    """The bits of the design's input."""
    centred: bool = True
    """Whether SigMF's unsigned words are counted from their middle, or else kept as stored."""
    exact: bool = False
    """Whether decimal fractions need more precision than a double has."""
    decimal: Literal["point", "comma"] | None = None
    radix: Literal["hex", "binary", "decimal"] | None = None
    dtype: str | None = None

    @property
    def base(self) -> int | None:
        return {"binary": 2, "decimal": 10, "hex": 16, None: None}[self.radix]


@dataclass(frozen=True)
class Bits:
    """Says that a column holds a probe's or a memory's words."""

    width: int | None = None
    signed: bool | None = None
    """None where the file leaves it open, as hexadecimal does."""


@dataclass(frozen=True)
class Column:
    name: str
    values: Array
    bits: Bits | None = None
    unit: str = ""
    full_scale: float | None = None
    """The value that stands for full scale, in a format that has one."""
    rows: Array | None = None
    """The file's row for each value, if only some rows were taken."""

    def at(self, rows: Array, prefix: str = "") -> Column:
        return replace(self, name=prefix + self.name, values=self.values[rows], rows=rows)


@dataclass(frozen=True)
class Axis:
    """A time or an index that stands beside the samples."""

    name: str
    values: Array
    seconds: float | None = None
    """The seconds in its unit: None for an index, and 0 for a date or a time of day."""

    @property
    def is_broken(self) -> bool:
        return bool((self.values[1:] <= self.values[:-1]).any())


@dataclass(frozen=True)
class Capture:
    kind: str
    """The format's name."""
    columns: list[Column]
    left: list[str] = field(default_factory=list)
    """The file's other columns."""
    place: Callable[[int], str] = "sample {}".format
    """Where a row stands in the file."""
    interval: float | None = None
    """The seconds between samples, if the file says."""
    notes: list[str] = field(default_factory=list)
    """What was decided in reading it."""
    warnings: list[str] = field(default_factory=list)
    axes: list[Axis] = field(default_factory=list)
    tags: dict[str, list[str]] = field(default_factory=dict)
    """The columns that may name each row's record. They are read only if an axis is broken."""
    later_starts: Sequence[int] = ()
    """The rows at which the file says that a further segment begins."""

    @property
    def length(self) -> int:
        return len(self.columns[0].values)

    def describe(self, path: str, how: str) -> str:
        """One line on what was read. `how` says what the numbers were taken for."""
        names = listing([column.name for column in self.columns], 8)
        parts = [f"Read {self.length} samples of {names} from {path}"]
        parts[0] += f" ({self.kind}) as {how}"
        if self.left:
            are_long = sum(map(len, self.left[:8])) > 160
            parts.append(f"left out {listing(self.left, 3 if are_long else 8)}")
        return "; ".join(dict.fromkeys(parts + self.notes))

    def locate(self, column: Column, row: int) -> str:
        row = row if column.rows is None else int(column.rows[row])
        return f"{self.place(row)}, column {column.name!r}"


def listing(names: Sequence[str], most: int = _LISTED) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def told_apart(names: Sequence[str]) -> list[str]:
    """Put its number before each name that comes more than once."""
    uses = Counter(names)
    return [f"{number}/{name}" if uses[name] > 1 else name for number, name in enumerate(names)]


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The names that are `wanted`: as written, or else in any case, or by the end of their path."""

    def bare(name: str) -> str:
        return "/" + name.strip().replace("|", "/").strip("/").casefold()

    for matches in (
        lambda name: name == wanted,
        lambda name: bare(name) == bare(wanted),
        lambda name: bare(name).endswith(bare(wanted)),
        lambda name: bare(name.rsplit("[", 1)[0].partition(" (")[0]).endswith(bare(wanted)),
    ):
        if found := [index for index, name in enumerate(names) if matches(name)]:
            return found
    return []


def find(wanted: str, names: Sequence[str]) -> int:
    """The index of the one name that matches, or else the number that `wanted` is."""
    found = matching(wanted, names)
    if len(found) > 1:
        raise InputError(f"--column {wanted!r} could mean {listing([names[i] for i in found])}")
    if found:
        return found[0]
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 9 and int(wanted) < len(names):
        return int(wanted)
    nearest = "".join(f"; did you mean {name!r}?" for name in get_close_matches(wanted, names, 1))
    raise InputError(f"it has no column {wanted!r}, only {listing(names)}{nearest}")


def field_order(names: Sequence[str], request: Selection) -> list[int] | None:
    """The order of `names` in which they are the input's fields, if that is what they are."""
    ends = [name.rpartition("/")[2].casefold() for name in names]
    own = tuple(name.casefold() for name in request.fields)
    for fields in _QUADRATURE if own in ((), _QUADRATURE[0]) else [own]:
        if len(fields) > 1 and sorted(ends) == sorted(fields):
            return [ends.index(name) for name in fields]
    return None


def require_count(names: Sequence[str], request: Selection, hint: str = "") -> None:
    if request.count in (None, len(names)) or (not request.fields and field_order(names, request)):
        return
    needed = f"{request.count} column{' is' if request.count == 1 else 's are'} needed"
    if request.columns:
        raise InputError(f"{needed}, and --column gives {len(names)}: {listing(names)}")
    if len(names) < (request.count or 0):
        raise InputError(f"{needed}, and it has {len(names)}: {listing(names)}{hint}")
    raise InputError(f"{needed}; choose with --column among {listing(names)}{hint}")


def real_columns(columns: Sequence[Column], request: Selection) -> list[Column]:
    """As many columns as are needed, with each complex one as its `i` and its `q`."""
    if not request.fields:
        require_count([column.name for column in columns], request)
    several = sum(column.values.dtype.kind == "c" for column in columns) > 1
    found = []
    for column in columns:
        if column.values.dtype.kind != "c":
            found.append(column)
            continue
        if len(request.fields) not in (0, 2):
            raise InputError(
                f"{column.name!r} is complex, which needs an input with two fields, i and q; or "
                f"take one part, with --column {column.name}.i"
            )
        parts = {"i": column.values.real, "q": column.values.imag}
        for part in "qi" if tuple(request.fields) == ("q", "i") else "iq":
            name = f"{column.name}.{part}" if several else part
            found.append(replace(column, name=name, values=parts[part]))
    if request.fields:
        require_count([column.name for column in found], request)
    return found


def split_part(wanted: str, names: Sequence[str]) -> tuple[str, str]:
    """`NAME.i` and `NAME.q` as the name and the part, unless a column is called just that."""
    name, _, part = wanted.rpartition(".")
    return (name, part) if part in ("i", "q") and not matching(wanted, names) else (wanted, "")


def part_of(column: Column, part: str) -> Column:
    if not part:
        return column
    if column.values.dtype.kind != "c":
        raise InputError(f"{column.name!r} is not complex, so it has no part {part!r}")
    values = column.values.real if part == "i" else column.values.imag
    return replace(column, name=f"{column.name}.{part}", values=values)


def from_channels(
    kind: str,
    samples: Array,
    request: Selection,
    *,
    rate: float | None = None,
    full_scale: float | None = None,
) -> Capture:
    """The chosen columns of an array with a row for each sample. They are known by number."""
    if not samples.size:
        raise InputError("it holds no samples")
    names = [str(number) for number in range(samples.shape[1])]
    columns = []
    for wanted in request.columns or names:
        name, part = split_part(wanted, names)
        number = find(name or "0", names)
        column = Column(names[number], samples[:, number], full_scale=full_scale)
        columns.append(part_of(column, part))
    taken = {column.name.partition(".")[0] for column in columns}
    left = [name for name in names if name not in taken]
    return Capture(kind, real_columns(columns, request), left, interval=1 / rate if rate else None)
