"""Coefficients as text: rows or columns of numbers, under labels or a header."""

import re
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from beamdsp.files.coefficients.cells import mark_of, without_notes
from beamdsp.files.coefficients.roles import Named, is_count, names_index, role_of
from beamdsp.files.containers.words import Words
from beamdsp.files.numerals import (
    implied_base,
    is_broken_number,
    is_number,
    parse_number,
    tidy,
)
from beamdsp.files.tables.labels import counts, is_spelled_in_hex
from beamdsp.files.tables.layout import split_rows
from beamdsp.models.errors import InputError, located

Table = list[tuple[int, list[float]]]
"""Rows, each with its line."""

_SECTION = ("b0", "b1", "b2", "a0", "a1", "a2")
# What looks like a comment may be a spreadsheet's error, such as #DIV/0!.
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/0]+[!?]|N/A)|%|//).*")
_ASSIGNED_LIST = re.compile(r"^\s*([A-Za-z_][\w ]*?)\s*=\s*(?:[\w.]+\()?[\[{(]")
_CONTINUED = re.compile(r"(,|\.\.\.)\s*$")
_GAP = re.compile(r'\d[\s"]*([,;])[\s"]*\1[\s,;"]*[-+.\d]')
_NUMBERED = re.compile(
    r"\s*([A-Za-z]+)_?[\[(]?\s*(\d+)\s*[\])]?(?:\s*[=:,;]\s*|\s+)([^\s,;]+)[\s,;]*"
)


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    cells: list[str]


def bare_words(text: str) -> Words | None:
    """Of text that is nothing but binary or hexadecimal words, by their digits or their `0x`."""
    rows = [
        (number, cells)
        for number, line in enumerate(text.split("\n"), 1)
        if (cells := re.findall(r"[^\s,;\"{}\[\]]+", _COMMENT.sub("", line)))
    ]
    length = len(rows[-1][1][-1]) if rows else 0

    def is_title(cells: list[str]) -> bool:
        is_worded = any(re.search(r"(?i)[g-wyz]", cell) for cell in cells)
        ends_in_word = len(cells[-1]) == length and bool(re.search(r"\d", cells[-1]))
        return is_spelled_in_hex(cells) or (is_worded and not ends_in_word)

    body = list(dropwhile(lambda row: is_title(row[1]), rows))
    words = [word for _, cells in body for word in cells]
    lines = [number for number, cells in body for _ in cells]
    is_prefixed = words and all(re.match("-?0[xX]", word) for word in words)
    base = 16 if is_prefixed else implied_base(words)
    return Words("text", words, lines, base, is_bare=True) if base else None


def parse_text(text: str) -> Named:
    """Tables of numbers, each under the label or the header that comes before it."""
    texts = _uncommented(text.split("\n"))
    if numbered := _numbered(texts):
        return numbered
    texts = without_notes(texts)
    lines, mark = _split(texts)
    if implied_base([cell for line in lines for cell in line.cells if is_number(cell)]) == 2:
        raise InputError("its words are binary, which is read only as one plain list of taps")
    tables: dict[str, Table] = {}
    label, header, lists = "", None, set()
    for line in lines:
        row = line.cells
        count = next((k for k, cell in enumerate(row) if is_number(cell)), len(row))
        words = " ".join(row[:count]).lower().strip(" :=-")
        if tables and line.text.strip() == '""':
            raise InputError(f"line {line.number}: a value is missing")
        if not row or re.fullmatch(r"[-=]+", "".join(row)):
            continue
        opens_table = role_of(words) or _ASSIGNED_LIST.match(line.text)
        if opens_table or (count and not tables and _is_title(line)):
            if words in tables:
                raise InputError(f"line {line.number}: {words!r} comes twice; keep one filter")
            label, header = words, None if opens_table else line
            if not opens_table:
                continue  # a title, which may hold numbers of its own
            row = row[count:]
        if _CONTINUED.search(line.text) and header is None and "]" not in line.text:
            lists.add(label)
        with located(f"line {line.number}"):
            if _GAP.search(line.text) and not _has_b_and_a_columns(header, row):
                raise InputError("a value is missing")
            if values := [float(parse_number(cell, mark)) for cell in row if cell != "="]:
                tables.setdefault(label, []).append((line.number, values))
    if not tables:
        raise InputError("line 1: it holds no numbers" if text.strip() else "line 1: it is empty")
    if header and len(tables) == 1 and (by_header := _by_header(header, tables[label], texts)):
        return by_header
    named: Named = {}
    for label, table in tables.items():
        if label and label in lists and role_of(label) not in ("sos", "ba"):
            named[label] = np.concatenate([values for _, values in table])
        else:
            named |= _arrays(label, table)
    return named


def _has_b_and_a_columns(header: _Line | None, row: list[str]) -> bool:
    """Whether the row stands under `b` and `a`, of which one may end before the other."""
    names = header.cells if header else []
    return {"b", "a"} <= set(map(role_of, names)) and len(row) <= len(names)


def _uncommented(lines: list[str]) -> list[str]:
    """A comment is kept if it is a header or a label that tells `b` from `a`."""
    said = [re.sub(r"^\s*(#|%|//)+", "", line) for line in lines]
    names = [re.findall(r"[^\s,;:\"]+", line.lower()) for line in said]
    telling = [
        bool(words) and all(role_of(word) in ("b", "a") or word in _SECTION for word in words)
        for words in names
    ]
    told = {
        role_of(w) or w[0]
        for words, tells in zip(names, telling, strict=True)
        if tells
        for w in words
    }
    return [
        bare if tells and told == {"a", "b"} else _COMMENT.sub("", line)
        for line, bare, tells in zip(lines, said, telling, strict=True)
    ]


def _numbered(texts: list[str]) -> Named | None:
    """Of lines such as `h[0] = 0.25` or `b1, 0.5`."""
    found = [(n, _NUMBERED.fullmatch(text)) for n, text in enumerate(texts, 1) if text.strip()]
    if found and not re.search(r"\d", texts[found[0][0] - 1]):
        del found[0]  # a header, such as "name,value"
    if len(found) < 2 or not all(entry for _, entry in found):
        return None
    series: dict[str, dict[int, float]] = {}
    for line, entry in found:
        assert entry
        with located(f"line {line}"):
            values, index = series.setdefault(entry[1].lower(), {}), int(entry[2][:9])
            if index in values:
                raise InputError(f"{entry[1]}{index} comes twice; keep one filter")
            values[index] = float(parse_number(entry[3]))
    if 0 in series.get("b", {}) and "a" in series:
        series["a"].setdefault(0, 1.0)
    for name, values in series.items():
        if min(values) > 1 or max(values) - min(values) >= len(values):
            raise InputError(f"the numbers of {name!r} leave some out")
    return {name: np.array([x for _, x in sorted(own.items())]) for name, own in series.items()}


def _split(texts: list[str]) -> tuple[list[_Line], str]:
    """The lines in cells, and the decimal mark."""

    def anywhere(pattern: str) -> bool:
        return any(re.search(pattern, text) for text in texts)

    by_semicolon = anywhere(r"\d\s*;\s*[-+]?\d") and not anywhere(r"\[")
    has_points = any("." in text for text in texts if not re.search(r"[A-DF-Za-df-z]", text))
    decimal_commas = (
        not has_points and anywhere(r"(^|[\s;\"])[-+]?0,\d") and not anywhere(r"\d,[-+]?\d+,")
    )
    decimal_commas = decimal_commas and not _has_index_before_comma(texts)
    commas = "" if decimal_commas or by_semicolon else ","
    is_code = any(map(_ASSIGNED_LIST.match, texts))
    separators = "[\\s" + re.escape(';"[]|{}' + commas + ("()" if is_code else "")) + "]+"
    lines = []
    for number, text in enumerate(texts, 1):
        bare = _ASSIGNED_LIST.sub(r"\1 ", text).replace("...", "")
        bare = re.sub(r"(?<=[A-Za-z])\[[a-z]\]", "", bare)  # as in b[k]
        lines.append(_Line(number, text, [tidy(c) for c in re.split(separators, bare) if c]))
    cells = ((line.number, cell) for line in lines for cell in line.cells)
    return lines, "," if decimal_commas else mark_of(cells)


def _has_index_before_comma(texts: list[str]) -> bool:
    """Whether rows such as `0,5` are an index and a whole tap, and not a decimal fraction."""
    rows = [text.split(",") for text in texts if text.strip()]
    if any(len(row) > 2 or ";" in row[0] for row in rows):
        return False
    wholes = [int(row[0]) for row in rows if re.fullmatch(r"\s*-?[0-9]{1,9}", row[0])]
    is_headed = any(len(row) == 2 and names_index(row[0].strip(' "')) for row in rows)
    return counts(np.array(wholes)) if is_headed else len(wholes) > 2 and is_count(np.array(wholes))


def _is_title(line: _Line) -> bool:
    """A damaged first row must not pass for one, or a coefficient would be lost in silence."""
    row = line.cells
    numbers = [cell for cell in row if is_number(cell)]
    mostly_numbers = 2 * len(numbers) >= len(row) and (len(row) > 2 or not numbers[0].isdigit())
    begins_list = re.search(r"[=({\[].*\d\s*,\s*$", line.text)
    is_word = len(row) == 1 and re.fullmatch(r"(?i)[-+]?\.?\d.*", row[0])
    return not (is_broken_number(row[0]) or mostly_numbers or begins_list or is_word)


def _by_header(header: _Line, table: Table, texts: list[str]) -> Named | None:
    """The columns that a header names as `b` and `a`, or as those of sections."""
    names = [cell.lower() for cell in header.cells]
    widths = {len(values) for _, values in table}
    if widths in ({len(names)}, {len(names) + 1}) and {*names, "a0"} >= set(_SECTION):
        # An index may stand first, without a name.
        rows = [{"a0": 1.0} | dict(zip(names[::-1], v[::-1], strict=False)) for _, v in table]
        sos = np.array([[row[name] for name in _SECTION] for row in rows])
        gains = [row[name] for row in rows for name in names if role_of(name) == "g"]
        return {"sos": sos, "g": np.array(gains)}
    roles = [role_of(name) for name in names]
    if roles.count("b") != 1 or roles.count("a") != 1:
        return None
    has_index = header.text.lstrip(' "').startswith((",", ";", "\t"))
    if len(names) == len(table) == 2 and max(widths) > 2 + has_index:
        # The header names the rows.
        return {name: np.array(values) for name, (_, values) in zip(names, table, strict=True)}
    columns: dict[str, list[float]] = {"b": [], "a": []}
    for index, (line, values) in enumerate(table):
        places = _places(header.text, texts[line - 1], len(names), len(values))
        if len(places) != len(values):
            raise InputError(f"line {line}: it is unclear which of its columns is empty")
        for place, value in zip(places, values, strict=True):
            if place >= 0 and (role := roles[place]) in columns:
                if len(columns[role]) < index:
                    raise InputError(f"line {line}: column {names[place]!r} has a gap above it")
                columns[role].append(value)
    return {role: np.array(values) for role, values in columns.items()}


def _places(header: str, row: str, names: int, values: int) -> list[int]:
    """Under which name each value of a row stands; -1 for an index that has none."""
    separator = next((mark for mark in ";\t," if mark in header), None)
    if not separator:
        return list(range(names - values, names)) if 0 <= values - names <= 1 else []
    titles, cells = (next(split_rows([text], separator), (0, []))[1] for text in (header, row))
    named = [k for k, title in enumerate(titles) if title.strip()]
    if len(named) != names:
        return []
    if len(cells) == 1 and values == names:  # as numpy.savetxt writes under any header
        return list(range(names))
    filled = [k for k, cell in enumerate(cells) if cell.strip()]
    return [named.index(k) if k in named else -1 for k in filled if k <= named[-1]]


def _arrays(label: str, table: Table) -> Named:
    lengths = [len(values) for _, values in table]
    if len(set(lengths)) == 1:
        return {label: np.array([values for _, values in table])}
    is_wrapped = len(set(lengths[:-1])) == 1 and lengths[-1] < lengths[0]
    is_one_list = role_of(label) in ("b", "a") and max(lengths) > 2
    if is_one_list or (is_wrapped and len(table) > 2 and lengths[0] not in (2, 6)):
        return {label: np.concatenate([values for _, values in table])}
    if len(table) == 2 and not role_of(label):
        return {"b": np.array(table[0][1]), "a": np.array(table[1][1])}
    line = next(line for line, values in table if len(values) != lengths[0])
    raise InputError(
        f"line {line}: a value is missing, or the rows are ragged; the first has {lengths[0]}"
    )
