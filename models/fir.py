"""The FIR filter: y[n] = Σ h[k] x[n-k].

The sum is exact, so the order of its terms never matters. With `upsample` = L, x has L - 1 zeros
after each sample; output phase p is then the input filtered by h[p::L], and no zero is multiplied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .block import WordBlock
from .coefficients import Coefficients
from .formats import Format
from .integers import Array, DType, integer_type, kernel
from .response import Transfer
from .signal import Word


@dataclass(frozen=True, kw_only=True)
class Fir(WordBlock):
    taps: Coefficients
    upsample: int = 1

    @property
    def phases(self) -> list[tuple[int, ...]]:
        return [self.taps.codes[phase :: self.upsample] or (0,) for phase in range(self.upsample)]

    def prove_word(self, word: Word) -> Word:
        ideal, actual = Transfer(self.taps.ideal), Transfer(self.taps.values)
        bounds = word.bounds.upsampled(self.upsample).filtered(ideal, actual, self.name)
        if self.upsample > 1:
            # Each phase by itself bounds the ideal exactly, where the joint response rounds up.
            phases = [self.taps.ideal[phase :: self.upsample] for phase in range(self.upsample)]
            low, high = _reach(phases, *word.bounds.range_from_rest)
            bounds = replace(bounds, low=max(bounds.low, low), high=min(bounds.high, high))
        low, high = _reach(self.phases, word.low, word.high)
        return Word.proved(
            int(low), int(high), word.fraction_bits + self.taps.fraction_bits, bounds
        )

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        runs = [start_convolution(taps, word.peak, result.dtype) for taps in self.phases]
        if self.upsample == 1:
            return runs[0]
        return lambda x: np.stack([run(x) for run in runs], axis=1).ravel()

    @property
    def rate_change(self) -> Fraction:
        return Fraction(self.upsample)

    @property
    def memory(self) -> int:
        return len(self.taps.codes)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.taps.format]

    def describe(self) -> str:
        count, scale = len(self.taps.codes), f"2^{-self.taps.fraction_bits}"
        if count == 1 and self.upsample == 1:
            return f"y[n] = {self.taps.codes[0]} * {scale} * x[n]"
        phases = f" in {self.upsample} phases" if self.upsample > 1 else ""
        return f"y[n] = sum of h[k] x[n-k], {count} taps{phases}, in units of {scale}"


def start_convolution(taps: Sequence[int], peak: int, dtype: DType) -> Callable[[Array], Array]:
    """A running convolution of samples no larger than `peak`, with results of `dtype`."""
    largest_tap = max(map(abs, taps))
    sum_type = integer_type(peak * sum(map(abs, taps)), peak, largest_tap)
    # Processors multiply vectors of 32-bit operands three times as fast as 64-bit ones.
    narrow = sum_type is not object and max(peak, largest_tap) < 1 << 31
    operand_type = np.int32 if narrow else sum_type
    h = np.array(taps, operand_type)
    past = np.zeros(len(taps) - 1, operand_type)

    def run(x: Array) -> Array:
        nonlocal past
        line = np.concatenate([past, x], dtype=operand_type, casting="unsafe")
        past = line[len(x) :]
        y = np.zeros(len(x), sum_type)
        (_convolve_wide if sum_type is object else kernel(_convolve, sum_type))(h, line, y)
        return y.astype(dtype, copy=False)

    return run


def _convolve(h: Array, line: Array, y: Array) -> None:
    for start in range(0, len(y), 1024):  # a stretch of y that stays in the first-level cache
        stretch = y[start : start + 1024]
        for k, tap in enumerate(h):
            if tap:
                delayed = line[start + len(h) - 1 - k :]
                for n in range(len(stretch)):
                    stretch[n] += np.int64(tap) * delayed[n]


def _convolve_wide(h: Array, line: Array, y: Array) -> None:
    for k in np.flatnonzero(h):
        y += line[len(h) - 1 - k : len(line) - k] * h[k]


def _reach(
    phases: Sequence[Sequence[Fraction | int]], low: Fraction | int, high: Fraction | int
) -> tuple[Fraction, Fraction]:
    lowest = min(sum(tap * (low if tap > 0 else high) for tap in taps) for taps in phases)
    highest = max(sum(tap * (high if tap > 0 else low) for tap in taps) for taps in phases)
    return Fraction(lowest), Fraction(highest)
