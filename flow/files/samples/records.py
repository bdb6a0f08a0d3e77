"""Tells apart the records in one file, such as trigger windows, or monitors whose rows alternate.

They show in a time or an index that starts again or repeats.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from beamdsp.files.capture import Axis, Capture, Selection, listing, matching
from beamdsp.files.tables import labels
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.integers import Array

_ALL = "all"
_MOST_TAGS_PAIRED = 5


@dataclass(frozen=True)
class _Records:
    names: list[str]
    owners: Array
    """For each row, the place of its record among `names`."""
    evidence: str
    """What shows that there are several."""
    are_mixed: bool = False
    """Whether the file names them and their rows alternate, so that they are not one signal."""
    are_doubtful: bool = False
    """Whether one signal is the likelier reading."""

    @property
    def choices(self) -> str:
        is_numbered = self.names == _numbers(len(self.names))
        return f"1 to {len(self.names)}" if is_numbered else listing(self.names, 8)


def request_for_each(request: Selection) -> Selection:
    """Return what a reader must find in each record, if several records share the channels."""
    several = len(request.records)
    if several < 2 or not request.fields or not request.count:
        return request
    signals = request.count - request.marker
    if signals % (several * len(request.fields)):
        channels = counted(signals // len(request.fields), "channel")
        raise InputError(f"--record is given {several} times, and the input has {channels}")
    return replace(request, count=signals // several + request.marker)


def choose_records(capture: Capture, request: Selection) -> Capture:
    """Keep the records that are asked for. Several are never joined in silence."""
    if list(request.records) == [_ALL]:
        return capture
    records = _find(capture)
    if not records:
        if list(request.records) not in ([], ["1"]):
            raise InputError(
                "it holds one record, as no time or index in it repeats or starts again; leave "
                "out --record"
            )
        return replace(capture, warnings=capture.warnings + _disorder_warnings(capture))
    if request.records:
        chosen = [_place(wanted, records) for wanted in request.records]
        return _taken(capture, records, chosen, request.marker)
    if records.are_doubtful:
        return replace(capture, notes=[*capture.notes, f"{records.evidence} (see --record)"])
    count = len(records.names)
    advice = f"pick one with --record ({records.choices}), or state --record {_ALL}"
    if not records.are_mixed:
        doubt = f"{records.evidence}, so it seems to hold {count} records, which are joined"
        return replace(capture, warnings=[*capture.warnings, f"{doubt}; {advice}"])
    is_even = np.ptp(np.bincount(records.owners)) == 0
    if is_even and count * len(capture.columns) <= request.most_channels:
        return _taken(capture, records, list(range(count)), request.marker)
    raise InputError(f"{records.evidence}, so the rows of {count} records alternate; {advice}")


def _find(capture: Capture) -> _Records | None:
    broken = [axis for axis in capture.axes if axis.is_broken and labels.counts(axis.values)]
    # Turns are samples, where a second index counts the particles or the cycles.
    broken.sort(key=lambda axis: not (axis.seconds or "turn" in axis.name.casefold()))
    found = [
        records
        for split in (_by_tags, _by_restarts, _by_repeats)
        for axis in broken
        if (records := split(capture, axis))
    ]
    if count := len(capture.later_starts):
        owners = np.searchsorted(capture.later_starts, np.arange(capture.length), "right")
        evidence = f"its {count + 1} segments are joined"
        found.append(_Records(_numbers(count + 1), owners, evidence, are_doubtful=True))
    return min(found, key=lambda records: records.are_doubtful, default=None)


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _by_tags(capture: Capture, axis: Axis) -> _Records | None:
    """Find one column, or two, that name records within each of which the axis rises."""
    usable = [name for name in capture.tags if name != axis.name]
    # A few repeats are slips of the clock, whatever stands beside them.
    if not usable or 4 * len(np.unique(axis.values)) > 3 * len(axis.values):
        return None
    for group in (*combinations(usable, 1), *combinations(usable[:_MOST_TAGS_PAIRED], 2)):
        cells = zip(*(capture.tags[name] for name in group), strict=True)
        names, owners = labels.numbered("/".join(row) for row in cells)
        order = np.argsort(owners, kind="stable")
        values, is_next = axis.values[order], np.diff(owners[order]) > 0
        if 2 * len(names) <= len(owners) and ((values[1:] > values[:-1]) | is_next).all():
            evidence = f"{axis.name!r} repeats for each {' and '.join(map(repr, group))}"
            return _Records(names, owners, evidence, are_mixed=bool((np.diff(owners) < 0).any()))
    return None


def _by_restarts(capture: Capture, axis: Axis) -> _Records | None:
    falls = axis.values[1:] < axis.values[:-1]
    if not falls.any():
        return None
    owners = np.concatenate([[0], np.cumsum(falls)])
    evidence = f"{axis.name!r} starts again at {capture.place(int(falls.argmax()) + 1)}"
    return _Records(_numbers(owners[-1] + 1), owners, evidence)


def _by_repeats(capture: Capture, axis: Axis) -> _Records | None:
    """Take the first row at each value of the axis as one record, and the second as the next."""
    repeats = axis.values[1:] == axis.values[:-1]
    if not repeats.any():
        return None
    starts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    lengths = np.diff(starts, append=len(axis.values))
    owners = np.arange(len(axis.values)) - np.repeat(starts, lengths)
    evidence = f"{axis.name!r} repeats at {capture.place(int(repeats.argmax()) + 1)}"
    # A time of day repeats too, and so does one with too few digits, though seldom evenly.
    is_coarse = axis.seconds == 0 or (axis.seconds and np.ptp(lengths[:-1]) > 0)
    return _Records(_numbers(lengths.max()), owners, evidence, are_doubtful=bool(is_coarse))


def _disorder_warnings(capture: Capture) -> list[str]:
    if any(labels.counts(axis.values) for axis in capture.axes):
        return []
    return [
        f"{axis.name!r} goes back at {capture.place(int(falls.argmax()) + 1)}, but the rows are "
        "read in the file's order"
        for axis in capture.axes
        if (falls := axis.values[1:] < axis.values[:-1]).any()
    ]


def _place(wanted: str, records: _Records) -> int:
    found = matching(wanted, records.names)
    if len(found) > 1:
        names = listing([records.names[place] for place in found], 8)
        raise InputError(f"--record {wanted!r} could mean {names}")
    if not found:
        raise InputError(f"--record {wanted!r} is not one of its records: {records.choices}")
    return found[0]


def _taken(capture: Capture, records: _Records, chosen: list[int], has_marker: bool) -> Capture:
    """Put the chosen records side by side, as channels. The marker is the first one's."""
    names = [records.names[place] for place in chosen]
    rows = [np.flatnonzero(records.owners == place) for place in chosen]
    signals, columns = capture.columns[: len(capture.columns) - has_marker], []
    for name, own in zip(names, rows, strict=True):
        if len(own) != len(rows[0]):
            raise InputError(
                f"record {names[0]!r} has {len(rows[0])} samples and {name!r} has {len(own)}; "
                "read one at a time"
            )
        columns += [column.at(own, f"{name}/" if len(chosen) > 1 else "") for column in signals]
    columns += [marker.at(rows[0]) for marker in capture.columns[len(signals) :]]
    axes = [replace(axis, values=axis.values[rows[0]]) for axis in capture.axes]
    steps = (axis.seconds * (labels.mean_step(axis.values) or 0) for axis in axes if axis.seconds)
    interval = next(filter(None, steps), capture.interval)
    notes = [*capture.notes, f"took {listing(names, 8)} of its {len(records.names)} records"]
    warnings = list(capture.warnings)
    within = _find(Capture("", columns, place=lambda row: capture.place(rows[0][row]), axes=axes))
    if within and not within.are_doubtful:
        warnings.append(f"{within.evidence}, within record {names[0]!r}; save each on its own")
    return replace(capture, columns=columns, interval=interval, notes=notes, warnings=warnings)
