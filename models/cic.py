"""The CIC decimator: `order` sums of `factor` samples, of which every `factor`-th is kept.

It integrates `order` times, decimates, and takes `order` differences. The integrators wrap, which
is harmless: the result is right modulo its own range, and so it is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .block import WordBlock
from .decimate import start_decimation
from .integers import Array, integer_type
from .response import Transfer
from .signal import Word


@dataclass(frozen=True, kw_only=True)
class Cic(WordBlock):
    factor: int
    order: int

    def prove_word(self, word: Word) -> Word:
        boxcar, bounds = Transfer((Fraction(1),), boxcar=self.factor), word.bounds
        for _ in range(self.order):
            bounds = bounds.filtered(boxcar, boxcar, self.name)
        gain, bounds = self.factor**self.order, bounds.mapped(bounds.low, bounds.high)
        return Word.proved(word.low * gain, word.high * gain, word.fraction_bits, bounds)

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        modulus = 1 << result.format.width
        dtype = integer_type(word.peak, modulus)
        totals: Array = np.zeros(self.order, dtype)
        earlier: Array = np.zeros(self.order, dtype)
        keep = start_decimation(self.factor)

        def run(x: Array) -> Array:
            if not len(x):
                return x.astype(result.dtype)
            x = x.astype(dtype)
            for k in range(self.order):
                x[:1] += totals[k : k + 1]
                totals[k] = np.cumsum(x, out=x)[-1] % modulus
            y = keep(x)
            for k in range(self.order):
                line = np.concatenate([earlier[k : k + 1], y])
                earlier[k], y = line[-1], np.diff(line)
            return ((y - result.low) % modulus + result.low).astype(result.dtype, copy=False)

        return run

    @property
    def rate_change(self) -> Fraction:
        return Fraction(1, self.factor)

    @property
    def memory(self) -> int:
        return self.order * self.factor

    @property
    def recalls(self) -> int:
        return self.order * (self.factor - 1)

    def describe(self) -> str:
        return f"{self.order} integrators, every {self.factor}th sample, then {self.order} combs"
