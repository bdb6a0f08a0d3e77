"""The energy of each window: y[k] = max(0, Σ x[n]² - bias). The result is exact."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .bounds import Source
from .coefficients import Coefficients
from .integers import Array, integer_type
from .signal import Columns, Process, Signal, Word
from .window import Finder, WindowBlock, start_reduction


@dataclass(frozen=True, kw_only=True)
class Energy(WindowBlock):
    bias: Coefficients

    def aligned(self, word: Word) -> tuple[int, int]:
        """How far the sum moves up to meet the bias, and the bias in the result's LSB."""
        finer = self.bias.fraction_bits - 2 * word.fraction_bits if any(self.bias.codes) else 0
        return max(finer, 0), self.bias.codes[0] << max(-finer, 0)

    def largest_sum(self, word: Word) -> int:
        return self.window.length * word.peak**2

    def prove(self, source: Signal) -> Signal:
        def energy(word: Word) -> Word:
            proved = self.prove_word(word)
            return replace(proved, bounds=self.conditional(source, proved.bounds))

        return source.with_words(energy).resampled(self.rate_change)

    def prove_word(self, word: Word) -> Word:
        before, length = word.bounds.on_a_line(), self.window.length
        top = max(length * before.peak**2 - self.bias.ideal[0], Fraction(0))
        # x'² - x² = (x' - x)(x' + x)
        bounds = before.mapped(Fraction(0), top, length * (2 * before.peak + before.error))
        bounds = bounds.plus(Source(self.name, "coefficients"), self.bias.error)
        if not any(self.bias.ideal):
            # The root is a Euclidean norm, which obeys the triangle inequality.
            growth = Fraction(math.isqrt(length << 20) + 1, 1 << 10)
            roots = {origin: share * growth for origin, share in before.budget.items()}
            bounds = replace(bounds, root_errors=tuple(roots.items()))
        shift, bias = self.aligned(word)
        high = max((self.largest_sum(word) << shift) - bias, 0)
        return Word.proved(0, high, 2 * word.fraction_bits + shift, bounds)

    def start(self, source: Signal, result: Signal) -> Process:
        def fixed(word: Word) -> Callable[[], int]:
            return lambda: self.aligned(word)[1]

        return self.start_sums(source, result, [*map(fixed, source.words)])

    def start_sums(
        self,
        source: Signal,
        result: Signal,
        biases: list[Callable[[], int]],
        find: Finder | None = None,
    ) -> Process:
        shifts = [self.aligned(word)[0] for word in source.words]
        dtype = integer_type(
            *(self.largest_sum(word) << self.aligned(word)[0] for word in source.fields.values()),
            *(bias() for bias in biases),
        )

        def square(x: Array) -> Array:
            return np.square(x.astype(dtype, copy=False))

        sums = start_reduction(self.window, self.thresholds(source), np.add, square, find)

        def run(columns: Columns) -> Columns:
            parts = zip(sums(columns), shifts, biases, result.words, strict=True)
            return [
                np.maximum((total << shift) - bias(), 0).astype(word.dtype, copy=False)
                for total, shift, bias, word in parts
            ]

        return run

    def describe(self) -> str:
        less = f", less {float(self.bias.values[0]):g}" if any(self.bias.codes) else ""
        return f"y[k] = the sum of x[n]^2 over {self.window.describe()}{less}"
