"""Beam position from pairs of channels (A, B): A - B, or scale (A - B)/(A + B).

The division is exact until its one rounding. A zero sum gives zero.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .block import Block
from .bounds import Bounds, Source, show_least
from .coefficients import Coefficients
from .errors import InputError
from .formats import Format
from .integers import Array, integer_type
from .rounding import Hazard, Rounder
from .signal import Columns, Process, Signal, Word


def electrode_field(source: Signal) -> str:
    """The field that carries an electrode's signal."""
    if source.channels % 2:
        raise InputError(
            f"it needs pairs of channels, and has {source.channels}; set channels = 2 in [input]"
        )
    if "amplitude" in source.fields:
        return "amplitude"
    if len(source.fields) > 1:
        raise InputError(
            f"it needs one field, or one named 'amplitude', and has {', '.join(source.fields)}"
        )
    return next(iter(source.fields))


def electrode_pairs(source: Signal) -> list[tuple[int, int]]:
    """The columns of A and B, pair by pair."""
    field = electrode_field(source)
    columns = [index for index, (_, name) in enumerate(source.columns) if name == field]
    return list(zip(columns[::2], columns[1::2], strict=True))


def electrode_word(source: Signal) -> Word:
    return source.fields[electrode_field(source)]


def _positions(source: Signal, word: Word) -> Signal:
    return replace(source, fields={"position": word}, channels=source.channels // 2)


@dataclass(frozen=True, kw_only=True)
class Difference(Block):
    def prove(self, source: Signal) -> Signal:
        word = electrode_word(source)
        span = word.bounds.high - word.bounds.low
        bounds = word.bounds.on_a_line().mapped(-span, span, Fraction(2))
        codes = word.high - word.low
        return _positions(source, Word.proved(-codes, codes, word.fraction_bits, bounds))

    def start(self, source: Signal, result: Signal) -> Process:
        pairs, dtype = electrode_pairs(source), result.fields["position"].dtype
        return lambda columns: [(columns[a] - columns[b]).astype(dtype) for a, b in pairs]

    def describe(self) -> str:
        return "y[n] = a[n] - b[n]"


def largest_ratio(electrode: Bounds, min_level: Fraction) -> Fraction:
    """The largest |A - B| / |A + B| while |A + B| is `min_level` of full scale or more."""
    opposed = max(min(-electrode.low, electrode.high), Fraction(0))
    return 1 + 2 * opposed / (min_level * electrode.peak or 1)


@dataclass(frozen=True, kw_only=True)
class Ratio(Block):
    scale: Coefficients
    min_level: Fraction
    rounder: Rounder

    @property
    def factors(self) -> tuple[int, int]:
        """What multiplies the difference and the sum, for a quotient in half LSBs."""
        shift = self.rounder.fraction_bits + 1 - self.scale.fraction_bits
        return self.scale.codes[0] << max(shift, 0), 1 << max(-shift, 0)

    def largest_quotient(self, word: Word) -> int:
        """The largest magnitude of the quotient in half LSBs, at any level."""
        up, down = self.factors
        return abs(up) * (1 + 2 * min(-word.low, word.high)) // down

    def ideal_bounds(self, word: Word) -> Bounds:
        electrode, (scale,) = word.bounds.on_a_line(), self.scale.ideal
        level = self.min_level * electrode.peak
        ratio = largest_ratio(electrode, self.min_level)
        reach = abs(scale) * ratio
        limit = self.rounder.limit
        if limit and self.rounder.overflow == "saturate":
            # Where both results saturate, their difference does not matter.
            ratio = min(ratio, (max(-limit.min_value, limit.max_value) + limit.lsb) / abs(scale))
        # r' - r = (dA (1 - r) - dB (1 + r)) / (A' + B')
        least_sum = level - 2 * electrode.error
        if least_sum <= level / 1024:
            least_sum = level / 1024 or Fraction(1)
            electrode = replace(electrode, void="the error of the sum reaches min_level")
        slope = 2 * max(ratio, Fraction(1)) * abs(self.scale.values[0]) / least_sum
        return (
            electrode.mapped(-reach, reach, slope)
            .plus(Source(self.name, "coefficients"), self.scale.error * ratio)
            .provided(f"|A + B| is {show_least(level)} or more", self.name)
        )

    def prove(self, source: Signal) -> Signal:
        word = electrode_word(source)
        # A quotient that is no whole number is at least 1 / denominator from one.
        gap_bits = (4 * (word.peak + 1) * self.factors[1]).bit_length()
        error = self.rounder.error(self.rounder.fraction_bits + gap_bits)
        bounds = self.ideal_bounds(word).plus(Source(self.name, "rounding"), error)
        largest = self.largest_quotient(word) // 2 + 1
        rounded = Word.proved(-largest, largest, self.rounder.fraction_bits, bounds)
        return _positions(source, self.rounder.limited(rounded))

    def start(self, source: Signal, result: Signal) -> Process:
        word, pairs, (up, down) = electrode_word(source), electrode_pairs(source), self.factors
        dtype = integer_type(4 * (word.peak + 1) * max(abs(up), down))
        largest = 2 * self.largest_quotient(word) + 1
        finish = self.rounder.start(self.rounder.fraction_bits + 2, -largest, largest)

        def divide(a: Array, b: Array) -> Array:
            total = a + b
            numerator = np.where(total == 0, 0, (a - b) * up)
            denominator = np.where(total == 0, 1, total) * down
            halves = numerator // denominator
            # One more bit says whether anything remained, which is all that rounding asks.
            quarters = 2 * halves + (halves * denominator != numerator)
            return finish(quarters).astype(result.fields["position"].dtype, copy=False)

        def run(columns: Columns) -> Columns:
            return [divide(columns[a].astype(dtype), columns[b].astype(dtype)) for a, b in pairs]

        return run

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        word = electrode_word(source)
        largest = self.largest_quotient(word) // 2 + 1
        return self.rounder.hazards(self.ideal_bounds(word), -largest, largest)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.scale.format]

    def describe(self) -> str:
        return (
            f"y[n] = {self.scale.codes[0]} * 2^{-self.scale.fraction_bits} * (a - b) / (a + b), "
            f"{self.rounder.describe()}; 0 if a + b is 0"
        )
