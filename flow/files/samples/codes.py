"""Turns a capture's numbers into the raw codes of a design's input."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from beamdsp.files.capture import Bits, Capture, Column, Sign
from beamdsp.files.samples.any_format import HUGE, over_range, show_unit
from beamdsp.files.tables.choice import slicing_hint
from beamdsp.models.chain.conversion import DOUBLE_BITS, clip_codes, nearest_codes
from beamdsp.models.chain.input import Input
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_ROWS_AT_ONCE = 1 << 15
_WIDEST_NATIVE = 48


@dataclass
class Converter:
    capture: Capture
    input: Input
    values: Literal["codes", "real"] | None
    clip: bool
    full_scale: float | None
    sign: Sign | None

    real: bool = False
    clipped: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def convert(self, signals: int) -> tuple[Array, str]:
        """The codes, and what the numbers were taken for. After `signals` comes the marker."""
        columns = [self._bounded(column) for column in self.capture.columns[:signals]]
        self.real = self._is_real(columns)
        codes = np.empty((len(columns[0].values), len(self.capture.columns)), self.input.raw_dtype)
        columns = [self._with_sign(column) for column in columns]
        for start in range(0, len(codes), _ROWS_AT_ONCE):
            for index, column in enumerate(columns):
                codes[start : start + _ROWS_AT_ONCE, index] = self._codes(column, start)
        for marker in self.capture.columns[signals:]:
            codes[:, signals] = self._marker(marker)
        if self.clipped:
            self.warnings.append(f"{self.clipped} values were clipped")
        return codes, self._how(columns)

    def _how(self, columns: list[Column]) -> str:
        format = self.input.format
        if not self.real:
            return f"raw codes of {format}"
        if self._is_relative(columns[0]):
            return f"real values, scaled from its full scale to that of {format}"
        scale = f" with a full scale of {self.full_scale:g}" if self.full_scale else ""
        return f"real values{show_unit(columns)}{scale}, rounded to {format}"

    def _bounded(self, column: Column) -> Column:
        if (marked := over_range(self.capture, column, self.clip)) is None:
            return column
        values = column.values.astype(object if column.values.dtype == object else float)
        values[marked] = [int(math.copysign(HUGE, x)) for x in values[marked]]
        return replace(column, values=values)

    def _is_real(self, columns: list[Column]) -> bool:
        broken = next(filter(None, map(self._first_fraction, columns)), None)
        if self.values == "codes" and broken:
            raise InputError(f"{broken} is not a whole code; use --values real")
        if self.values:
            return self.values == "real"
        if columns[0].full_scale and not self.full_scale:
            # Words of the input's own width are its codes already.
            same = columns[0].full_scale == -self.input.raw_range[0]
            return bool(broken) or not same
        if broken or self.full_scale:
            return True
        if not all(column.unit for column in columns):
            return False
        format = self.input.format
        low, high = format.min_code * format.lsb, format.max_value + format.lsb
        volts = np.concatenate([column.values.astype(float) for column in columns])
        if ((volts >= float(low)) & (volts <= float(high)) | (abs(volts) == float(HUGE))).all():
            return True
        self.warnings.append(
            f"its values are labelled{show_unit(columns)}, but are whole and are read as codes; "
            "settle that with --values codes or --full-scale"
        )
        return False

    def _first_fraction(self, column: Column) -> str | None:
        """The place and the value of the first number that is not whole."""
        if column.values.dtype.kind in "iu":
            return None
        for start in range(0, len(column.values), _ROWS_AT_ONCE):
            values = column.values[start : start + _ROWS_AT_ONCE]
            broken = values % 1 != 0 if values.dtype == object else np.rint(values) != values
            if broken.any():
                return self._value(column, start + int(broken.argmax()))
        return None

    def _with_sign(self, column: Column) -> Column:
        """A probe's or a memory's words, as the numbers that they stand for."""
        if (column.bits is None and not self.sign) or self._first_fraction(column):
            return column
        bits, format = column.bits or Bits(), self.input.format
        width = bits.width or format.width
        takes_signed = format.signed if self.real else self.input.raw_range[0] < 0
        signed = self.sign == "signed" if self.sign else takes_signed
        is_overruled = not self.sign and bits.signed not in (None, signed)
        if is_overruled and (width != format.width or self.real):
            return column
        words = _integers(column.values, width)
        # Without a stated width, words may also be sign-extended to whole digits or bytes.
        widths = {width} if bits.width else {width, -(-width // 4) * 4, -(-width // 8) * 8}
        values = _signed(words, width, sorted(widths)) if signed else _unsigned(words, width)
        if np.array_equal(values, words):
            return column
        taken = f"{'signed' if signed else 'unsigned'} {width}-bit words"
        if is_overruled:
            self.warnings.append(
                f"{column.name!r} is marked {'unsigned' if signed else 'signed'}, but fits the "
                f"input only as {taken}, and is read so; settle that with --sign"
            )
        else:
            self.notes.append(f"took them as {taken}" + ("" if self.sign else " (see --sign)"))
        return replace(column, values=values)

    def _marker(self, column: Column) -> Array:
        if (wrong := (column.values != 0) & (column.values != 1)).any():
            value = self._value(column, int(wrong.argmax()))
            raise InputError(f"{value} is no marker; it must be 0 or 1")
        return column.values.astype(np.int64)

    def _is_relative(self, column: Column) -> bool:
        """Whether the file's own full scale is taken as the input's."""
        return bool(column.full_scale) and not (self.full_scale or self.values)

    def _scale(self, column: Column) -> Fraction:
        """What one LSB is in the file's numbers."""
        format, own = self.input.format, Fraction(column.full_scale or 1)
        if self.full_scale or self._is_relative(column):
            return own * Fraction(self.full_scale or 1) / (format.max_code + 1)
        return own * format.lsb

    def _codes(self, column: Column, start: int) -> Array:
        values, format = column.values[start : start + _ROWS_AT_ONCE], self.input.format
        if not self.real:
            return self._within(values, *self.input.raw_range, column, start)
        if self.full_scale or self._is_relative(column):
            top = (self.full_scale or 1) * (column.full_scale or 1)
            with np.errstate(over="ignore"):
                values = values.astype(float) / top * float(format.max_value + format.lsb)
        elif column.full_scale:
            values = values / column.full_scale
        codes, word = nearest_codes(values, format), self.input.word
        if self._is_relative(column):
            # The file's full scale itself is one code more than the input has.
            codes = np.where(codes == word.high + 1, word.high, codes)
        return self.input.encode(self._within(codes, word.low, word.high, column, start))

    def _within(self, codes: Array, low: int, high: int, column: Column, start: int) -> Array:
        is_plain = codes.dtype != object and self.input.format.width < DOUBLE_BITS
        if is_plain and low <= codes.min().item() and codes.max().item() <= high:
            return codes.astype(np.int64, copy=False)
        wider = clip_codes(codes, low - 1, high + 1)
        outside = (wider < low) | (wider > high)
        self.clipped += int(outside.sum())
        if self.clipped and not self.clip:
            value = self._value(column, start + int(outside.argmax()))
            raise InputError(f"{value} is out of range: {self._range(low, high, column)}")
        return np.clip(wider, low, high)

    def _range(self, low: int, high: int, column: Column) -> str:
        format = self.input.format
        if self.real:
            lowest, highest = (float(code * self._scale(column)) for code in (low, high))
            unit = f", here{show_unit([column])}," if column.unit else ""
            advice = f"use {'a larger ' * bool(self.full_scale)}--full-scale{unit} or --clip"
            return f"{format} takes values from {lowest:.9g} to {highest:.9g}; {advice}"
        advice = "use --clip, or --values real if these are not codes"
        is_pattern = low < 0 <= column.values.min() and column.values.max() <= high - low
        if is_pattern and not self.sign:
            advice += ", or --sign signed if they are two's complement"
        hint = slicing_hint(column.name, format.width)
        return f"{format} takes codes from {low} to {high}; {advice}{hint}"

    def _value(self, column: Column, row: int) -> str:
        value = column.values[row]
        shown = str(int(value)) if value % 1 == 0 and abs(value) < 1e30 else f"{float(value):.9g}"
        return f"{self.capture.locate(column, row)}: {shown}"


def _integers(values: Array, width: int) -> Array:
    is_short = width <= _WIDEST_NATIVE and values.dtype != object
    if is_short and abs(values.astype(float)).max() < 1 << DOUBLE_BITS:
        return values.astype(np.int64)
    return np.asarray(np.frompyfunc(int, 1, 1)(values))


def _signed(words: Array, width: int, extended: list[int]) -> Array:
    for bits in extended:
        negative = (words >= (1 << bits) - (1 << width - 1)) & (words < 1 << bits)
        words = np.where(negative, words - (1 << bits), words)
    return words


def _unsigned(words: Array, width: int) -> Array:
    return np.where((words < 0) & (words >= -(1 << width - 1)), words + (1 << width), words)
