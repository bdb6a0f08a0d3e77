"""Reads the body of a text table, a stretch at a time.

NumPy parses a stretch of plain numbers. Any other stretch goes cell by cell, which understands more
and can say what is wrong.
"""

import warnings
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from beamdsp.files.layout import SPACES, Layout, Row, is_comment, split_rows
from beamdsp.files.numerals import parse_column
from beamdsp.models.chain.conversion import DOUBLE_BITS
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.integers import Array

_CHARACTERS_AT_ONCE = 1 << 17


@dataclass
class Body:
    values: dict[int, Array] = field(default_factory=dict)
    """By column."""
    length: int = 0
    gaps: list[int] = field(default_factory=list)
    """The lines that the instrument marked as holding no sample."""
    _starts: list[int] = field(default_factory=list)
    _lines: list[Sequence[int]] = field(default_factory=list)

    def extend(self, lines: Sequence[int]) -> None:
        self._starts.append(self.length)
        self._lines.append(lines)
        self.length += len(lines)

    def line(self, row: int) -> int:
        stretch = bisect_right(self._starts, row) - 1
        return self._lines[stretch][row - self._starts[stretch]]


def read_body(
    head: str, file: TextIO, layout: Layout, columns: list[int], mark: str, exact: bool
) -> Body:
    """`head` runs from the first row of data to where `file` goes on."""
    body, parts, line = Body(), [], layout.first_line
    quick = _QuickParser(layout, columns, mark, exact)
    for text in _stretches(head, file):
        count = text.count("\n")
        lines: Sequence[int] = range(line, line + count)
        values = quick.parse(text, count)
        if values is not None and len(values[0]) < count:
            lines = [n for n, row in enumerate(text.split("\n"), line) if row.strip()]
        if values is None or len(values[0]) != len(lines):
            rows = _sample_rows(text, line, layout, columns, body.gaps)
            lines = [number for number, _ in rows]
            values = [_parse(rows, layout, k, mark, exact) for k in columns]
        if lines:
            body.extend(lines)
            parts.append(values)
        line += count
    if not parts:
        raise InputError(f"line {line - 1}: it ends without a row of numbers")
    body.values = dict(zip(columns, map(_joined, zip(*parts, strict=True)), strict=True))
    return body


def _stretches(head: str, file: TextIO) -> Iterator[str]:
    """Whole lines, each with its end."""
    text = head
    while text:
        yield text if text.endswith("\n") else text + "\n"
        text = file.read(_CHARACTERS_AT_ONCE) + file.readline()


def _joined(parts: Sequence[Array]) -> Array:
    """Without rounding long integers to the type of their neighbours."""
    if len({part.dtype for part in parts}) > 1 and not any(p.dtype.kind == "c" for p in parts):
        wide = (np.abs(part).max() >= 1 << DOUBLE_BITS for part in parts if part.dtype.kind == "i")
        if any(wide):
            return np.concatenate(parts, dtype=object)
    return np.concatenate(parts)


def _sample_rows(
    text: str, first_line: int, layout: Layout, columns: list[int], gaps: list[int]
) -> list[Row]:
    lines = ("\n" if is_comment(line) else line + "\n" for line in text.split("\n"))
    most = max(layout.width, len(layout.preamble[-1]) if layout.preamble else 0)
    rows = []
    for line, cells in split_rows(lines, layout.separator, first_line):
        chosen = (cells[k].strip() if k < len(cells) else "" for k in columns)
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


def _parse(rows: list[Row], layout: Layout, column: int, mark: str, exact: bool) -> Array:
    def place(row: int) -> str:
        return f"line {rows[row][0]}, column {layout.names[column] or str(column)!r}"

    cells = [cells[column] for _, cells in rows]
    return parse_column(cells, place, mark, layout.base(column), exact=exact)


class _QuickParser:
    """Gives what the cells would give, or else None."""

    def __init__(self, layout: Layout, columns: list[int], mark: str, exact: bool) -> None:
        self.layout, self.columns, self.mark = layout, columns, mark
        self.separator = None if layout.separator == SPACES else layout.separator
        self.types: list[type] = [np.int64] if exact else [np.int64, np.float64]
        if any(layout.base(k) != 10 for k in columns) or (mark, self.separator) == (",", ","):
            self.types = []
        self.other_bytes = bytes(set(range(256)) - set(f"{layout.separator}\n".encode()))

    def parse(self, text: str, lines: int) -> list[Array] | None:
        if self.mark == ",":
            if "." in text:
                return None
            text = text.replace(",", ".")
        for kind in self.types:
            try:
                # Older NumPy only warns when it cuts a fraction down to an integer.
                with warnings.catch_warnings(action="error"):
                    values = self._as_one_row(text, lines, kind) or self._by_rows(text, kind)
            except (ValueError, TypeError, OverflowError, Warning):
                continue
            limit = 1 << DOUBLE_BITS
            if kind is np.float64:
                self.types = [kind]
                if not all(-limit < part.min() and part.max() < limit for part in values):
                    return None
            return values
        return None

    def _load(self, lines: list[str], dtype: Any) -> Array:
        return np.loadtxt(lines, dtype, None, self.separator, ndmin=1, quotechar='"')

    def _as_one_row(self, text: str, lines: int, kind: type) -> list[Array] | None:
        """Where every column is wanted, this saves NumPy's work on each line."""
        width = self.layout.width
        if not self.separator or len(self.columns) < width or '"' in text:
            return None
        if width == 1:
            is_regular = self.separator not in text and "\n\n" not in text and text[0] != "\n"
        else:
            skeleton = text.encode().translate(None, self.other_bytes)
            is_regular = skeleton == f"{self.separator * (width - 1)}\n".encode() * lines
        if not is_regular:
            return None
        table = self._load([text[:-1].replace("\n", self.separator)], kind).reshape(-1, width)
        return [table[:, k] for k in self.columns]

    def _by_rows(self, text: str, kind: type) -> list[Array]:
        """Of the other columns, it keeps one character: enough to see which cells are empty."""
        lines, layout = text.split("\n"), self.layout
        count = max(len(text.lstrip("\n").partition("\n")[0].split(self.separator)), layout.width)
        table = self._load(
            lines, [(str(k), kind if k in self.columns else "U1") for k in range(count)]
        )
        last = layout.numeric[-1]
        is_short = last not in self.columns and (table[str(last)] == "").any()
        is_long = any((table[str(k)] != "").any() for k in range(layout.width, count))
        has_comment = 0 not in self.columns and any(sign in text for sign in "#%/")
        if is_short or is_long or (has_comment and any(map(is_comment, lines))):
            raise ValueError("the rows differ")
        return [table[str(k)].copy() for k in self.columns]
