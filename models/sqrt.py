"""The square root, exact until its one rounding. A negative input gives zero."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .block import WordBlock
from .bounds import Bounds, Error, Source
from .formats import root_above
from .integers import Array, integer_type
from .rounding import Hazard, Rounder
from .signal import Signal, Word


def root_bounds(square: Bounds) -> Bounds:
    """Near zero the slope has no limit, but |√a - √b| never exceeds √|a - b|."""
    known = dict(square.root_errors)
    others = {source: share for source, share in square.budget.items() if source not in known}
    total = sum(others.values(), Fraction(0))
    shares = known | {s: root_above(total) * share / total for s, share in others.items() if share}
    bounds = square.on_a_line().mapped(Fraction(0), root_above(max(square.high, Fraction(0))))
    return replace(bounds, errors=tuple(Error(source, size) for source, size in shares.items()))


@dataclass(frozen=True, kw_only=True)
class Sqrt(WordBlock):
    rounder: Rounder

    def shift(self, word: Word) -> int:
        """How far the input moves up, for a root in half LSBs."""
        return 2 * (self.rounder.fraction_bits + 1) - word.fraction_bits

    def largest_square(self, word: Word) -> int:
        return int(word.high * Fraction(2) ** self.shift(word))

    def largest_root(self, word: Word) -> int:
        """In half LSBs."""
        return math.isqrt(self.largest_square(word))

    def prove_word(self, word: Word) -> Word:
        # Of a square that is k**2 less one step, the root is at least step / 2k below k.
        gap_bits = max(2 - self.shift(word), 0) + (self.largest_root(word) + 2).bit_length()
        error = self.rounder.error(self.rounder.fraction_bits + gap_bits)
        bounds = root_bounds(word.bounds).plus(Source(self.name, "rounding"), error)
        high = (self.largest_root(word) + 1) // 2
        return self.rounder.limited(Word.proved(0, high, self.rounder.fraction_bits, bounds))

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        up, down = max(self.shift(word), 0), max(-self.shift(word), 0)
        dtype = integer_type(word.peak << up, 1 << up, 1 << down)
        largest = 2 * self.largest_root(word) + 1
        finish = self.rounder.start(self.rounder.fraction_bits + 2, 0, largest)

        def run(x: Array) -> Array:
            square = np.maximum(x.astype(dtype), 0) << up
            halves = _floor_root(square >> down)
            # One more bit says whether anything remained, which is all that rounding asks.
            quarters = 2 * halves + (halves * halves << down != square)
            return finish(quarters).astype(result.dtype, copy=False)

        return run

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        return [
            hazard
            for word in source.fields.values()
            for hazard in self.rounder.hazards(
                root_bounds(word.bounds), 0, (self.largest_root(word) + 1) // 2
            )
        ]

    def describe(self) -> str:
        return f"y[n] = sqrt(max(x[n], 0)), {self.rounder.describe()}"


def _floor_root(x: Array) -> Array:
    if x.dtype == object:
        return np.array([*map(math.isqrt, x)], object)
    root = np.sqrt(x).astype(np.int64)  # off by one at most
    root -= root * root > x
    return root + ((root + 1) ** 2 <= x)
