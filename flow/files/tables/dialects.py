"""The layouts of tables that describe themselves: TFS, Vivado's ILA and Quartus's SignalTap."""

import re
from collections.abc import Iterable

from beamdsp.files.capture import Selection
from beamdsp.files.numerals import tidy
from beamdsp.files.tables.layout import SPACES, Layout, Row, is_comment, is_remark, split_rows
from beamdsp.files.tables.probes import parse_probe
from beamdsp.models.errors import InputError

_RADICES = ("hex", "binary", "octal", "signed", "unsigned", "ascii")
_UNKNOWN_BITS = re.compile(r"(?i)[xuz]+h?")
# MAD-X heads the rows of each turn and monitor with a line such as "#segment 1 4 1 0 MON.A".
_SEGMENT = re.compile(r"(?i)\s*#segment(?:\s+\d+){4}(.*)")


def dialect_layout(lines: list[str], request: Selection) -> Layout | None:
    """`lines` are the first of the file."""
    for index, line in enumerate(lines):
        start = line.lstrip(" \t,;\"'")[:20].casefold()
        if not is_comment(line) and re.search(r'(?i)(^|[,;\t|])[ "]*sample in buffer', line[:4096]):
            return _ila(lines, index, request)
        if start.startswith(("time unit:", "signals->")):
            return _signal_tap(lines, index, request)
        if start.startswith("$") and re.match(r"\s*\$\s+%", line):
            return _tfs(lines, index)
    return None


def _rows(lines: list[str], start: int, separator: str) -> list[Row]:
    kept = ("\n" if is_remark(line) else line for line in lines[start:])
    return [(n, [*map(tidy, cells)]) for n, cells in split_rows(kept, separator, start + 1)]


def _separator(header: str) -> str:
    """The first one: Quartus puts bars and colons into its names."""
    found = re.search(r"\w\"?\s*?([,;\t|])", header)
    return found[1] if found else ","


def _require_rows(rows: list[Row], lines: list[str]) -> None:
    if not rows:
        raise InputError(f"line {len(lines)}: it ends without a row of numbers")


def _tfs(lines: list[str], types_at: int) -> Layout:
    heading = next((line for line in lines if line.lstrip().startswith("*")), "*")
    names, types = heading.split()[1:], lines[types_at].split()[1:]
    if len(names) != len(types):
        raise InputError(f"line {types_at + 1}: it has {len(types)} types for {len(names)} names")
    start = max(types_at, lines.index(heading)) + 1
    sample = _rows(lines, start, SPACES)
    _require_rows(sample, lines)
    numeric = [k for k, kind in enumerate(types) if not kind.lower().endswith(("s", "b", "n"))]
    if not numeric:
        raise InputError(f"line {types_at + 1}: none of its columns holds numbers")
    blank = [""] * len(names)
    return Layout(SPACES, sample[0][0], len(names), numeric, names, blank, blank, [], sample, "TFS")


def segment_names(lines: Iterable[str], first_line: int) -> list[str]:
    """Return the monitor of each row of a TFS table, where a line above the rows names it."""
    name, names = "", []
    for number, line in enumerate(lines, 1):
        if heading := _SEGMENT.match(line):
            name = heading[1].strip()
        elif number >= first_line and line.strip() and not is_remark(line):
            names.append(name)
    return names


def _ila(lines: list[str], header_at: int, request: Selection) -> Layout:
    separator = _separator(lines[header_at])
    (_, names), *sample = _rows(lines, header_at, separator)
    stated: list[str] = []
    if sample and any(cell.casefold().startswith("radix") for cell in sample[0][1]):
        stated = [cell.rpartition("-")[2].strip().lower() for cell in sample.pop(0)[1]]
    _require_rows(sample, lines)
    radices = [
        stated[k]
        if k < len(stated) and stated[k] in _RADICES
        else _shown_radix(name, sample, k, request.radix)
        for k, name in enumerate(names)
    ]
    return _probe_layout("Vivado ILA export", separator, names, radices, sample)


def _signal_tap(lines: list[str], header_at: int, request: Selection) -> Layout:
    is_list = "time unit" not in lines[header_at].casefold()
    separator = SPACES if is_list else _separator(lines[header_at])
    (_, names), *sample = _rows(lines, header_at, separator)
    above = "".join(lines[:header_at])
    if is_list:  # its legend gives each column's name
        legend = dict(re.findall(r"(?m)^\s*(\d+)\s*=\s*(\S+)", above))
        names = ["sample index", *(legend.get(key, key) for key in names[1:])]
        sample = [row for row in sample if len(row[1]) > 1 or row[1][0].casefold() != "sample"]
    _require_rows(sample, lines)
    groups = {name: _group_radix(rest) for name, rest in re.findall(r"(?m)^\W*(\S+) *=(.*)", above)}
    radices = [
        _shown_radix(name, sample, k, groups.get(name) or request.radix)
        for k, name in enumerate(names)
    ]
    radices[0] = "decimal"
    return _probe_layout("SignalTap export", separator, names, radices, sample)


def _group_radix(members: str) -> str | None:
    """The list of a bus's bits ends with how the bus is shown."""
    found = re.search(r"(?i)\b(hex|binary|octal|unsigned|signed)[a-z' ]*\W*$", members)
    return found[1].lower() if found else None


def _shown_radix(name: str, sample: list[Row], column: int, stated: str | None) -> str:
    """A column's radix, by its words where they leave no doubt. "?" if nothing settles it."""
    words = [cells[column] for _, cells in sample if column < len(cells)]
    words = [word for word in words if not _UNKNOWN_BITS.fullmatch(word)]
    probe, digits, lengths = parse_probe(name), "".join(words), set(map(len, words))
    if not digits.strip("01") and lengths <= {probe.width if probe else max(lengths, default=1)}:
        return "binary"
    if 2 * sum(word.endswith(("h", "H")) for word in words) > len(words):
        return "hex"
    if stated:
        return stated
    # A few damaged words do not make it text: they are reported when they are read.
    if 2 * sum(not re.fullmatch(r"-?[0-9a-fA-F]+", word) for word in words) > len(words):
        return "text"
    if any(re.fullmatch(r"\d*[a-fA-F][0-9a-fA-F]*", word) for word in words):
        return "hex"
    if "-" in digits:
        return "signed"
    is_padded = any(re.match(r"0\d", word) for word in words)
    return "unsigned" if len(lengths) > 1 and not is_padded else "?"


def _probe_layout(
    kind: str, separator: str, names: list[str], radices: list[str], sample: list[Row]
) -> Layout:
    numeric = [k for k, radix in enumerate(radices) if radix not in ("ascii", "text")]
    if not numeric:
        raise InputError(f"line {sample[0][0]}: none of its columns holds numbers")
    return Layout(
        separator,
        sample[0][0],
        len(names),
        numeric,
        names,
        [""] * len(names),
        radices,
        [],
        sample,
        kind,
        has_probes=True,
        gap=_UNKNOWN_BITS,
    )
