"""Text tables: CSV from scopes, spreadsheets and logic analysers, TSV, and plain columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from beamdsp.files.capture import Capture, Column, Request, find, require_count
from beamdsp.files.layout import NONE, Layout, Row, find_layout, is_comment, split_rows
from beamdsp.files.numerals import decimal_mark, is_number, parse_column, parse_number, tidy
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_LINES_TO_LOOK_AT = 4000
_CELLS_AT_ONCE = 1 << 17

_TIME = re.compile(r"(?i)(time|temps|zeit|tempo|tiempo|timestamp|seconds?|x-axis|t)(?![a-z0-9])")
_INDEX = re.compile(
    r"(?i)(index|idx|sample|sequence|turn|row|n|no|nr|#|unnamed: 0)(s|[ _](no|number|index))?\.?$"
)
_ILA_COUNTERS = ("sample in buffer", "sample in window")
_TRIGGERS = ("trigger", "marker")
_SECONDS = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}


def read_table(path: Path, request: Request) -> Capture:
    with open_text(path) as file:
        head = list(islice(file, _LINES_TO_LOOK_AT))
        layout = find_layout(head, request)
        mark = _decimal_mark(layout, request)
        names = [name or str(index) for index, name in enumerate(layout.names)]
        chosen, interval, warnings = _choose(layout, names, mark, request)
        lines = chain(head[layout.first_line - 1 :], file)
        blanked = ("\n" if line[:1] in "#%/" and is_comment(line) else line for line in lines)
        rows = split_rows(blanked, layout.separator, layout.first_line)
        numbers, values = _read_rows(rows, layout, names, chosen, mark, request)
    if (
        len(layout.preamble) > 1
        and layout.width == 1
        and re.search(r" [-+]?[\d.]+$", " ".join(layout.preamble[-1]))
    ):
        warnings.append(f"{' '.join(layout.preamble[-1])!r} is read as the header, not as a sample")
    declared = _stated(layout, "record length|segmentsize")
    if declared and len(numbers) < declared:
        raise InputError(
            f"line {numbers[-1]}: it is cut off after {len(numbers)} of the {declared:.0f} samples "
            "that its header announces"
        )
    columns = [
        Column(names[k], x, _pattern_bits(layout, k)) for k, x in zip(chosen, values, strict=True)
    ]
    return Capture(columns, lambda row: f"line {numbers[row]}", interval, warnings)


def _decimal_mark(layout: Layout, request: Request) -> str:
    if request.decimal:
        return "," if request.decimal == "comma" else "."
    cells = ((line, row[k]) for line, row in layout.sample for k in layout.numeric if k < len(row))
    return decimal_mark(cells, commas_likely=layout.separator == ";")


def _read_rows(
    rows: Iterator[Row],
    layout: Layout,
    names: list[str],
    chosen: list[int],
    mark: str,
    request: Request,
) -> tuple[Array, list[Array]]:
    """The line of each row, and the values of each chosen column."""
    lines, pieces = [], []
    while batch := list(islice(rows, max(_CELLS_AT_ONCE // layout.width, 1))):
        for line, cells in batch:
            if (
                not layout.numeric[-1]
                < len(cells)
                <= max(layout.width, len(layout.preamble[-1]) if layout.preamble else 0)
            ):
                raise InputError(
                    f"line {line}: it has {len(cells)} value{'s' * (len(cells) > 1)} where the "
                    f"other rows have {layout.width}; the rows are ragged, or the file is cut off"
                )
        lines.append(np.array([line for line, _ in batch], np.uint32))
        pieces.append(
            [
                parse_column(
                    [cells[k] for _, cells in batch],
                    lambda row, k=k, batch=batch: f"line {batch[row][0]}, column {names[k]!r}",  # type: ignore[misc]
                    mark,
                    layout.base(k),
                    exact=request.exact,
                )
                for k in chosen
            ]
        )
    return np.concatenate(lines), [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _pattern_bits(layout: Layout, column: int) -> int | None:
    probe = re.search(r"\[(\d{1,4}):(\d{1,4})\]", layout.names[column])
    if probe and layout.radices[column]:
        return abs(int(probe[1]) - int(probe[2])) + 1
    prefixed = any(
        re.match(r"0[xX]", cells[column]) for _, cells in layout.sample[:1] if column < len(cells)
    )
    return 0 if layout.base(column) != 10 or prefixed else None


def _stated(layout: Layout, label: str) -> float | None:
    """The number that follows `label` in an instrument's header block."""
    for cells in [*layout.preamble, *(cells for _, cells in layout.sample[:32])]:
        for name, value in pairwise(cells):
            if re.fullmatch(label, name, re.IGNORECASE) and is_number(value):
                with suppress(InputError):
                    return float(parse_number(value, "," if "," in value else "."))
    return None


def _step(layout: Layout, column: int, mark: str) -> tuple[float | None, bool]:
    """The mean step of a column that never falls, and whether all of its steps are about that."""
    try:
        values = [parse_number(row[column], mark, layout.base(column)) for _, row in layout.sample]
    except (InputError, IndexError):
        return None, False
    steps = np.diff(np.array(values, float))
    if not len(steps) or steps.min() < 0 or not steps.any():
        return None, False
    return float(steps.mean()), len(steps) > 1 and bool(np.ptp(steps) <= 0.02 * steps.mean())


def _seconds(layout: Layout, column: int) -> float:
    unit = re.search(
        r"(?i)[\s(\[_/]([munpµμ]?)s(ec)?[)\]]?\s*$",
        f"{layout.names[column]} {layout.units[column]}",
    )
    return _SECONDS.get(tidy(unit[1]).lower(), 1e-6) if unit else 1


def _choose(
    layout: Layout, names: list[str], mark: str, request: Request
) -> tuple[list[int], float | None, list[str]]:
    """The columns to read, the seconds between samples if they are known, and any warnings."""
    channels, triggers, warnings = [], [], []
    interval = _stated(layout, "sample interval")
    labels = [name.casefold() for name in layout.names]
    if "increment" in (header := [c.casefold() for c in (layout.preamble[-2:-1] or [[]])[0]]):
        with suppress(InputError, IndexError):
            interval = float(parse_number(layout.preamble[-1][header.index("increment")], mark))
    for column in layout.numeric:
        name, unit, others = labels[column], layout.units[column], len(layout.numeric) > 1
        first = column == layout.numeric[0] and others
        is_time = others and bool(_TIME.match(name)) and name not in request.fields
        named_index = _INDEX.match(name) and name not in request.fields
        is_index = others and bool(named_index or _INDEX.match(unit))
        step, even = _step(layout, column, mark) if first or is_time or is_index else (None, False)
        single = len(layout.sample) == 1
        if name in _TRIGGERS and others:
            triggers.append(column)
        elif is_time and (step or single or len(name) > 1):
            interval = step * _seconds(layout, column) if step else interval
        elif not (name in _ILA_COUNTERS or (is_index and (step or single))):
            unnamed = first and even and not name
            surplus = request.count is None or len(layout.numeric) > request.count
            if unnamed and (surplus or interval or any(labels)):
                interval = interval or (step if step != 1 else None)
                if not (request.columns or any(labels) or _stated(layout, "sample interval")):
                    warnings.append(
                        f"column {column} rises evenly, so it is read as time or an index"
                    )
            else:
                channels.append(column)
    alone = layout.numeric[0] if len(layout.numeric) == 1 else None
    if (
        alone is not None
        and not request.columns
        and len(labels[alone]) > 1
        and _TIME.match(labels[alone])
    ):
        raise InputError(
            f"line {layout.first_line}: its only column of numbers is {names[alone]!r}, a time"
        )
    if request.columns:
        channels = [find(wanted, names) for wanted in request.columns]
        if text := [names[column] for column in channels if column not in layout.numeric]:
            raise InputError(f"line {layout.first_line}: column {text[0]!r} does not hold numbers")
    elif request.marker:
        channels += triggers[:1]
    comma = layout.separator == "," and len(channels) == 2 and not any(labels)
    hint = "; if its commas are decimal marks, add --decimal comma" if comma else ""
    require_count([names[column] for column in channels], request, hint)
    return channels, interval, warnings if layout.separator != NONE else []
