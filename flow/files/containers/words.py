"""The words of a memory, which may be samples or coefficients."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from beamdsp.files.capture import Bits, Capture, Column, Selection
from beamdsp.files.numerals import parse_column
from beamdsp.models.errors import InputError, located
from beamdsp.models.fixed.integers import Array

_WIDEST = 512
_ROWS_TO_LOOK_AT = 64


@dataclass(frozen=True)
class Words:
    kind: str
    texts: Sequence[str]
    lines: Sequence[int]
    """Of each word."""
    base: int
    bits: Bits = field(default_factory=Bits)
    """As far as the file states them."""
    warnings: list[str] = field(default_factory=list)
    is_bare: bool = False
    """Whether no syntax says that every word on a line is data."""

    def _refuse_index_columns(self, values: Array, channels: int) -> None:
        """Refuse rows in which an address or an index stands beside the word."""
        across = bisect_right(self.lines, self.lines[0])
        rows = min(len(values) // across, _ROWS_TO_LOOK_AT)
        if not self.is_bare or across in (1, channels) or rows < 3:
            return
        lines = np.reshape(self.lines[: rows * across], (rows, across))
        if (lines != lines[:, :1]).any():
            return
        texts = np.reshape(self.texts[: rows * across], (rows, across))
        lengths = np.char.str_len(texts)
        is_padded = lengths[:, 0].min() == lengths[:, 0].max() > lengths[:, 1:].max()
        if across > 3 and is_padded and (texts[0, 1:] == "0").all():
            raise InputError(
                f"line {self.lines[0]}: each word has indices beside it, as in the .mif file that "
                "Xilinx's FIR Compiler writes for its simulation; use the filter's .coe file"
            )
        addresses = values[::across][:rows]
        in_decimal = texts[:, 0].tolist() == [str(row) for row in range(rows)]
        steps = (step * np.arange(rows) for step in (1, across - 1))
        if rows > 3 and (in_decimal or any(np.array_equal(addresses, own) for own in steps)):
            raise InputError(
                f"line {self.lines[0]}: its first column counts like an address; remove that, or "
                "if it is data, put each word on its own line"
            )

    def values(self) -> Array:
        def place(index: int) -> str:
            return f"line {self.lines[index]}"

        return parse_column(self.texts, place, ".", self.base, exact=True)

    def numbers(self, width: int | None = None) -> Array:
        """As coefficients. Unless they are decimal, the words are two's complement."""
        values = self.values()
        self._refuse_index_columns(values, 1)
        if self.base == 10:
            return values.astype(complex if values.dtype.kind == "c" else float)
        lengths = [len(text.lower().removeprefix("0x").strip("+-h")) for text in self.texts]
        width = width or self.bits.width or max(lengths) * (self.base.bit_length() - 1)
        numbers = []
        for value, text, line in zip(values.tolist(), self.texts, self.lines, strict=True):
            with located(f"line {line}"):
                numbers.append(float(twos_complement(value, width, text)))
        return np.array(numbers)

    def capture(self, request: Selection) -> Capture:
        """With one word for each column of each sample, in order."""
        if request.columns:
            raise InputError(
                "a memory file has no columns to choose; its channels are interleaved in order"
            )
        count, values = request.count or 1, self.values()
        self._refuse_index_columns(values, count)
        if len(values) % count:
            raise InputError(
                f"line {self.lines[-1]}: it is cut off: {len(values)} words make no whole rows "
                f"of {count}"
            )
        if values.dtype.kind == "c":
            raise InputError("its words are complex")
        lengths = set(map(len, self.texts))
        bits: Bits | None = self.bits
        if self.base == 2 and not self.bits.width and len(lengths) == 1 and self.texts[0].isdigit():
            bits = Bits(lengths.pop())
        elif self.base == 10 and not self.bits.width:
            bits = None
        radix = {2: "binary", 8: "octal", 10: "decimal", 16: "hex"}[self.base]
        return Capture(
            f"{self.kind}, {radix}",
            [Column(str(k), values[k::count], bits) for k in range(count)],
            place=lambda row: f"line {self.lines[row * count]}",
            warnings=self.warnings,
        )


def twos_complement(word: int, width: int, text: str) -> int:
    """Bits beyond the width may only repeat the sign."""
    value = word
    if word >= 1 << width - 1:
        value -= 1 << max(width, word.bit_length())
    is_extended = word.bit_length() <= width or word.bit_length() % 4 == 0 or not text.strip("01")
    if value < -(1 << width - 1) or not is_extended or value.bit_length() > _WIDEST:
        raise InputError(f"{text[:40]!r} does not fit {min(width, _WIDEST)} bits")
    return value


def blank_out(comment: str) -> str:
    """What stands in for a comment, so that the lines keep their numbers."""
    return "\n" * comment.count("\n") or " "
