"""An FIR filter whose products lose their low bits before they are added.

    y[n] = Σ sign(h[k]) floor(|h[k]| x[n-k] / 2**dropped)

So the sums are narrower by those bits. The sign stands outside, so that h and -h share a product.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.blocks.base import Codes
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.fixed.formats import power_of_two
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True, kw_only=True)
class TruncatedFir(Fir, kind="truncated_fir"):
    dropped: int

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        h = self.taps.codes
        past = deque([0] * len(h), maxlen=len(h))
        for sample in x:
            for value in [sample] + [0] * (self.upsample - 1):
                past.appendleft(value)
                total = 0
                for k, tap in enumerate(h):
                    product = abs(tap) * past[k] >> self.dropped
                    total += -product if tap < 0 else product
                yield total

    def prove_word(self, word: Word) -> Word:
        exact = super().prove_word(word)
        errors = [self._error_range(taps) for taps in self.phases]
        low, high = min(low for low, _ in errors), max(high for _, high in errors)
        # The middle of a phase's range is its mean, if all patterns of dropped bits are as likely.
        centre = Fraction(low + high, 2)
        lean = max(abs(Fraction(sum(own), 2) - centre) for own in errors)
        unit = power_of_two(-exact.fraction_bits)
        bounds = exact.bounds.plus(
            Source(self.name, "rounding"),
            max(-low, high) * unit,
            centre=centre * unit,
            lean=lean * unit,
        )
        least, most = exact.low + low >> self.dropped, exact.high + high >> self.dropped
        return Word.proved(least, most, exact.fraction_bits - self.dropped, bounds)

    def _error_range(self, taps: Sequence[int]) -> tuple[int, int]:
        """Give the least and the most error of one result, in LSBs of the exact sum."""
        # A tap that ends in zeros has no bits there to lose.
        losses = [(tap, max((1 << self.dropped) - (tap & -tap), 0)) for tap in taps if tap]
        return -sum(n for tap, n in losses if tap > 0), sum(n for tap, n in losses if tap < 0)

    def describe(self) -> str:
        return f"{super().describe()}, each product without its low {self.dropped} bits"
