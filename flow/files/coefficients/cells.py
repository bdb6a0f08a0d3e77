"""Checks a spreadsheet's table of coefficients for empty cells, and clears away its notes."""

import re
from collections.abc import Iterable
from itertools import groupby, pairwise

import numpy as np

from beamdsp.files.coefficients.roles import is_count, names_index, role_of
from beamdsp.files.numerals import decimal_mark, is_broken_number, is_number, tidy
from beamdsp.files.tables.layout import SPACES, Row
from beamdsp.models.errors import InputError

_TERM = re.compile(r"(?i)[ab]_?[\[(]?\d+[\])]?")
_REMARKS = re.compile(r"(?i)note|comment|remark|descr")
_FILLER = ' \t,;"'


def mark_of(cells: Iterable[tuple[int, str]]) -> str:
    """Return the decimal mark. A stage has no key by which to settle a doubt about it."""
    try:
        return decimal_mark(cells, commas_likely=False)
    except InputError as error:
        doubt = str(error).partition(";")[0]
        raise InputError(f"{doubt}; save it with decimal points and no grouping") from None


def gap_warnings(text: str) -> list[str]:
    """Name the places that may be an emptied cell, or else just the file's spacing."""
    filled = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(_FILLER)]
    spacings = [below - above for (above, _), (below, _) in pairwise(filled)]
    usual = min(spacings) if len(spacings) > 1 else 1
    gaps = [
        above + 1
        for (above, first), (below, second) in pairwise(filled)
        if below - above > usual and _is_one_word(first) and _is_one_word(second)
    ]
    # Tabs that only align the columns are doubled alike in every row, or vary in number.
    tabbed = {n: line.strip().split("\t") for n, line in filled if re.search(r"\d\t", line)}
    patterns = {tuple(map(bool, cells)) for cells in tabbed.values()}
    if len(set(map(len, patterns))) == 1 and (len(patterns) > 1 or len(tabbed) == 1):
        gaps += [n for n, cells in tabbed.items() if not all(cells)]
    return [f"line {n}: an empty cell is passed over; write 0 if it is a tap" for n in gaps[:1]]


def _is_one_word(line: str) -> bool:
    word = tidy(line.strip(_FILLER))
    return is_number(word) or (is_number(word, 16) and bool(re.search(r"\d", word)))


def without_notes(texts: list[str]) -> list[str]:
    """Return the lines without their notes and their index. Lines of no table stay as they are."""
    separator, header, rows = _table(texts)
    if not rows or any(role_of(c) or _TERM.fullmatch(c) for _, cells in rows for c in cells[:1]):
        return texts
    width = len(header[1]) if header else max(len(cells) for _, cells in rows)
    if any(any(cells[width:]) for _, cells in rows):
        return texts
    names = header[1] if header else [""] * width
    columns = [[cells[k] if k < len(cells) else "" for _, cells in rows] for k in range(width)]
    kept = [k for k in range(width) if any(map(is_number, columns[k]))]
    notes = [k for k in range(width) if k not in kept and any(columns[k])]
    if not all(_are_notes(names[k], columns[k], come_first=k < kept[0]) for k in notes):
        return texts
    _require_filled(names, rows, columns, kept)
    indices = [k for k in kept if names[k] and _is_index(names[k], columns[k])]
    if len(kept) == 2 and indices and "d" not in map(str.lower, names):  # N and D are b and a
        kept.remove(indices[0])
        names[kept[0]] = names[kept[0]] if role_of(names[kept[0]]) else "taps"
    elif not _needs_clearing(names, columns, kept, notes):
        return texts
    for k in notes:
        _require_one_filter(names[k], columns[k])
    return _rewritten(texts, [header, *rows] if header else rows, kept, separator)


def _needs_clearing(
    names: list[str], columns: list[list[str]], kept: list[int], notes: list[int]
) -> bool:
    """Whether it has notes, or empty columns as spacers, beside numbers whose meaning is plain."""
    if not notes:
        return len(columns[0]) > 2 and kept[-1] - kept[0] >= len(kept)
    is_one_list = len(kept) == 1 or (len(kept) == 2 and _counts(columns[kept[0]]))
    return is_one_list or any(role_of(name) or _TERM.fullmatch(name) for name in names)


def _rewritten(texts: list[str], rows: list[Row], kept: list[int], separator: str) -> list[str]:
    """Keep only some columns. They get decimal points, as a lone column has no separator."""
    mark, cleared = mark_of((line, c) for line, cells in rows for c in cells), list(texts)
    for line, cells in rows:
        own = [cells[k] if k < len(cells) else "" for k in kept]
        if not any(own):
            raise InputError(f"line {line}: a value is missing")
        if mark == ",":
            own = [cell.replace(".", "").replace(",", ".") for cell in own]
        cleared[line - 1] = separator.join(cell.replace(",", "") for cell in own)
    return cleared


def _table(texts: list[str]) -> tuple[str, Row | None, list[Row]]:
    """Return the separator, any header, and the rows from the first with a number on."""
    filled = [(n, text) for n, text in enumerate(texts, 1) if text.strip(_FILLER)]
    last = [re.sub(r'"[^"]*"', "", text) for _, text in filled[-5:]]
    uses = {mark: sum(mark in text for text in last) for mark in ";\t,"}
    separator = max(uses, key=uses.__getitem__) if any(uses.values()) else SPACES
    rows = [(n, _cells(text, separator)) for n, text in filled]
    start = next((k for k, (_, cells) in enumerate(rows) if any(map(is_number, cells))), len(rows))
    numeric = [k for _, cells in rows[start:][:1] for k, c in enumerate(cells) if is_number(c)]
    # A note beside an emptied cell is no header.
    while start > 1 and numeric and not any(rows[start - 1][1][numeric[0] : numeric[-1] + 1]):
        start -= 1
    header = rows[start - 1] if start and len(rows[start - 1][1]) > 1 else None
    return separator, header, rows[start:] if header or separator != SPACES else []


def _cells(text: str, separator: str) -> list[str]:
    if separator == SPACES:
        return text.split()
    masked = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(separator, "\0"), text)
    return [tidy(cell.replace("\0", separator).strip(' "')) for cell in masked.split(separator)]


def _are_notes(name: str, cells: list[str], *, come_first: bool) -> bool:
    """A column of damaged numbers, or of labels that say what the rows are, must not pass."""
    if role_of(name) or _TERM.fullmatch(name):
        return False
    if not name and (come_first or len(cells) < 2 or not all(cells)):
        return False
    if come_first and any(re.search(r"[\s=:\[({][-+.\d]+$", cell) for cell in cells):
        return False
    return any(
        re.search(r"[^\W\d]{2}", cell) and not (is_number(cell, 16) or is_broken_number(cell))
        for cell in cells
    )


def _counts(cells: list[str]) -> bool:
    if not all(re.fullmatch(r"-?[0-9]{1,9}(\.0*)?", cell) for cell in cells):
        return False
    return is_count(np.array(cells, float), [int(float(cells[0]))])


def _is_index(name: str, cells: list[str]) -> bool:
    return names_index(name) and not role_of(name) and _counts(cells)


def _require_filled(
    names: list[str], rows: list[Row], columns: list[list[str]], kept: list[int]
) -> None:
    has_only_index = len(kept) == 1 and _is_index(names[kept[0]], columns[kept[0]])
    are_b_and_a = {"b", "a"} <= set(map(role_of, names))  # which may differ in length
    is_grid = all(len(cells) == len(names) for _, cells in rows)
    for k, name in enumerate(names):
        if not name or are_b_and_a or all(columns[k]):
            continue
        is_needed = k in kept or (re.search(r"\d\W?$", name) and not _REMARKS.search(name))
        if (is_grid and is_needed) or (has_only_index and not any(columns[k])):
            line = rows[columns[k].index("")][0]
            raise InputError(f"line {line}: a value is missing in column {name!r}")


def _require_one_filter(name: str, cells: list[str]) -> None:
    lengths = [len(list(run)) for _, run in groupby(cells)]
    are_groups = all(cells) and 1 < len(lengths) == len(set(cells)) and min(lengths) > 1
    if are_groups and not _REMARKS.search(name):
        raise InputError(f"it has several filters, from {cells[0]!r} to {cells[-1]!r}; keep one")
