"""The IQ mixer: i[n] = x[n] cos(ωn) and q[n] = -x[n] sin(ωn), with ω = 2π harmonic / period.

The table holds one turn in `period` steps, and is read at `harmonic * n`. The products are exact.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from .block import Block
from .bounds import Source
from .errors import InputError
from .formats import Format, power_of_two, quantize
from .integers import Array, DType, integer_type
from .signal import Columns, Process, Signal, Word
from .trigonometry import circle


def only_word(source: Signal) -> Word:
    if len(source.fields) > 1:
        raise InputError(f"it needs one field, and has {', '.join(source.fields)}")
    return source.words[0]


def _precision(fraction_bits: int) -> int:
    return 128 * (2 + fraction_bits // 128)


@dataclass(frozen=True, kw_only=True)
class Mixer(Block):
    harmonic: int
    cosines: tuple[int, ...]
    negated_sines: tuple[int, ...]
    fraction_bits: int

    @classmethod
    def rounded(cls, name: str, period: int, harmonic: int, fraction_bits: int) -> Self:
        codes = quantize(circle(period, _precision(fraction_bits)), fraction_bits)
        return cls(
            name=name,
            harmonic=harmonic % period,
            cosines=codes[:period],
            negated_sines=codes[period:],
            fraction_bits=fraction_bits,
        )

    @property
    def period(self) -> int:
        return len(self.cosines)

    @property
    def tables(self) -> dict[str, tuple[int, ...]]:
        return {"i": self.cosines, "q": self.negated_sines}

    @cached_property
    def table_error(self) -> Fraction:
        precision, lsb = _precision(self.fraction_bits), power_of_two(-self.fraction_bits)
        pairs = zip(self.cosines + self.negated_sines, circle(self.period, precision), strict=True)
        return max(abs(code * lsb - ideal) for code, ideal in pairs) + power_of_two(-precision)

    def prove(self, source: Signal) -> Signal:
        word = only_word(source)
        before = word.bounds.on_a_line()
        bounds = before.mapped(-before.peak, before.peak).plus(
            Source(self.name, "coefficients"), self.table_error * before.peak
        )
        peak = word.peak << self.fraction_bits
        product = Word.proved(-peak, peak, word.fraction_bits + self.fraction_bits, bounds)
        return replace(source, fields=dict.fromkeys(self.tables, product))

    def product_type(self, source: Signal, result: Signal) -> DType:
        return integer_type(result.words[0].peak, source.words[0].peak, 1 << self.fraction_bits)

    def start(self, source: Signal, result: Signal) -> Process:
        word, dtype = result.words[0], self.product_type(source, result)
        places = np.arange(self.period) * self.harmonic % self.period
        waves: list[Array] = [np.array(table, dtype)[places] for table in self.tables.values()]
        phase = 0

        def run(columns: Columns) -> Columns:
            nonlocal phase, waves
            start, stop = phase, phase + len(columns[0])
            if stop > len(waves[0]):
                waves = [np.resize(wave[: self.period], stop + self.period) for wave in waves]
            phase = stop % self.period
            return [
                (x.astype(dtype, copy=False) * wave[start:stop]).astype(word.dtype, copy=False)
                for x in columns
                for wave in waves
            ]

        return run

    @property
    def memory(self) -> int:
        return self.period

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(2, self.fraction_bits)]

    def describe(self) -> str:
        return (
            f"i[n] = x[n] cos(wn), q[n] = -x[n] sin(wn), w = 2 pi {self.harmonic} / {self.period}; "
            f"the table is in units of 2^{-self.fraction_bits}"
        )
