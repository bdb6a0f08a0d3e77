"""The sum of the last N samples: y[n] = y[n-1] + x[n] - x[n-N].

Integers add exactly, so the recursion never drifts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .block import WordBlock
from .integers import Array, DType, integer_type
from .response import Transfer
from .signal import Word


@dataclass(frozen=True, kw_only=True)
class MovingSum(WordBlock):
    length: int

    def prove_word(self, word: Word) -> Word:
        boxcar = Transfer((Fraction(1),), boxcar=self.length)
        bounds = word.bounds.filtered(boxcar, boxcar, self.name)
        low, high = word.low * self.length, word.high * self.length
        return Word.proved(low, high, word.fraction_bits, bounds)

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        dtype = integer_type(word.peak * self.length)
        delay = start_delay(self.length, dtype)
        total = 0

        def run(x: Array) -> Array:
            nonlocal total
            x = x.astype(dtype, copy=False)
            y = np.cumsum(x - delay(x)) + total
            total = y[-1] if len(y) else total
            return y.astype(result.dtype, copy=False)

        return run

    @property
    def memory(self) -> int:
        return self.length

    @property
    def recalls(self) -> int:
        return self.length - 1

    def describe(self) -> str:
        return f"y[n] = y[n-1] + x[n] - x[n-{self.length}]"


def start_delay(length: int, dtype: DType) -> Callable[[Array], Array]:
    """A running x[n - length], whose cost for each piece does not grow with `length`."""
    ring = np.zeros(length, dtype)
    oldest = 0

    def run(x: Array) -> Array:
        nonlocal oldest
        count = min(len(x), length)
        places = (oldest + np.arange(count)) % length
        delayed = np.concatenate([ring[places], x[: len(x) - count]])
        ring[places] = x[len(x) - count :]
        oldest = (oldest + count) % length
        return delayed

    return run
