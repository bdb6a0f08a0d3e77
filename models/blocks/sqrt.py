"""The square root, exact until its one rounding. A negative input gives zero."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.expression import WordExpressionBlock
from beamdsp.models.expression import Expression, square_root
from beamdsp.models.fixed.formats import root_above
from beamdsp.models.proof.bounds import Bounds, Error
from beamdsp.models.proof.rounder import OverflowRisk, Rounder
from beamdsp.models.proof.stream import Stream, Word


def root_bounds(square: Bounds) -> Bounds:
    """Near zero the slope has no limit, but |√a - √b| never exceeds √|a - b|."""
    known = dict(square.root_errors)
    others = {source: share for source, share in square.budget.items() if source not in known}
    total = sum(others.values(), Fraction(0))
    shares = known | {s: root_above(total) * share / total for s, share in others.items() if share}
    bounds = square.on_a_line().mapped(Fraction(0), root_above(max(square.high, Fraction(0))))
    leans = {source: offset / square.budget[source] for source, offset in square.offsets.items()}
    errors = (Error(s, size, lean=size * leans.get(s, 0)) for s, size in shares.items())
    return replace(bounds, errors=tuple(errors))


@dataclass(frozen=True, kw_only=True)
class Sqrt(WordExpressionBlock, kind="sqrt"):
    rounder: Rounder

    def expression(self, x: Expression, word: Word) -> Expression:
        return square_root(x, self.rounder, word.fraction_bits).named("y")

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
        exact_bits = self.rounder.fraction_bits + gap_bits
        bounds = self.rounder.counted(root_bounds(word.bounds), self.name, exact_bits)
        high = (self.largest_root(word) + 1) // 2
        return self.rounder.limited(Word.proved(0, high, self.rounder.fraction_bits, bounds))

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        return [
            risk
            for word in source.fields.values()
            for risk in self.rounder.overflow_risks(
                root_bounds(word.bounds), 0, (self.largest_root(word) + 1) // 2
            )
        ]

    def operations(self, result: Word) -> int:
        return 3 * result.format.width

    def describe(self) -> str:
        return f"y[n] = sqrt(max(x[n], 0)), {self.rounder.describe()}"
