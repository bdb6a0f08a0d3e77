"""Reads the body of a text table.

NumPy parses plain numbers: the whole file if it can, or else a stretch at a time. A stretch that it
refuses goes cell by cell, which understands more and can say what is wrong.
"""

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from beamdsp.files.numerals import parse_column, parse_number
from beamdsp.files.tables.layout import SPACES, Layout, Row, is_remark, split_rows
from beamdsp.files.text import open_text
from beamdsp.models.chain.conversion import DOUBLE_BITS
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.integers import Array

_CHARACTERS_AT_ONCE = 1 << 17
# NumPy would unpack a file with such a name, whatever it holds.
_COMPRESSED = (".gz", ".bz2", ".xz", ".lzma")


@dataclass(frozen=True)
class Body:
    values: dict[int, Array]
    """By column."""
    place: Callable[[int], str]
    """Where a row stands in the file."""
    gaps: list[int] = field(default_factory=list)
    """The lines that the instrument marked as holding no sample."""
    inner_gaps: list[int] = field(default_factory=list)
    """Those of them that lie between samples."""

    @property
    def length(self) -> int:
        return len(next(iter(self.values.values())))


@dataclass(frozen=True)
class BodyReader:
    layout: Layout
    columns: list[int]
    mark: str
    exact: bool
    axes: Sequence[int] = ()
    """Columns that only put the samples in order, so that a damaged cell there is just a NaN."""

    @property
    def _all(self) -> list[int]:
        return [*self.columns, *self.axes]

    def read(self, path: Path) -> Body:
        with open_text(path) as file:
            start = "".join(islice(file, self.layout.first_line - 1, self.layout.first_line))
            if self.mark == "." and path.suffix not in _COMPRESSED:
                options = {"skiprows": self.layout.first_line - 1, "encoding": file.encoding}
                if values := self._by_numpy(str(path.absolute()), start, **options):
                    by_column = dict(zip(self._all, values, strict=True))
                    return Body(by_column, lambda row: self._find(path, row))
            return self._in_stretches(_stretches(start, file))

    def texts(self, path: Path, columns: Sequence[int], length: int) -> list[list[str]]:
        """Return the cells of each of `columns` as they stand, for the `length` samples."""
        layout = self.layout
        with suppress(ValueError, TypeError), open_text(path) as file:
            table = np.loadtxt(
                file,
                object,
                comments=None,
                delimiter=None if layout.separator == SPACES else layout.separator,
                skiprows=layout.first_line - 1,
                usecols=columns,
                ndmin=2,
                quotechar='"',
            )
            if len(table) == length:
                return [[cell.strip(' "') for cell in cells] for cells in table.T.tolist()]
        found: list[list[str]] = [[] for _ in columns]
        with open_text(path) as file:
            start = "".join(islice(file, layout.first_line - 1, layout.first_line))
            for text in _stretches(start, file):
                rows = self._sample_rows(text, layout.first_line, [])
                for own, k in zip(found, columns, strict=True):
                    own += [cells[k].strip() if k < len(cells) else "" for _, cells in rows]
        return found

    def _find(self, path: Path, row: int) -> str:
        """Lines are counted only when a message needs one."""
        first = self.layout.first_line
        # What was unpacked is gone by then.
        with suppress(OSError, StopIteration), open_text(path) as file:
            filled = (n for n, line in enumerate(file, 1) if n >= first and line.strip())
            return f"line {next(islice(filled, row, None))}"
        return f"sample {row}"

    def _in_stretches(self, stretches: Iterator[str]) -> Body:
        parts, line, gaps = [], self.layout.first_line, list[int]()
        numbers: list[Sequence[int]] = []
        for text in stretches:
            texts = text.replace(self.mark, ".").split("\n")[:-1]
            is_plain = self.mark == "." or "." not in text
            values = self._by_numpy(texts, next(filter(None, texts), "")) if is_plain else None
            lines: Sequence[int] = range(line, line + len(texts))
            if values and len(values[0]) < len(lines):
                lines = [n for n, row in enumerate(texts, line) if row.strip()]
            if not values or len(values[0]) != len(lines):
                rows = self._sample_rows(text, line, gaps)
                lines = [number for number, _ in rows]
                values = [self._by_cells(rows, column) for column in self.columns]
                values += [self._axis_by_cells(rows, column) for column in self.axes]
            if lines:
                numbers.append(lines)
                parts.append(values)
            line += len(texts)
        if not parts:
            raise InputError(f"line {line - 1}: it ends without a row of numbers")
        starts = [0, *accumulate(map(len, numbers))]

        def place(row: int) -> str:
            stretch = bisect_right(starts, row) - 1
            return f"line {numbers[stretch][row - starts[stretch]]}"

        joined = dict(zip(self._all, map(_joined, zip(*parts, strict=True)), strict=True))
        return Body(joined, place, gaps, [n for n in gaps if numbers[0][0] < n < numbers[-1][-1]])

    def _by_numpy(self, source: str | list[str], row: str, **options: Any) -> list[Array] | None:
        """What the cells would give, or else None. `row` shows how many cells a row has."""
        layout = self.layout
        if self.mark == layout.separator or any(layout.base(k) != 10 for k in self._all):
            return None
        separator = None if layout.separator == SPACES else layout.separator
        count = max(len(row.split(separator)), layout.width)
        axes = {k: np.int64 if self._is_long(k) else np.float64 for k in self.axes}
        for kind in (np.int64,) if self.exact else (np.int64, np.float64):
            # Of the other columns one character is kept, which shows if a cell is empty.
            kinds = axes | dict.fromkeys(self.columns, kind)
            cells = [(str(k), kinds.get(k, "U1")) for k in range(count)]
            # Older NumPy only warns when it cuts a fraction down to an integer.
            with suppress(ValueError, TypeError, Warning), warnings.catch_warnings(action="error"):
                dtype = np.dtype(cells, align=True)
                table = np.loadtxt(
                    source, dtype, None, separator, ndmin=1, quotechar='"', **options
                )
                return [table[str(k)] for k in self._all] if self._is_plain(table) else None
        return None

    def _is_long(self, column: int) -> bool:
        """Whether the column has more digits than a double, as nanoseconds since 1970 do."""
        first = self.layout.sample[0][1]
        return any(cell.isdigit() and len(cell) > 15 for cell in first[column : column + 1])

    def _is_plain(self, table: Array) -> bool:
        """Whether no row is ragged or a comment, and doubles hold every value."""
        for k, name in enumerate(table.dtype.names or ()):
            cells = table[name]
            if k in self.axes:
                continue
            if cells.dtype.kind != "U":
                limit = 1 << DOUBLE_BITS
                if cells.dtype.kind == "f" and not -limit < cells.min() <= cells.max() < limit:
                    return False
                continue
            characters = cells.view(np.uint32)
            if k >= self.layout.width and characters.any():
                return False
            if k == self.layout.numeric[-1] and not characters.all():
                return False
            if k == 0 and any((characters == ord(sign)).any() for sign in "#%/"):
                return False
        return True

    def _sample_rows(self, text: str, first_line: int, gaps: list[int]) -> list[Row]:
        layout, rows = self.layout, []
        lines = ("\n" if is_remark(line) else line + "\n" for line in text.split("\n"))
        most = max(layout.width, len(layout.preamble[-1]) if layout.preamble else 0)
        for line, cells in split_rows(lines, layout.separator, first_line):
            chosen = (cells[k].strip() if k < len(cells) else "" for k in self.columns)
            if layout.gap and all(map(layout.gap.fullmatch, chosen)):
                gaps.append(line)
            elif layout.numeric[-1] < len(cells) <= most:
                rows.append((line, cells))
            else:
                raise InputError(
                    f"line {line}: it has {counted(len(cells), 'value')} where the other rows have "
                    f"{layout.width}; the rows are ragged, or the file is cut off"
                )
        return rows

    def _by_cells(self, rows: list[Row], column: int) -> Array:
        def place(row: int) -> str:
            return f"line {rows[row][0]}, column {self.layout.names[column] or str(column)!r}"

        cells = [cells[column] for _, cells in rows]
        return parse_column(cells, place, self.mark, self.layout.base(column), exact=self.exact)

    def _axis_by_cells(self, rows: list[Row], column: int) -> Array:
        cells, base = [cells[column] for _, cells in rows], self.layout.base(column)
        with suppress(InputError, OverflowError):
            values = parse_column(cells, str, self.mark, base, exact=False)
            return values if values.dtype.kind == "i" else values.real.astype(float)
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            with suppress(InputError, OverflowError):
                values[row] = parse_number(cell, self.mark, base)
        return values


def _stretches(head: str, file: TextIO) -> Iterator[str]:
    """Whole lines, each with its end."""
    text = head
    while text:
        yield text if text.endswith("\n") else text + "\n"
        text = file.read(_CHARACTERS_AT_ONCE) + file.readline()


def _joined(parts: Sequence[Array]) -> Array:
    """Without rounding long integers to the type of their neighbours."""
    kinds = {part.dtype.kind for part in parts}
    if "c" in kinds:
        return np.concatenate([part.astype(complex) for part in parts])
    whole = (part for part in parts if part.dtype.kind == "i")
    if len(kinds) > 1 and any(np.abs(part).max() >= 1 << DOUBLE_BITS for part in whole):
        return np.concatenate(parts, dtype=object)
    return np.concatenate(parts)
