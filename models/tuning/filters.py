"""The FIR filter, the poles of a section and the calibration, with coefficients in registers.

Their sums are wide enough for any register contents. Their errors allow for the worst rounding of
each coefficient, so that the widths also suit values other than those at reset.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from ..bounds import Source
from ..calibrate import Calibrate
from ..errors import InputError
from ..fir import Fir, start_convolution
from ..formats import Format
from ..iir import Section
from ..integers import Array
from ..response import Transfer
from ..rounding import Hazard
from ..signal import Columns, Process, Signal, Word, column_by_column
from .base import Panel, Setting, Tunable, in_register, risk_of_saturation, unproved


def _largest(register: Format) -> int:
    return max(-register.min_code, register.max_code)


@dataclass(frozen=True, kw_only=True)
class TunableFir(Tunable, Fir):
    """y[n] = Σ h[k] x[n-k], with the h that are in force at sample n."""

    register: Format
    places: tuple[int, ...]
    """The taps that are settings. The others are constant."""

    @property
    def settings(self) -> list[Setting]:
        return [Setting(f"{self.name}_{k}", self.register, self.taps.codes[k]) for k in self.places]

    @property
    def constants(self) -> list[int]:
        """The taps, with zero in place of each setting."""
        places = set(self.places)
        return [0 if k in places else tap for k, tap in enumerate(self.taps.codes)]

    def retuned(self, wanted: Self) -> Self:
        spare = len(self.taps.codes) - len(wanted.taps.codes)
        if spare < 0:
            raise InputError(f"it is built for {len(self.taps.codes)} taps, and can take no more")
        padded = wanted.taps.ideal + (Fraction(0),) * spare
        return replace(self, taps=in_register(padded, self.register))

    def prove_word(self, word: Word) -> Word:
        spread = len(self.places) * self.register.lsb / 2 * word.bounds.peak
        bounds = super().prove_word(word).bounds.plus(Source(self.name, "coefficients"), spread)
        gain = len(self.places) * _largest(self.register) + sum(map(abs, self.constants))
        fraction_bits = word.fraction_bits + self.taps.fraction_bits
        return Word.proved(-gain * word.peak, gain * word.peak, fraction_bits, unproved(bounds))

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        settings, taps = self.settings, list(self.taps.codes)

        def start(word: Word, after: Word) -> Callable[[Array], Array]:
            past = np.zeros(len(taps) - 1, word.dtype)

            def run(x: Array) -> Array:
                nonlocal past
                for k, tap in zip(self.places, panel.read(settings), strict=True):
                    taps[k] = tap
                line = np.concatenate([past, x])
                past = line[len(x) :]
                return start_convolution(taps, word.peak, after.dtype)(line)[len(past) :]

            return run

        return column_by_column([*map(start, source.words, result.words)])

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.register]

    def describe(self) -> str:
        return f"y[n] = sum of h[k] x[n-k], with {len(self.places)} taps in registers"


@dataclass(frozen=True, kw_only=True)
class TunablePoles(Tunable, Section):
    """y[n] = saturate(round(x[n] - a1 y[n-1] - a2 y[n-2])). `b` is (1, 0, 0)."""

    register: Format
    order: int

    @property
    def settings(self) -> list[Setting]:
        codes = enumerate(self.a.codes[: self.order], 1)
        return [Setting(f"{self.name}_a{k}", self.register, code) for k, code in codes]

    def retuned(self, wanted: Self) -> Self:
        block = replace(self, a=in_register(wanted.a.ideal, self.register))
        if not block.poles.stable:
            raise InputError(
                f"rounded to {self.register}, a pole would lie on or outside the unit circle; "
                "build the core with more coefficient_bits"
            )
        return block

    def feedback_shift(self, word: Word) -> int:
        """How far the feedback products move up to meet the sum's LSB."""
        return self.aligned(word)[2] - self.a.fraction_bits

    def largest_feedback(self, word: Word) -> int:
        return self.order * _largest(self.register) << self.feedback_shift(word)

    def may_overflow(self, word: Word) -> bool:
        return True

    def prove_word(self, word: Word) -> Word:
        bounds, limit = self.unlimited(word).bounds, self.state.limit
        assert limit
        spread = self.order * self.register.lsb / 2 * bounds.peak
        feedback = Transfer((Fraction(1),), (self.poles,)).impulse
        bounds = bounds.plus(Source(self.name, "coefficients"), spread, feedback)
        return Word(limit, limit.min_code, limit.max_code, unproved(bounds))

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        def start(word: Word, after: Word) -> Callable[[Array], Array]:
            recurse, shift = self.start_recursion(word, after), self.feedback_shift(word)

            def run(x: Array) -> Array:
                y, limited = recurse(x, [-a << shift for a in panel.read(self.settings)] + [0])
                if limited:
                    panel.overflowed.add(self.name)
                return y

            return run

        return column_by_column([*map(start, source.words, result.words)])

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        return [w for word in result.words for w in risk_of_saturation(word.format, word.bounds)]

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.register]

    def describe(self, output: str = "y") -> str:
        terms = "".join(f" - a{k} y[n-{k * self.stride}]" for k in range(1, self.order + 1))
        return f"y[n] = x[n]{terms}, {self.state.describe()} and saturated; a is in registers"


@dataclass(frozen=True, kw_only=True)
class TunableCalibrate(Tunable, Calibrate):
    gain_register: Format
    offset_register: Format

    def settings_of(self, channel: int) -> list[Setting]:
        return [
            Setting(f"{self.name}_gain{channel}", self.gain_register, self.gains.codes[channel]),
            Setting(
                f"{self.name}_offset{channel}", self.offset_register, self.offsets.codes[channel]
            ),
        ]

    @property
    def settings(self) -> list[Setting]:
        return [s for channel in range(len(self.gains.codes)) for s in self.settings_of(channel)]

    def retuned(self, wanted: Self) -> Self:
        return replace(
            self,
            gains=in_register(wanted.gains.ideal, self.gain_register),
            offsets=in_register(wanted.offsets.ideal, self.offset_register),
        )

    def fraction_bits(self, word: Word) -> int:
        return max(word.fraction_bits + self.gains.fraction_bits, self.offsets.fraction_bits)

    def shifts(self, word: Word) -> tuple[int, int]:
        """How far the product and the offset move up to meet the result's LSB."""
        total = self.fraction_bits(word)
        product = word.fraction_bits + self.gains.fraction_bits
        return total - product, total - self.offsets.fraction_bits

    def prove_word(self, word: Word) -> Word:
        bounds = (
            super()
            .prove_word(word)
            .bounds.plus(
                Source(self.name, "coefficients"), self.gain_register.lsb / 2 * word.bounds.peak
            )
            .plus(Source(self.name, "offsets"), self.offset_register.lsb / 2)
        )
        product, offset = self.shifts(word)
        most = (word.peak * _largest(self.gain_register) << product) + (
            _largest(self.offset_register) << offset
        )
        return Word.proved(-most, most, self.fraction_bits(word), unproved(bounds))

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        def line(x: Array, channel: int, field: str) -> Array:
            gain, offset = panel.read(self.settings_of(channel))
            up_gain, up_offset = self.shifts(source.fields[field])
            return x.astype(result.fields[field].dtype) * (gain << up_gain) + (offset << up_offset)

        def run(columns: Columns) -> Columns:
            return [line(x, *place) for x, place in zip(columns, source.columns, strict=True)]

        return run

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.gain_register, self.offset_register]

    def describe(self) -> str:
        return "y[n] = gain * x[n] + offset, both in registers"
