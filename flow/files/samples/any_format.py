"""Reads the chosen columns of a sample file of any format."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from beamdsp.files.capture import Capture, Column, Selection
from beamdsp.files.containers import formats
from beamdsp.files.samples import sigmf
from beamdsp.files.samples.arrays import read_arrays
from beamdsp.files.samples.raw import read_raw
from beamdsp.files.samples.records import choose_records, request_for_each
from beamdsp.files.samples.wav import read_wav
from beamdsp.files.tables import labels
from beamdsp.files.tables.reader import read_table
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency

HUGE = 2**900
"""Beyond any format, and still a double."""
_ROWS_TO_LOOK_AT = 4000
_LEAST_RAMP = 8


def read_capture(path: Path, request: Selection) -> Capture:
    """No value is NaN, but one may be infinite: see `over_range`."""
    if path.suffix == sigmf.DATA and not request.dtype:
        meta = path.with_suffix(sigmf.META)
        if not meta.is_file():
            raise InputError(f"{meta.name} is not beside it; fetch that, or state --dtype")
        path = meta
    with formats.unpacked(path) as plain:
        capture = choose_records(_read(plain, request_for_each(request)), request)
    for column in capture.columns:
        if column.values.dtype.kind == "f" and (missing := np.isnan(column.values)).any():
            place = capture.locate(column, int(missing.argmax()))
            raise InputError(f"{place}: nan is not a finite number")
        if column.values.dtype == object and (huge := _is_huge(column.values)).any():
            place = capture.locate(column, int(huge.argmax()))
            raise InputError(
                f"{place}: the value is too large; cut a wide bus with --column 'NAME[15:0]'"
            )
    capture = _in_one_unit(capture)
    return replace(capture, warnings=[*capture.warnings, *_ramp_warnings(capture, request)])


def _read(path: Path, request: Selection) -> Capture:
    start = formats.start_of(path)
    if opener := formats.array_opener(path):
        with opener(path) as contents:
            capture = read_arrays(contents, request)
    elif formats.is_wav(start):
        capture = read_wav(path, request)
    elif formats.is_tar(start):
        capture = sigmf.read_sigmf_archive(path, request)
    elif path.suffix == sigmf.META or re.search(rb'(?s)\A[^"]*\{.*"core:datatype"', start):
        capture = sigmf.read_sigmf(path, request)
    elif request.dtype:
        capture = read_raw(path, request)
        if name := formats.foreign_name(start):
            remark = f"it begins as {name} does, yet all its bytes are read as samples"
            return replace(capture, warnings=[f"{remark}; export it as CSV or HDF5"])
        return capture
    else:
        formats.refuse_foreign(path)
        if path.suffix.lower() in (".bin", ".raw") and re.search(rb"[^\s!-~]", start):
            raise InputError("state the type of its raw samples, such as --dtype int16")
        words = formats.read_words(path, request.base)
        return words.capture(request) if words else read_table(path, request)
    if request.dtype:
        remark = f"--dtype is not used, as the file states its own type ({capture.kind})"
        return replace(capture, warnings=[*capture.warnings, remark])
    return capture


def _is_huge(values: Array) -> Array:
    return (abs(values) >= HUGE) & (abs(values) != math.inf)


def _in_one_unit(capture: Capture) -> Capture:
    """Scopes give each channel the prefix that suits its range."""
    if len({column.unit for column in capture.columns} - {""}) < 2:
        return capture
    columns, notes = [], list(capture.notes)
    for column in capture.columns:
        if column.unit not in ("", "V"):
            notes.append(f"{column.name!r} is converted from {column.unit}")
            volts = column.values.astype(float) / round(1 / labels.PREFIXES[column.unit[:-1]])
            column = replace(column, values=volts, unit="V")
        columns.append(column)
    return replace(capture, columns=columns, notes=notes)


def _ramp_warnings(capture: Capture, request: Selection) -> Iterator[str]:
    if request.columns or len(capture.columns) < 2 or capture.length < _LEAST_RAMP:
        return
    first, second = (column.values[:_ROWS_TO_LOOK_AT] for column in capture.columns[:2])
    if not capture.left and labels.rises_evenly(first) and not labels.rises_evenly(second):
        yield (
            f"column {capture.columns[0].name!r} rises evenly, as a time or an index does, but is "
            "read as a channel; name the channels with --column"
        )


def over_range(capture: Capture, column: Column, clip: bool) -> Array | None:
    """Which samples are marked as beyond the instrument's range, if any are."""
    values = column.values
    marked = abs(values) == math.inf if values.dtype == object else np.isinf(values)
    if not marked.any():
        return None
    if not clip:
        row = int(marked.argmax())
        raise InputError(
            f"{capture.locate(column, row)}: {column.values[row]} is not a finite number, but "
            "marks a sample that was over the instrument's range; --clip takes it as the limit"
        )
    return marked


def rate_warnings(capture: Capture, rate: Fraction | float, whose: str) -> list[str]:
    if not capture.interval or math.isclose(capture.interval * rate, 1, rel_tol=0.01):
        return []
    return [
        f"it gives a sample rate of {show_frequency(1 / capture.interval)}, "
        f"but {whose} is {show_frequency(rate)}"
    ]


def show_unit(columns: list[Column]) -> str:
    """The unit that all have, as words to add to a phrase."""
    units = {column.unit for column in columns}
    if len(units) > 1 or not (unit := units.pop()):
        return ""
    return " in volts" if unit == "V" else f" in {unit}"
