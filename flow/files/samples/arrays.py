"""Chooses the channels among a file's named arrays."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from beamdsp.files.capture import (
    Axis,
    Capture,
    Column,
    Selection,
    field_order,
    find,
    listing,
    matching,
    part_of,
    real_columns,
    split_part,
)
from beamdsp.files.containers.contents import Contents, Stored, label
from beamdsp.files.tables import labels
from beamdsp.models.errors import InputError

_MOST_CHANNELS_ASSUMED = 64
_ROWS_TO_LOOK_AT = 4096
_RATES = ("fs", "rate", "samplerate", "samplingrate", "samplingfrequency")
_INTERVALS = ("dt", "tinterval", "sampleinterval", "xinc")


def read_arrays(contents: Contents, request: Selection) -> Capture:
    if not contents.arrays and not request.columns:
        raise contents.without_numbers()
    long = [name for name, stored in contents.arrays.items() if stored.size > 1]
    reader = _Reader(contents, request)
    if request.columns:
        columns = [column for wanted in request.columns for column in reader.picked(wanted)]
    else:
        columns = reader.unasked(_signals(long or list(contents.arrays), contents))
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name!r} has {len(column.values)}" for column in columns)
        raise InputError(f"the columns differ in length: {lengths}")
    real = real_columns(columns, request)
    notes = reader.notes
    if len(real) > len(columns) and reader.used != [""]:
        notes.append(f"i and q are the parts of {listing(reader.used, 8)}")
    taken = {column.name for column in columns}
    left = [name for name in dict.fromkeys(reader.offered) if name not in taken]
    left += [name for name in (*long, *contents.unusable) if name not in reader.used]
    first, length = reader.used[0], len(columns[0].values)
    near = _near(contents.extras | contents.arrays, first)
    used = {name.rpartition("/")[2] for name in reader.used}
    beside = {name: own for name, own in near.items() if own.size == length and name not in used}
    axes = [*_axes(beside), *(axis for axis in reader.first_columns if axis.name not in taken)]
    is_broken = any(axis.is_broken for axis in axes)
    return Capture(
        contents.kind,
        real,
        left,
        interval=next(_intervals(_stored(contents, first), near, length), None),
        notes=notes,
        warnings=list(dict.fromkeys(contents.warnings)),
        axes=axes,
        tags=_tags(beside, _near(contents.texts, first), length) if is_broken else {},
    )


class _Reader:
    def __init__(self, contents: Contents, request: Selection) -> None:
        self.contents, self.request = contents, request
        self.used: list[str] = []
        self.offered: list[str] = []
        """The columns of the arrays of which only some were asked for."""
        self.notes: list[str] = []
        self.first_columns: list[Axis] = []
        """Those first columns of tables that count like an index."""

    def unasked(self, names: list[str]) -> list[Column]:
        if order := field_order(names, self.request):
            fields = [self.columns(names[index]) for index in order]
            if len({len(columns) for columns in fields}) > 1:
                raise InputError(f"{listing(names)} differ in their number of channels")
            return [column for channel in zip(*fields, strict=True) for column in channel]
        if len(names) > 1:
            raise InputError(f"it has several arrays; choose with --column among {listing(names)}")
        return self.columns(names[0])

    def picked(self, wanted: str) -> list[Column]:
        """A whole array, one column of it as NAME:NUMBER, or a part as NAME.i."""
        contents = self.contents
        known = [*contents.arrays, *contents.extras, *contents.unusable]
        wanted, part = split_part(wanted, known)
        name, _, number = wanted.rpartition(":")
        if wanted not in known and number.isdigit() and (name or len(contents.arrays) == 1):
            columns = self.columns(self.key(name))
            self.offered += [] if part else [column.name for column in columns]
            columns = [columns[find(number, [str(k) for k in range(len(columns))])]]
        else:
            columns = self.columns(self.key(wanted))
        return [part_of(column, part) for column in columns]

    def key(self, wanted: str) -> str:
        contents = self.contents
        if not wanted and len(contents.arrays) == 1:
            return next(iter(contents.arrays))
        if wanted in contents.extras and wanted not in contents.arrays:
            return wanted
        for names in (list(contents.arrays), list(contents.extras)):
            if matching(wanted, names):
                return names[find(wanted, names)]
        for name, why in contents.unusable.items():
            if matching(wanted, [name]) or wanted.strip("/").startswith(f"{name}/"):
                raise InputError(f"{label(name)} {why}")
        if not contents.arrays:
            raise contents.without_numbers()
        return list(contents.arrays)[find(wanted, list(contents.arrays))]

    def columns(self, name: str) -> list[Column]:
        stored = _stored(self.contents, name)
        array = stored.load()
        if name not in self.used:
            self.used.append(name)
        shape = array.shape
        array = np.squeeze(array) if array.ndim > 2 else array
        if array.ndim > 2 or not array.size:
            raise InputError(f"{label(name)} is shaped {shape}; it needs a row for each sample")
        words = 2 if array.dtype.kind == "c" and self.request.fields else 1
        needed = (self.request.count or 0) // words
        if array.ndim < 2 or (len(array) == 1 and array.shape[1] != needed):
            array = array.reshape(-1, 1)
        elif array.shape[1] > max(len(array), needed, _MOST_CHANNELS_ASSUMED) or (
            len(array) == needed < array.shape[1] and not self.request.columns
        ):
            array = array.T
            self.notes.append(f"{label(name)} is shaped {shape}, so its rows are the channels")
        array = array.astype(np.uint8) if array.dtype.kind == "b" else array
        unit = labels.voltage_unit("", stored.unit)
        if array.shape[1] == 1:
            return [Column(name or "0", array[:, 0], unit=unit)]
        names = [f"{name}:{k}".lstrip(":") for k in range(array.shape[1])]
        if labels.counts_evenly(array[:_ROWS_TO_LOOK_AT, 0]):
            self.first_columns.append(Axis(names[0], array[:, 0].real))
        return [Column(own, array[:, k], unit=unit) for k, own in enumerate(names)]


def _stored(contents: Contents, name: str) -> Stored:
    return contents.arrays.get(name) or contents.extras[name]


def _step(stored: Stored) -> float | None:
    values = np.squeeze(stored.load())
    return labels.mean_step(values[:_ROWS_TO_LOOK_AT]) if values.ndim == 1 else None


def _is_axis(name: str, stored: Stored) -> bool:
    end = name.rpartition("/")[2]
    return end.lower() in ("t", "index") or labels.is_time(end) or _is_ordered(end, stored)


def _is_ordered(name: str, stored: Stored) -> bool:
    if not (labels.may_be_time(name, stored.unit) or labels.may_be_index(name)):
        return False
    values = np.squeeze(stored.load())
    return values.ndim == 1 and labels.is_ordered(values[:_ROWS_TO_LOOK_AT])


def _signals(names: list[str], contents: Contents) -> list[str]:
    """Return the arrays that are no time or index. A sawtooth called "sample" may look like one."""
    signals = [name for name in names if not _is_axis(name, contents.arrays[name])]
    untimed = (name for name in names if not labels.is_time(name.rpartition("/")[2]))
    signals = signals or [name for name in untimed if not _step(contents.arrays[name])]
    if not signals and (empty := [name for name, own in contents.arrays.items() if not own.size]):
        raise InputError(f"{empty[0]!r} is empty, which leaves only {listing(names)}")
    return signals or names


def _near[T](arrays: Mapping[str, T], chosen: str) -> dict[str, T]:
    """Return what stands in the folder of `chosen` or at the top, by the end of its name."""
    folder = chosen.rpartition("/")[0]
    return {
        name.rpartition("/")[2]: array
        for own in ("", folder)
        for name, array in arrays.items()
        if name != chosen and name.rpartition("/")[0] == own
    }


def _axes(beside: dict[str, Stored]) -> Iterator[Axis]:
    for name, stored in beside.items():
        # The samples do not depend on an axis that cannot be read.
        with suppress(InputError):
            if name.lower() != "s" and (labels.is_time(name) or _is_ordered(name, stored)):
                is_time = labels.may_be_time(name, stored.unit)
                seconds = (labels.seconds_in(name, stored.unit) or 1) if is_time else None
                yield Axis(name, stored.load().real.ravel(), seconds)


def _tags(beside: dict[str, Stored], texts: dict[str, Stored], length: int) -> dict[str, list[str]]:
    numbers = {name: stored for name, stored in beside.items() if labels.may_be_tag(name)}
    return {
        name: [_shown(cell) for cell in stored.load().ravel().tolist()]
        for name, stored in (texts | numbers).items()
        if stored.size == length
    }


def _shown(cell: bytes | str | float) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return cell.strip() if isinstance(cell, str) else str(cell).removesuffix(".0")


def _intervals(chosen: Stored, near: dict[str, Stored], length: int) -> Iterator[float]:
    """The seconds between samples, from a time array or from a number that states them."""
    for name, stored in near.items():
        is_time = labels.is_time(name) or labels.may_be_time(name, stored.unit)
        # In a lattice, s is the distance.
        if is_time and name.lower() != "s" and stored.size == length and (step := _step(stored)):
            yield step * (labels.seconds_in(name, stored.unit) or 1)
    stated: dict[str, Any] = chosen.attributes()
    stated |= {name: stored for name, stored in near.items() if stored.size == 1}
    for name, value in stated.items():
        key = name.lower().replace("_", "").replace(" ", "")
        if key in _RATES + _INTERVALS:
            number = np.ravel(value.load() if isinstance(value, Stored) else value)
            if number.size == 1 and number.dtype.kind in "iuf" and 0 < number[0] < np.inf:
                yield 1 / float(number[0]) if key in _RATES else float(number[0])
