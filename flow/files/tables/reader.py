"""Text tables: CSV from scopes, spreadsheets and logic analysers, TSV, TFS, and plain columns."""

import re
from itertools import islice
from pathlib import Path
from typing import TextIO

from beamdsp.files.capture import Axis, Bits, Capture, Column, Selection, part_of, real_columns
from beamdsp.files.numerals import decimal_mark, is_broken_number, is_number, parse_column
from beamdsp.files.tables import labels
from beamdsp.files.tables.choice import Pick, choose
from beamdsp.files.tables.dialects import dialect_layout, segment_names
from beamdsp.files.tables.layout import Layout, find_layout
from beamdsp.files.tables.probes import assembled, parse_probe
from beamdsp.files.tables.rows import Body, BodyReader
from beamdsp.files.tables.settings import stated_length, stated_unit
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError, counted

_CHARACTERS_TO_LOOK_AT = 1 << 18
_LEAST_ROWS, _MOST_LINES = 12, 4000
_MOST_CHANNELS_ASSUMED = 64


def read_table(path: Path, request: Selection) -> Capture:
    with open_text(path) as file:
        head = _head(file, request)
        is_whole = not file.read(1)
    layout = dialect_layout(head, request) or find_layout(head, request)
    mark = _decimal_mark(layout, request)
    if is_whole and _has_channels_in_rows(layout, request):
        return _read_across(layout, mark, request)
    choice = choose(layout, mark, request)
    wanted = sorted({k for pick in choice.picks for k in pick.columns})
    reader = BodyReader(layout, wanted, mark, request.exact, list(choice.axes))
    body = reader.read(path)
    axes = [Axis(_title(layout, k), body.values[k], seconds) for k, seconds in choice.axes.items()]
    if not any(axis.seconds for axis in axes):
        axes += _written_times(reader, path, body.length)
    unit = stated_unit(layout)
    skipped = [f"skipped {counted(len(body.gaps), 'row')} without a sample"] if body.gaps else []
    return Capture(
        layout.kind,
        real_columns([_column(pick, body, layout, unit) for pick in choice.picks], request),
        choice.left,
        body.place,
        choice.interval,
        [*layout.notes, *skipped],
        choice.warnings + _doubts(layout, body, head),
        axes,
        _tags(reader, path, body.length) if any(axis.is_broken for axis in axes) else {},
    )


def _title(layout: Layout, column: int) -> str:
    return layout.names[column] or str(column)


def _written_times(reader: BodyReader, path: Path, length: int) -> list[Axis]:
    """Return dates and times of day as an axis, if the first rows show that they come again."""
    layout = reader.layout
    texts = (k for k in range(layout.width) if k not in layout.numeric)
    columns = [k for k in texts if labels.may_be_time(layout.names[k])]
    first = {tuple(cell for k in columns for cell in row[k : k + 1]) for _, row in layout.sample}
    if len(first) in (1, len(layout.sample)):
        return []
    cells = reader.texts(path, columns, length)
    _, places = labels.numbered(map(" ".join, zip(*cells, strict=True)))
    return [Axis(layout.names[columns[-1]], places, seconds=0)]


def _tags(reader: BodyReader, path: Path, length: int) -> dict[str, list[str]]:
    layout = reader.layout
    columns = [
        k
        for k, name in enumerate(layout.names)
        if k not in reader.columns and not labels.may_be_time(name)
        if labels.may_be_tag(name) or k not in layout.numeric
    ]
    tags = {}
    if layout.kind == "TFS":
        with open_text(path) as file:
            tags["#segment"] = segment_names(file, layout.first_line)
    if columns:
        cells = reader.texts(path, columns, length)
        tags |= {_title(layout, k): own for k, own in zip(columns, cells, strict=True)}
    return {name: own for name, own in tags.items() if len(own) == length and len(set(own)) > 1}


def _head(file: TextIO, request: Selection) -> list[str]:
    """The lines by which the layout is judged: any header, and enough of what looks like data."""
    count = request.count or 1
    least = _LEAST_ROWS + (count if count <= _MOST_CHANNELS_ASSUMED else 0)
    head, rows, size = [], 0, 0
    for line in islice(file, _MOST_LINES):
        head.append(line)
        if not line[0].isalpha():
            rows, size = rows + 1, size + len(line)
        if rows > least and size > _CHARACTERS_TO_LOOK_AT:
            break
    return head


def _decimal_mark(layout: Layout, request: Selection) -> str:
    if request.decimal:
        return "," if request.decimal == "comma" else "."
    cells = ((line, row[k]) for line, row in layout.sample for k in layout.numeric if k < len(row))
    return decimal_mark(cells, commas_likely=layout.separator == ";")


def _has_channels_in_rows(layout: Layout, request: Selection) -> bool:
    rows, columns = len(layout.sample), len(layout.numeric)
    if request.columns or any(layout.names) or not request.count:
        return False
    if rows == 1:
        return request.count == 1 < columns
    return rows - request.count in (0, 1) and columns > max(rows, _MOST_CHANNELS_ASSUMED)


def _read_across(layout: Layout, mark: str, request: Selection) -> Capture:
    """A row for each channel, which may begin with its name. A row of times may come first."""
    columns = []
    for number, (line, cells) in enumerate(layout.sample):
        cells = [cells[0].lstrip("[{"), *cells[1:-1], cells[-1].rstrip("]}")]
        is_named = not is_number(cells[0], layout.base(0)) and _is_name(cells[0])
        name = cells.pop(0) if is_named else str(number)

        def place(index: int, line: int = line) -> str:
            return f"line {line}, value {index + 1}"

        values = parse_column(cells, place, mark, layout.base(1), exact=request.exact)
        columns.append(Column(name, values, _bits(layout, 1)))
    if len({len(column.values) for column in columns}) > 1:
        raise InputError(f"line {line}: the rows are ragged, or the file is cut off")
    left, step = [], None
    if len(columns) != request.count:
        if not labels.rises_evenly(columns[0].values):
            raise InputError(
                f"it has {len(columns)} rows of {len(columns[0].values)}; transpose it, so that "
                "rows are samples, or choose with --column"
            )
        left, step = [columns[0].name], labels.mean_step(columns.pop(0).values)
    note = "its rows are the channels" if len(layout.sample) > 1 else "its one row is the channel"
    real, interval = real_columns(columns, request), None if step == 1 else step
    return Capture(layout.kind, real, left, interval=interval, notes=[*layout.notes, note])


def _is_name(cell: str) -> bool:
    """A damaged first value must not pass for one."""
    return cell[:1].isalpha() and not (is_broken_number(cell) or re.search(r" [-+]?[\d.]+$", cell))


def _column(pick: Pick, body: Body, layout: Layout, common_unit: str) -> Column:
    if pick.pieces:
        width = sum(piece.width for piece in pick.pieces)
        return Column(pick.name, assembled(pick.pieces, body.values), Bits(width))
    values = body.values[pick.column]
    unit = labels.voltage_unit(layout.names[pick.column], layout.units[pick.column]) or common_unit
    return part_of(Column(pick.name, values, _bits(layout, pick.column), unit), pick.part)


def _bits(layout: Layout, column: int) -> Bits | None:
    probe, radix = parse_probe(layout.names[column]), layout.radices[column]
    if probe and radix and probe.width > 1:
        return Bits(probe.width, {"signed": True, "unsigned": False}.get(radix))
    cells = layout.sample[-1][1]
    if layout.base(column) == 2 and column < len(cells) and len(cells[column]) > 1:
        lengths = {len(row[column]) for _, row in layout.sample if column < len(row)}
        return Bits(lengths.pop() if len(lengths) == 1 and cells[column].isdigit() else None)
    is_prefixed = any(re.match(r"0[xX]", cell) for cell in cells[column : column + 1])
    return Bits() if layout.base(column) != 10 or is_prefixed else None


def _doubts(layout: Layout, body: Body, head: list[str]) -> list[str]:
    doubts = []
    above = [line.strip() for line in head[: layout.first_line - 1] if line.strip()]
    title = above[-1] if above and not above[-1].startswith(("#", "%", "//")) else ""
    if len(layout.preamble) > 1 and layout.width == 1 and re.search(r" [-+]?[\d.]+$", title):
        doubts.append(f"{title!r} is read as the header, not as a sample")
    (line, first), *others = layout.sample
    is_numbering = not layout.preamble and first == [str(k) for k in range(len(first))]
    cells = [cell for _, row in others for cell in row]
    if is_numbering and all("." in c or "e" in c for c in cells) and "0.0" in cells:
        doubts.append(f"line {line} is read as a sample, but may be the header that pandas writes")
    if body.inner_gaps:
        doubts.append(f"line {body.inner_gaps[0]} holds no sample, so the record has a gap there")
    if (length := stated_length(layout)) and body.length + len(body.gaps) < length:
        doubts.append(
            f"{body.place(body.length - 1)}: it is cut off after {body.length} of the {length} "
            "samples that its header announces"
        )
    return doubts
