"""A rounding point: drop fraction bits, then saturate or wrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from .bounds import Bounds, Source
from .formats import Format, power_of_two, quantize
from .integers import NATIVE_BITS, Array, integer_type, kernel
from .signal import Word

Rounding = Literal["even", "half_up", "floor", "zero"]
Overflow = Literal["saturate", "wrap"]


def biases(rounding: Rounding, shift: int) -> tuple[int, int, int]:
    """What to add before `>> shift`: always, if the quotient is odd, and if it is negative."""
    if shift <= 0:
        return 0, 0, 0
    half = 1 << shift - 1
    return {
        "even": (half - 1, 1, 0),
        "half_up": (half, 0, 0),
        "floor": (0, 0, 0),
        "zero": (0, 0, 2 * half - 1),
    }[rounding]


def round_shift(code: int, shift: int, rounding: Rounding) -> int:
    """`code / 2**shift`, rounded."""
    if shift <= 0:
        return code << -shift
    return _round(code, shift, *biases(rounding, shift), code.bit_length())


def _round(x: Any, shift: int, always: int, if_odd: int, if_negative: int, sign_bit: int) -> Any:
    return (x + always + ((x >> shift) & if_odd) + ((x >> sign_bit) & if_negative)) >> shift


def _round_and_clip(x: Array, rounding: tuple[int, ...], low: int, high: int) -> Array:
    (shift, always, if_odd, if_negative), y = rounding, np.empty(len(x), np.int64)
    for n in range(len(x)):
        rounded = x[n] + always + (x[n] >> shift & if_odd) + (x[n] >> 63 & if_negative) >> shift
        y[n] = min(max(rounded, low), high)
    return y


@dataclass(frozen=True)
class Hazard:
    """A format that the worst-case input overflows."""

    text: str
    limit: Format
    needs: tuple[int, int] | None = None
    """The codes that it would have to hold."""


@dataclass(frozen=True, kw_only=True)
class Rounder:
    """Rounds to `fraction_bits`. Without a `limit`, the result is as wide as it needs to be."""

    fraction_bits: int
    rounding: Rounding = "even"
    limit: Format | None = None
    overflow: Overflow = "saturate"

    @property
    def truncates(self) -> bool:
        return self.rounding in ("floor", "zero")

    def error(self, fraction_bits: int) -> Fraction:
        """The largest rounding error of a value that is a code, or 2**-fraction_bits from any."""
        lsb = power_of_two(-self.fraction_bits)
        if fraction_bits <= self.fraction_bits:
            return Fraction(0)
        return lsb - power_of_two(-fraction_bits) if self.truncates else lsb / 2

    def rounded(self, word: Word) -> tuple[int, int]:
        """The range of codes after rounding, before the limit."""
        shift = word.fraction_bits - self.fraction_bits
        low, high = (round_shift(code, shift, self.rounding) for code in (word.low, word.high))
        return low, high

    def clips(self, bounds: Bounds) -> bool:
        """Whether the ideal value itself may not fit the limit."""
        ideal = quantize((bounds.low, bounds.high), self.fraction_bits)
        return self.limit is not None and not self.limit.holds(*ideal)

    def prove(self, word: Word, block: str) -> Word:
        bounds = word.bounds.plus(Source(block, "rounding"), self.error(word.fraction_bits))
        return self.limited(Word.proved(*self.rounded(word), self.fraction_bits, bounds))

    def limited(self, word: Word) -> Word:
        """`word`, which is rounded already, after the limit."""
        limit, bounds = self.limit, word.bounds
        if limit is None:
            return word
        if limit.holds(word.low, word.high):
            return replace(word, format=limit)
        if self.overflow == "wrap":
            if not (bounds.circular and (limit.integer_bits, limit.signed) == (1, True)):
                bounds = replace(bounds, void=f"{limit} may wrap")
            return Word(limit, limit.min_code, limit.max_code, bounds)
        # Clipping moves no two values apart, but the errors lose their spectral shape.
        clipped = bounds.on_a_line().mapped(
            *(min(max(x, limit.min_value), limit.max_value) for x in (bounds.low, bounds.high))
        )
        if not self.clips(bounds):
            clipped = replace(clipped, low=bounds.low, high=bounds.high, drive=bounds.drive)
        return Word(limit, max(word.low, limit.min_code), min(word.high, limit.max_code), clipped)

    def hazards(self, bounds: Bounds, low: int, high: int) -> list[Hazard]:
        """What to tell the user, for an ideal value in `bounds` and rounded codes in this range."""
        limit = self.limit
        if limit is None or limit.holds(low, high) or bounds.circular:
            return []
        if self.overflow == "saturate" and not self.clips(bounds):
            return []
        ideal = quantize((bounds.low, bounds.high), self.fraction_bits)
        if self.overflow == "saturate":
            low, high = ideal
        text = (
            f"{limit} {self.overflow}s on the worst-case input, which reaches "
            f"{float(bounds.low):.6g} to {float(bounds.high):.6g}"
        )
        return [Hazard(text, limit, (low, high))]

    def start(self, fraction_bits: int, low: int, high: int) -> Callable[[Array], Array]:
        """The function that rounds and limits codes from `low` to `high` with `fraction_bits`."""
        shift = fraction_bits - self.fraction_bits
        peak, limit = max(-low, high), self.limit
        if limit and limit.holds(*(round_shift(c, shift, self.rounding) for c in (low, high))):
            limit = None
        span = 1 << limit.width if limit else 0
        dtype = integer_type(peak << max(-shift, 0), 1 << abs(shift), span)
        sign_bit = max(peak.bit_length(), NATIVE_BITS)
        constants = (shift, *biases(self.rounding, shift), sign_bit)

        def run(x: Array) -> Array:
            x = x.astype(dtype, copy=False)
            if shift > 0 and limit and self.overflow == "saturate" and dtype is not object:
                return kernel(_round_and_clip, dtype)(
                    x, constants[:-1], limit.min_code, limit.max_code
                )
            if shift:
                x = kernel(_round, dtype)(x, *constants) if shift > 0 else x << -shift
            if limit is None:
                return x
            if self.overflow == "wrap":
                return ((x - limit.min_code) & (span - 1)) + limit.min_code
            return np.clip(x, limit.min_code, limit.max_code)

        return run

    def describe(self) -> str:
        how = {"even": "to even", "half_up": "half up", "floor": "down", "zero": "toward zero"}
        return f"rounded {how[self.rounding]} at {self.fraction_bits} fraction bits"
