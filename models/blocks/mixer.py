"""The IQ mixer: i[n] = x[n] cos(ωn) and q[n] = -x[n] sin(ωn), with ω = 2π harmonic / period.

The table holds one turn in `period` steps, and is read at `harmonic * n`. So a harmonic that is set
at run time keeps its phase to the turn. The products are exact.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.traits import BlockMemory, Reading
from beamdsp.models.blocks.waves import Waves, mixed, prove_mixing, worst_spur
from beamdsp.models.filters.trigonometry import circle
from beamdsp.models.fixed.formats import Format, power_of_two, quantize
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Pattern
from beamdsp.models.proof.stream import Stream

_DIRECTIONS = 32
_AMPLITUDES = 1 << 21
_MOST_SIZES_FITTED = 16


def _precision(fraction_bits: int) -> int:
    return 128 * (2 + fraction_bits // 128)


def _waves(
    period: int, fraction_bits: int, phase: Fraction, amplitude: Fraction
) -> tuple[Fraction, ...]:
    unit = circle(period, _precision(fraction_bits), phase)
    return unit if amplitude == 1 else tuple(amplitude * x for x in unit)


@lru_cache(maxsize=8)
def nearest_amplitude(period: int, harmonic: int, fraction_bits: int, phase: Fraction) -> Fraction:
    """Give the amplitude, just below 1, at which the words of a short table are nearest to codes.

    With only a few sizes of word, one among a million amplitudes is worth several bits.
    """
    waves = np.array(circle(period, _precision(0), phase), float).reshape(2, -1)
    sizes = np.unique(np.abs(waves[:, :: math.gcd(harmonic, period)]).round(15))
    if len(sizes) > _MOST_SIZES_FITTED:
        return Fraction(1)
    peaks = (1 << fraction_bits) - 1.0 - np.arange(min(_AMPLITUDES, 1 << fraction_bits - 2))
    missed = np.zeros(len(peaks))
    for size in sizes:
        words = peaks * size
        np.maximum(missed, np.abs(words - np.rint(words)), out=missed)
    return Fraction(int(peaks[missed.argmin()]), 1 << fraction_bits)


@dataclass(frozen=True, kw_only=True)
class Mixer(Block, kind="mixer"):
    harmonic: int
    cosines: tuple[int, ...]
    negated_sines: tuple[int, ...]
    fraction_bits: int
    phase: Fraction = added(Fraction(0))
    """In units of π. It is part of the table."""
    amplitude: Fraction = added(Fraction(1))
    """The waves have this size, which spares a later stage its gain."""
    is_tight: bool = added(False)
    """Its proof knows that only some words of the table are rounded by as much as the worst."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        for n, row in enumerate(rows):
            place = n * in_force[self.step] % self.period
            yield mixed(row, source, self.cosines[place], self.negated_sines[place])

    @classmethod
    @lru_cache(maxsize=32)  # the search for widths asks for the same tables many times
    def rounded(
        cls,
        name: str,
        period: int,
        harmonic: int,
        fraction_bits: int,
        phase: Fraction,
        amplitude: Fraction = Fraction(1),
        is_below_one: bool = False,
    ) -> Self:
        codes = quantize(_waves(period, fraction_bits, phase, amplitude), fraction_bits)
        if is_below_one and fraction_bits > 0:
            most = (1 << fraction_bits) - 1
            codes = tuple(max(min(code, most), -most) for code in codes)
        return cls(
            name=name,
            harmonic=harmonic % period,
            cosines=codes[:period],
            negated_sines=codes[period:],
            fraction_bits=fraction_bits,
            phase=phase,
            amplitude=amplitude,
        )

    @cached_property
    def tight(self) -> Self:
        return replace(self, is_tight=True)

    @property
    def period(self) -> int:
        return len(self.cosines)

    @property
    def step(self) -> Coefficient:
        register = Format.holding(0, self.period - 1) if self.tunable else None
        return self.coefficient("harmonic", self.harmonic, register)

    @property
    def tables(self) -> dict[str, tuple[int, ...]]:
        return {"i": self.cosines, "q": self.negated_sines}

    @cached_property
    def _errors(self) -> list[Fraction]:
        lsb, codes = power_of_two(-self.fraction_bits), self.cosines + self.negated_sines
        ideal = _waves(self.period, self.fraction_bits, self.phase, self.amplitude)
        return [code * lsb - x for code, x in zip(codes, ideal, strict=True)]

    @cached_property
    def table_error(self) -> Fraction:
        return max(map(abs, self._errors)) + power_of_two(-_precision(self.fraction_bits))

    @cached_property
    def pattern(self) -> Pattern:
        """This describes the errors of the words that its harmonic reads."""
        lsb = power_of_two(-self.fraction_bits)
        cosine, sine = np.array([float(e / lsb) for e in self._errors]).reshape(2, -1)
        errors = (cosine + 1j * sine)[:: math.gcd(self.harmonic, self.period)]
        directions = np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
        # A sum of errors is within half a step of one of these directions.
        mean = np.abs(np.outer(directions, errors).real).mean(axis=1).max()
        sizes = mean / math.cos(math.pi / 2 / _DIRECTIONS), np.abs(errors).max()
        # Steps this coarse cover the round-off, and are the same on every machine.
        return Pattern(
            len(errors), *(Fraction(math.ceil(x * 1024 + 0.3), 1024) * lsb for x in sizes)
        )

    @cached_property
    def wave_peak(self) -> int:
        is_plain = self.amplitude == 1 and not self.is_tight
        codes = self.cosines + self.negated_sines
        return 1 << self.fraction_bits if is_plain else max(*map(abs, codes), 1)

    def prove(self, source: Stream) -> Stream:
        waves = Waves(self.fraction_bits, self.wave_peak, self.table_error, self.period)
        pattern = self.pattern if self.is_tight else None
        return prove_mixing(
            source, self.name, waves._replace(amplitude=self.amplitude, pattern=pattern)
        )

    @property
    def remarks(self) -> list[str]:
        return [worst_spur(self.table_error / self.amplitude)]

    @property
    def reading(self) -> Reading:
        return Reading(serves_all_channels=True)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.period, warm_up=self.period, cycle=self.period)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [self.step]

    def retuned(self, wanted: Self) -> Self:
        return replace(self, harmonic=wanted.harmonic)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(1 + (self.wave_peak >> max(self.fraction_bits, 0) > 0), self.fraction_bits)]

    def describe(self) -> str:
        harmonic = "harmonic" if self.tunable else self.harmonic
        return (
            f"i[n] = x[n] cos(wn), q[n] = -x[n] sin(wn), w = 2 pi {harmonic} / {self.period}; "
            f"the table is in units of 2^{-self.fraction_bits}"
            + f", and starts at {float(self.phase):g} pi" * bool(self.phase)
            + f"; its waves have the amplitude {float(self.amplitude):.9g}" * (self.amplitude != 1)
        )
