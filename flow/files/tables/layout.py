"""Finds the table in a text file: its separator, its first row of data, and its header."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from beamdsp.files.capture import Selection
from beamdsp.files.numerals import implied_base, is_broken_number, is_complex, is_number, tidy
from beamdsp.files.tables import labels
from beamdsp.models.errors import InputError

Row = tuple[int, list[str]]
"""A line number, and the cells on it."""
Numbers = Callable[[list[str]], set[int]]
"""Which of a row's cells are numbers."""

SPACES, NONE = " ", "\x1f"
_BASES = {"hex": 16, "binary": 2, "octal": 8, "decimal": 10, "signed": 10, "unsigned": 10}
_COMMENT = re.compile(r"\s*(#(\s|$)|%|//)")
_UNSPACED_COMMENT = re.compile(r"\s*#+[^\W\d]{4,}[ :=]+\S")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[munµμ]?[sva]|sec(onds?)?|volts?|values?|sequence|counts?|codes?|lsb|mm"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int
    width: int
    """The cells in a row, up to the last that is not empty."""
    numeric: list[int]
    """The columns that hold numbers."""
    names: list[str]
    units: list[str]
    radices: list[str]
    """Each column's radix in lower case, or empty."""
    preamble: list[list[str]]
    sample: list[Row]
    """The first rows of data."""
    kind: str = "text table"
    has_probes: bool = False
    """Whether the columns are a logic analyser's signals."""
    gap: re.Pattern[str] | None = None
    """What the instrument writes where it has no sample."""
    notes: tuple[str, ...] = ()

    def base(self, column: int) -> int:
        return _BASES.get(self.radices[column], 10)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_remark(line: str) -> bool:
    """Whether a line among the data is a comment. A spreadsheet's #N/A or #VALUE! is none."""
    return is_comment(line) or bool(_UNSPACED_COMMENT.match(line))


def split_rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not empty, without their empty last cells."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip(" \t\u00a0\x1a"):
                cells.pop()
            if cells:
                yield reader.line_num + first_line - 1, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num + first_line - 1}: {error}") from None


def _separator(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([^"\w])"?', lines[0].strip("\n"))):
        return declared[1]
    filled = [line for line in lines if re.search(r"\w", line) and not is_remark(line)]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in filled[len(filled) // 2 :]]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for separator in ";\t|":
        if usual(
            rf"[^,\s]\s*{re.escape(separator)}" if separator == "\t" else re.escape(separator)
        ):
            return separator
    if usual(r"^[-+\d.,eE]*\d(\s+[-+\d.,eE]+)+$") and not usual(r",\s"):
        return SPACES
    if any("," in line for line in bare):
        return ","
    if usual(r"^\t\S+$") and any(re.search(r"\S\t\S", line) for line in filled):
        return "\t"  # the first column is empty
    if bare and all(is_complex(line) for line in bare):
        return NONE
    return SPACES if usual(r"\S\s+\S") else NONE


def find_layout(lines: list[str], request: Selection) -> Layout:
    """`lines` are the first of the file."""
    separator = _separator(lines)
    if separator in (",", SPACES) and max(map(len, lines)) < csv.field_size_limit():
        single = _single_column(lines, separator, request)
        if single:
            return single
    return _layout(lines, separator, request)


def _single_column(lines: list[str], separator: str, request: Selection) -> Layout | None:
    """The file as one column, if its commas or spaces lie inside numbers."""
    try:
        layout = _layout(lines, NONE, request)
    except InputError:
        return None
    if not all(is_number(tidy(cells[0])) for _, cells in layout.sample):
        return None
    cells = [tidy(cells[0]) for _, cells in layout.sample]
    if separator == SPACES:
        grouped = all(re.fullmatch(r"[-+]?\d{1,3}( \d{3})*([.,]\d+)?", cell) for cell in cells)
        typeset = any(mark in line for line in lines for mark in "\u00a0\u202f")
        return layout if grouped and typeset else None
    if any(cell.count(",") > 1 or ", " in cell or "." in cell for cell in cells):
        return None
    if request.decimal:
        return layout if request.decimal == "comma" else None
    # A header with one name says that there is one column, unless more are needed.
    header = layout.preamble[-1][0] if layout.preamble else ","
    plain = sum("," not in cell for cell in cells)
    if "," not in header and request.count in (1, None) and len(request.columns) < 2:
        if 0 < len(cells) - plain < len(cells) // 4:
            return None  # a stray comma among whole numbers is a ragged row
        return layout
    return None


def _layout(lines: list[str], separator: str, request: Selection) -> Layout:
    uncommented = (_COMMENT.sub("", line, 1) if is_comment(line) else line for line in lines)
    rows = [(n, [tidy(cell) for cell in cells]) for n, cells in split_rows(uncommented, separator)]
    body = [row for row in rows if not is_comment(lines[row[0] - 1])]
    if not body:
        raise InputError("line 1: it is empty")
    data = [row for row in body if not is_remark(lines[row[0] - 1])] or body
    later = [cells for _, cells in data[len(data) // 2 :]]
    width = Counter(map(len, later)).most_common(1)[0][0]
    if len(body) < 4:
        width = max(map(len, later))
    radices, digits = [str(request.radix or "")] * width, [0] * width
    if not request.radix and len(body) > 2:
        radices, digits = _implied_radices([cells for _, cells in body], width)

    top = next((c for _, c in body if len(c[0]) == digits[0] and c[0].isalnum()), [])
    hex_header = top if top and labels.is_spelled_in_hex(top) else None

    def numbers(cells: list[str]) -> set[int]:
        if cells is hex_header:
            return set()
        return {
            k
            for k, cell in enumerate(cells[:width])
            if is_number(cell, _BASES.get(radices[k], 10)) and digits[k] in (0, len(cell))
        }

    votes = Counter(column for cells in later for column in numbers(cells))
    numeric = sorted(
        k
        for k, count in votes.items()
        if 2 * count > len(later) or all(k < len(c) and is_broken_number(c[k]) for c in later)
    )
    numeric = numeric or sorted({k for _, cells in body for k in numbers(cells)})
    first = _first_row(rows, numeric, numbers, lines)
    if first is None:
        hint = (
            "; if they are hexadecimal, add --radix hex" if is_number(body[-1][1][-1], 16) else ""
        )
        raise InputError(f"line {body[-1][0]}: it ends without a row of numbers{hint}")
    above = [row for row in rows if row[0] < first[0]]
    is_keysight = any(cells[0].casefold() == "x-axis" for _, cells in above)
    preamble = [cells for _, cells in above]
    names, units = _header(preamble, numeric, width)
    sample = [row for row in data if row[0] >= first[0]] or [first]
    implied = sorted({radices[k] for k in numeric if digits[k]})
    return Layout(
        separator,
        first[0],
        width,
        numeric,
        names,
        units,
        radices,
        preamble,
        sample,
        kind={",": "CSV", ";": "CSV", "\t": "TSV"}.get(separator, "text table"),
        gap=re.compile("") if is_keysight else None,
        notes=tuple(f"its digits show that it is {radix}" for radix in implied),
    )


def _first_row(
    rows: list[Row], numeric: list[int], numbers: Numbers, lines: list[str]
) -> Row | None:
    """The first row of data, even if it is damaged."""
    body = [row for row in rows if not is_comment(lines[row[0] - 1])]
    full = (row for row in body if numeric and numbers(row[1]).issuperset(numeric))
    first = next(full, None)
    if first is None:
        return None
    # Some instruments keep the first column for the names of their settings, above the samples.
    if numeric[0] == 1 and first[1][0] and not any(cells[0] for _, cells in body[-3:]):
        skipped, unnamed = next(
            ((k, row) for k, row in enumerate(full) if not row[1][0]), (0, None)
        )
        if skipped:
            return unnamed
    above = [row for row in rows if row[0] < first[0]]
    while above and _is_broken_data(above, numeric, numbers(above[-1][1]), lines):
        first = above.pop()
    return first


def _implied_radices(rows: list[list[str]], width: int) -> tuple[list[str], list[int]]:
    """For each column, the radix that its words show and their length; or else "" and 0."""
    start = len(rows) // 2
    lengths = [*map(len, rows[-1])]
    while start and [*map(len, rows[start - 1])] == lengths and is_number(rows[start - 1][-1], 16):
        start -= 1
    start += labels.is_spelled_in_hex(rows[start])
    if implied_base([cell for cells in rows[start:] for cell in cells]) == 16:
        return ["hex"] * width, lengths[:1] * width
    columns = [[cells[k] for cells in rows[start:] if k < len(cells)] for k in range(width)]
    digits = [len(words[0]) if implied_base(words) == 2 else 0 for words in columns]
    return ["binary" if length else "" for length in digits], digits


def _is_broken_data(
    above: list[Row], numeric: list[int], numbers: set[int], lines: list[str]
) -> bool:
    """Whether the last row of `above` is a damaged sample, which must not pass for a header."""
    line, cells = above[-1]
    if is_comment(lines[line - 1]) or (not cells[0] and len(above) == 1):
        return False
    if numeric[0] == 0 and cells[0][:1].isalpha() and labels.may_be_time(cells[0]):
        return False  # a header whose channels are called 1 and 2
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*", cells[0]) and not numbers - {0}:
        return False  # a date as the title
    if (
        numeric[0] in numbers
        or is_broken_number(cells[0])
        or re.fullmatch(r"[-+]?\.?\d\S{0,11}", cells[0])
    ):
        return len(above) > 1 or numeric[0] in numbers or len(cells) == 1
    under_header = (
        len(above) > 1 and len(above[-2][1]) == len(cells) and not any(map(is_number, above[-2][1]))
    )
    return (
        bool(numbers & set(numeric))
        and len(cells) == numeric[-1] + 1
        and (under_header or len(above) == 1)
    )


def _header(
    preamble: list[list[str]], numeric: list[int], width: int
) -> tuple[list[str], list[str]]:
    """The name and the unit of each column, where there are any."""
    full = [(cells + [""] * width)[:width] for cells in preamble[-2:] if len(cells) > numeric[-1]]
    blank = [""] * width
    if not full or len(preamble[-1]) <= numeric[-1]:
        return blank, blank
    if len(full) == 2 and all(_UNIT.fullmatch(full[1][k]) for k in numeric):
        return full[0], full[1]
    names, units = list(full[-1]), list(blank)
    # Where channels share a name such as "Voltage (V)", the row above may tell them apart.
    twins = [k for k in numeric if names[k] and names.count(names[k]) > 1]
    above = [full[0][k] for k in twins]
    if len(set(above)) == len(twins) and all(name and not is_number(name) for name in above):
        for k, name in zip(twins, above, strict=True):
            names[k], units[k] = name, names[k]
    return names, units
