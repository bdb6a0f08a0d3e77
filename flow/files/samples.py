"""Sample files of any kind, as the raw codes of a design's input."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from beamdsp.files import arrays, memory
from beamdsp.files.capture import Capture, Column, Request, listing
from beamdsp.files.tables import read_table
from beamdsp.files.text import reading
from beamdsp.models.chain.conversion import DOUBLE_BITS, clip_codes, nearest_codes
from beamdsp.models.chain.input import Input
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency

if TYPE_CHECKING:
    from beamdsp.design import DesignLike

_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Samples:
    codes: Array
    """Raw input codes, with a row for each sample."""
    summary: str
    """Which columns were read, and whether as codes or as real values."""
    warnings: list[str]


def read_capture(path: Path, request: Request) -> Capture:
    """The chosen columns of a file of any kind, in which every value is finite."""
    suffix = path.suffix.lower()
    if request.dtype:
        capture = arrays.read_raw(path, request)
    elif suffix in arrays.SUFFIXES:
        capture = arrays.read_arrays(path, request)
    elif suffix in memory.SUFFIXES:
        capture = memory.read_memory(path, request)
    elif suffix in (".bin", ".raw"):
        raise InputError("state the type of its raw samples, such as --dtype int16")
    elif suffix in (".xls", ".xlsx", ".ods"):
        raise InputError("spreadsheets are not read directly; save the sheet as CSV")
    else:
        capture = read_table(path, request)
    for column in capture.columns:
        if column.values.dtype.kind == "f" and not (finite := np.isfinite(column.values)).all():
            row = int(finite.argmin())
            raise InputError(
                f"{capture.place(row)}, column {column.name!r}: "
                f"{column.values[row]} is not a finite number"
            )
    return capture


def rate_warnings(capture: Capture, rate: Fraction | float) -> list[str]:
    if not capture.interval or math.isclose(capture.interval * rate, 1, rel_tol=0.01):
        return []
    return [
        f"its time column gives a sample rate of {show_frequency(1 / capture.interval)}, "
        f"but the design's is {show_frequency(rate)}"
    ]


def signed_pattern(column: Column) -> Array:
    """A column's numbers where no format is known. Bits are signed if that reads smoother."""
    values = column.values.astype(float)
    if column.pattern_bits is None or values.min() < 0:
        return values
    width = column.pattern_bits or -(-int(values.max()).bit_length() // 4) * 4
    signed = np.where(values >= 2.0 ** (width - 1), values - 2.0**width, values)
    return min(signed, values, key=lambda x: float(np.square(np.diff(x)).sum()))


def read_samples(
    path: str | os.PathLike[str],
    design: "DesignLike",
    *,
    columns: Sequence[str] = (),
    values: Literal["codes", "real"] | None = None,
    clip: bool = False,
    full_scale: float | None = None,
    decimal: Literal["point", "comma"] | None = None,
    radix: Literal["hex", "binary", "decimal"] | None = None,
    dtype: str | None = None,
) -> Samples:
    """Read a file for a design. The arguments are the flags of `beamdsp run`."""
    from beamdsp.design import load

    design = load(design)
    chain, input = design.chain, design.chain.input
    if values not in (None, "codes", "real"):
        raise unknown("kind of values", values, ("codes", "real"))
    if full_scale is not None and (values == "codes" or not 0 < full_scale < math.inf):
        raise InputError("--full-scale is a positive number, and goes with real values, not codes")
    request = Request(
        columns=[columns] if isinstance(columns, str) else [*map(str, columns)],
        count=chain.columns,
        fields=input.fields,
        marker=chain.marked,
        exact=input.format.width >= DOUBLE_BITS,
        decimal=decimal,
        radix=radix,
        dtype=dtype,
    )
    with reading(Path(path)):
        capture = read_capture(Path(path), request)
        signals = capture.columns[: len(chain.source.columns)]
        broken = next(filter(None, (_first_fraction(capture, c) for c in signals)), None)
        if values == "codes" and broken:
            raise InputError(f"{broken} is not a whole code; use --values real")
        real = values == "real" or full_scale is not None or bool(broken)
        codes = np.empty((len(signals[0].values), chain.columns), input.raw_dtype)
        converter = _Converter(capture, input, real, clip, full_scale)
        for index, column in enumerate(capture.columns):
            convert = converter.codes if index < len(signals) else converter.marker
            for start in range(0, len(codes), _ROWS_AT_ONCE):
                codes[start : start + _ROWS_AT_ONCE, index] = convert(column, start)
    how = f"real values, rounded to {input.format}" if real else f"raw codes of {input.format}"
    names = listing([column.name for column in capture.columns])
    warnings = capture.warnings + rate_warnings(capture, design.sample_rate)
    warnings += [f"{converter.clipped} values were clipped"] * bool(converter.clipped)
    summary = f"Read {len(codes)} samples of {names} from {os.fspath(path)} as {how}"
    return Samples(codes, summary, [f"{os.fspath(path)}: {warning}" for warning in warnings])


def _first_fraction(capture: Capture, column: Column) -> str | None:
    """The place and the value of the first number that is not whole."""
    if column.values.dtype.kind in "iu" or not (broken := column.values % 1 != 0).any():
        return None
    row = int(broken.argmax())
    return f"{capture.place(row)}, column {column.name!r}: {float(column.values[row]):.9g}"


@dataclass
class _Converter:
    capture: Capture
    input: Input
    real: bool
    clip: bool
    full_scale: float | None
    clipped: int = 0

    def marker(self, column: Column, start: int) -> Array:
        values = column.values[start : start + _ROWS_AT_ONCE]
        if (wrong := (values != 0) & (values != 1)).any():
            value = self._value(column, start + int(wrong.argmax()))
            raise InputError(f"{value} is no marker; it must be 0 or 1")
        return values.astype(np.int64)

    def codes(self, column: Column, start: int) -> Array:
        values, format = column.values[start : start + _ROWS_AT_ONCE], self.input.format
        if not self.real:
            low, high = self.input.raw_range
            return self._within(self._from_pattern(values, column), low, high, column, start)
        if self.full_scale:
            values = values.astype(float) / self.full_scale * float(format.max_value + format.lsb)
        word = self.input.word
        return self.input.encode(
            self._within(nearest_codes(values, format), word.low, word.high, column, start)
        )

    def _from_pattern(self, values: Array, column: Column) -> Array:
        """A probe's bits, with the sign that the input's format gives them."""
        if column.pattern_bits is None:
            return values
        width = column.pattern_bits or self.input.format.width
        codes = np.asarray(np.frompyfunc(int, 1, 1)(values))
        if self.input.raw_range[0] == 0:
            return np.where((codes < 0) & (codes >= -(1 << width - 1)), codes + (1 << width), codes)
        # Without a stated width, words may also be sign-extended to whole digits or bytes.
        widths = {width} if column.pattern_bits else {width, -(-width // 4) * 4, -(-width // 8) * 8}
        for bits in sorted(widths):
            negative = (codes >= (1 << bits) - (1 << width - 1)) & (codes < 1 << bits)
            codes = np.where(negative, codes - (1 << bits), codes)
        return codes

    def _within(self, codes: Array, low: int, high: int, column: Column, start: int) -> Array:
        wider = clip_codes(codes, low - 1, high + 1)
        outside = (wider < low) | (wider > high)
        self.clipped += int(outside.sum())
        if self.clipped and not self.clip:
            scale = self.input.format.lsb if self.real else 1
            if self.full_scale:
                scale = Fraction(self.full_scale) / (self.input.format.max_code + 1)
            limits = (
                f"{float(low * scale):.9g} to {float(high * scale):.9g}"
                if self.real
                else f"{low} to {high}"
            )
            advice = (
                "--full-scale or --clip"
                if self.real
                else "--clip, or --values real if these are not codes"
            )
            raise InputError(
                f"{self._value(column, start + int(outside.argmax()))} is out of range: "
                f"{self.input.format} takes {'values' if self.real else 'codes'} "
                f"from {limits}; use {advice}"
            )
        return np.clip(wider, low, high)

    def _value(self, column: Column, row: int) -> str:
        value = column.values[row]
        shown = str(int(value)) if value % 1 == 0 and abs(value) < 1e30 else f"{float(value):.9g}"
        return f"{self.capture.place(row)}, column {column.name!r}: {shown}"
