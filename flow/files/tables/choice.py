"""Chooses the channels among the columns of a text table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from beamdsp.files.capture import (
    Selection,
    field_order,
    find,
    matching,
    require_count,
    split_part,
    told_apart,
)
from beamdsp.files.numerals import is_complex, parse_number
from beamdsp.files.tables import labels, probes
from beamdsp.files.tables.layout import Layout
from beamdsp.files.tables.probes import Piece
from beamdsp.files.tables.settings import stated_interval
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array, is_native

_TRIGGERS = ("trigger", "marker")
_COUNTERS = ("sample in buffer", "sample in window", "sample index")
_ABSCISSAS = ("", "x", "k", "i")
_WIDEST_SAMPLE_ASSUMED = 24


@dataclass(frozen=True)
class Pick:
    """A channel: one column, a part of a complex one, or bits of some."""

    name: str
    column: int
    part: str = ""
    pieces: Sequence[Piece] = ()

    @property
    def columns(self) -> list[int]:
        return [piece.column for piece in self.pieces] or [self.column]


@dataclass
class Choice:
    picks: list[Pick] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    interval: float | None = None
    """The seconds between samples, if they are known."""
    warnings: list[str] = field(default_factory=list)
    axes: dict[int, float | None] = field(default_factory=dict)
    """The columns that are a time or an index, each with its `Axis.seconds`."""


def choose(layout: Layout, mark: str, request: Selection) -> Choice:
    names = [name or str(index) for index, name in enumerate(layout.names)]
    # Two probes of one name show the same signal.
    names = names if layout.has_probes else told_apart(names)
    choice = Choice(interval=stated_interval(layout, mark))
    channels = [k for k in layout.numeric if not _is_axis(layout, k, mark, request, choice)]
    channels = channels or [k for k in choice.axes if _is_sawtooth(layout, k, mark)][-1:]
    repeated = _repeated_bits(layout)
    if request.columns:
        choice.picks = [_picked(wanted, names, layout) for wanted in request.columns]
    else:
        _require_more_than_axis(layout, mark)
        has_others = len(layout.numeric) > 1
        triggers = [k for k in channels if has_others and names[k].casefold() in _TRIGGERS]
        picks = [Pick(names[k], k) for k in channels if k not in triggers and k not in repeated]
        if order := field_order([pick.name for pick in picks], request):
            picks = [picks[index] for index in order]
        picks += [Pick(names[k], k) for k in triggers[:1] if request.marker]
        choice.picks = _whole_buses(picks, request) if layout.has_probes else picks
    _require_fit(choice.picks, layout, request)
    taken = {k for pick in choice.picks for k in pick.columns} | repeated
    filled = (
        k for k in range(layout.width) if all(any(c[k : k + 1]) for _, c in layout.sample[-99:])
    )
    shown = {*layout.numeric, *filled}
    choice.left = [names[k] for k in sorted(shown - taken)]
    choice.axes = {k: seconds for k, seconds in choice.axes.items() if k not in taken}
    choice.warnings += _strobe_warnings(layout, sorted(shown - taken))
    return choice


def _first_values(layout: Layout, column: int, mark: str) -> Array:
    try:
        values = [parse_number(row[column], mark, layout.base(column)) for _, row in layout.sample]
        is_whole = all(isinstance(value, int) and is_native(value) for value in values)
        return np.array(values, np.int64 if is_whole else float)
    except InputError, IndexError, OverflowError:
        return np.empty(0)


def _is_sawtooth(layout: Layout, column: int, mark: str) -> bool:
    """Whether a column that passed for an index, such as "sample", may be the signal after all."""
    if layout.has_probes or labels.is_time(layout.names[column]):
        return False
    return labels.mean_step(_first_values(layout, column, mark)) is None


def _require_more_than_axis(layout: Layout, mark: str) -> None:
    if len(layout.numeric) > 1:
        return
    column = layout.numeric[0]
    name, unit = layout.names[column], layout.units[column]
    values = _first_values(layout, column, mark)
    is_even_time = labels.may_be_time(name, unit) and labels.rises_evenly(values)
    is_time = labels.is_time(name) or is_even_time
    # A ramp under "sample" is a signal, unless the header promises another.
    has_more_names = bool(layout.preamble) and len(layout.preamble[-1]) > layout.width
    if is_time or (has_more_names and labels.may_be_index(name) and labels.counts(values)):
        raise InputError(
            f"line {layout.first_line}: its only column of numbers is {name!r}, "
            f"{'a time' if is_time else 'an index'}; if that is the signal, name it with --column"
        )


def _is_axis(layout: Layout, column: int, mark: str, request: Selection, choice: Choice) -> bool:
    """Whether the column is a time or an index. It enters what that tells into `choice`."""
    name, unit = layout.names[column], layout.units[column]
    is_first = column == layout.numeric[0]
    if layout.has_probes:
        if name.casefold() in _COUNTERS:
            choice.axes[column] = None
        if not name.casefold().startswith("time unit"):
            return name.casefold() in (*_COUNTERS, "gap")
        choice.axes[column] = None
        # SignalTap's time is the index, unless the user has entered the clock's period.
        step = labels.mean_step(_first_values(layout, column, mark))
        if step and step != 1 and (seconds := labels.seconds_in(name)):
            choice.interval = step * seconds
        return True
    if len(layout.numeric) == 1 or (len(request.fields) > 1 and name in request.fields):
        return False
    is_time, is_index = labels.may_be_time(name, unit), labels.may_be_index(name, unit)
    if not (is_first or is_time or is_index):
        return False
    values = _first_values(layout, column, mark)
    step = labels.mean_step(values)
    rises = bool(step) or len(layout.sample) == 1
    if layout.kind == "TFS" and name.casefold() in ("s", "t"):
        return rises  # in a lattice, these are distances
    is_ordered = rises or labels.is_ordered(values)
    if is_index and is_ordered:
        choice.axes[column] = None
        return True
    if is_time and (is_ordered or labels.is_time(name)):
        choice.axes[column] = seconds = labels.seconds_in(name, unit) or 1
        choice.interval = step * seconds if step else choice.interval
        return True
    if not (is_first and name.casefold() in _ABSCISSAS and labels.counts_evenly(values)):
        return False
    choice.axes[column] = None
    is_spare = request.count is None or len(layout.numeric) > request.count
    is_expected = not name and bool(choice.interval or any(layout.names))
    if not (is_spare or is_expected) or field_order(layout.names, request):
        return False
    if not (request.columns or is_expected):
        choice.warnings.append(
            f"column {name or column} rises evenly, so it is read as time or an index"
        )
    if not choice.interval and step != 1 and labels.rises_evenly(values):
        choice.interval = step
    return True


def _picked(wanted: str, names: list[str], layout: Layout) -> Pick:
    wanted, part = split_part(wanted, names)
    if len(matching(wanted, names)) != 1:
        sliced = probes.find_slice(wanted, {k: names[k] for k in layout.numeric})
        if sliced and (layout.has_probes or probes.parse_probe(wanted)):
            probe, pieces = sliced
            whole = probes.parse_probe(names[pieces[0].column])
            if len(pieces) == 1 and whole and whole.width == probe.width:
                return Pick(names[pieces[0].column], pieces[0].column)
            return Pick(probe.name, pieces[0].column, pieces=pieces)
    column = find(wanted, names) if wanted or not part else layout.numeric[-1]
    if column not in layout.numeric:
        raise InputError(
            f"line {layout.first_line}: column {names[column]!r} does not hold numbers"
        )
    return Pick(names[column], column, part)


def _repeated_bits(layout: Layout) -> set[int]:
    """The columns of single bits that a bus beside them shows too."""
    buses = probes.buses(dict(enumerate(layout.names))) if layout.has_probes else {}
    return {
        column
        for columns in buses.values()
        for column, bit in columns.items()
        if bit.width == 1
        and any(p.width > 1 and p.low <= bit.low <= p.high for p in columns.values())
    }


def _whole_buses(picks: list[Pick], request: Selection) -> list[Pick]:
    """Where there are too many probes: each bus as one, and then without the one-bit flags."""
    needed = request.count or 1
    if len(picks) <= needed:
        return picks
    for bus, columns in probes.buses({pick.column: pick.name for pick in picks}).items():
        whole = probes.span(bus, columns)
        fits = whole.width <= (request.width or _WIDEST_SAMPLE_ASSUMED)
        is_bitwise = all(probe.width == 1 for probe in columns.values())
        pieces = probes.pieces_of(whole, columns)
        if pieces and len(columns) > 1 and (fits or is_bitwise):
            joined = Pick(whole.name, min(columns), pieces=pieces)
            kept = [
                pick for pick in picks if pick.column == joined.column or pick.column not in columns
            ]
            picks = [joined if pick.column == joined.column else pick for pick in kept]
    wide = [pick for pick in picks if (p := probes.parse_probe(pick.name)) and p.width > 1]
    is_enough = len(wide) == needed and not request.marker
    return wide if is_enough else picks


def _require_fit(picks: list[Pick], layout: Layout, request: Selection) -> None:
    """Refuse before the whole file is read."""
    for column in (k for pick in picks for k in pick.columns if layout.radices[k] == "?"):
        raise InputError(
            f"line {layout.first_line}: it does not state the radix of {layout.names[column]!r}; "
            "add --radix"
        )
    if any(is_complex(cell) for _, cells in layout.sample[:16] for cell in cells):
        return  # it counts as two
    hint = ""
    if layout.separator == "," and len(picks) == 2 and not any(layout.names):
        hint = "; if its commas are decimal marks, add --decimal comma"
    if len(picks) < (request.count or 0) and picks and request.width:
        hint = slicing_hint(picks[0].name, request.width) or hint
    require_count([pick.name for pick in picks], request, hint)


def slicing_hint(name: str, width: int) -> str:
    probe = probes.parse_probe(name)
    if not probe or probe.width <= width:
        return ""
    bus = re.split(r"[/|]", probe.bus)[-1]
    example = f"{bus}[{probe.low + width - 1}:{probe.low}]"
    return f"; if it packs several words, take each with a flag such as --column '{example}'"


def _strobe_warnings(layout: Layout, left: list[int]) -> list[str]:
    return [
        f"the rows in which {layout.names[k]!r} is 0 are read as samples too"
        for k in left
        if layout.has_probes
        and re.search(r"(?i)(valid|vld)(\[0:0\])?$", layout.names[k])
        and any(cells[k : k + 1] == ["0"] for _, cells in layout.sample)
    ]
