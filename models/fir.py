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
from .integers import Array, DType, is_native, kernel
from .response import Transfer
from .rounding import Rounder, biases
from .signal import Process, Signal, Word, column_by_column

Finish = tuple[int, ...]
"""What is done to each sum: a shift, its three rounding biases, and two limits, if in order."""
EXACT: Finish = (0, 0, 0, 0, 1, 0)
_STRETCH = 512  # samples that stay in the first-level cache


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

    def start_word(
        self, word: Word, result: Word, channel: int, finish: Finish = EXACT
    ) -> Callable[[Array], Array]:
        runs = [start_convolution(taps, word.peak, result.dtype, finish) for taps in self.phases]
        if self.upsample == 1:
            return runs[0]
        return lambda x: np.stack([run(x) for run in runs], axis=1).ravel()

    def start_rounded(self, source: Signal, result: Signal, rounder: Rounder) -> Process | None:
        """This filter and a rounding in one pass, which is quicker; None if that cannot be."""
        gain, runs = sum(map(abs, self.taps.codes)), []
        for word, after in zip(source.words, result.words, strict=True):
            shift = word.fraction_bits + self.taps.fraction_bits - rounder.fraction_bits
            if (
                rounder.overflow == "wrap"
                or shift < 0
                or not is_native(gain * (word.peak + 1), after.peak, 1 << shift)
            ):
                return None
            limits = (after.low, after.high) if rounder.limit else EXACT[-2:]
            runs.append(
                self.start_word(word, after, 0, (shift, *biases(rounder.rounding, shift), *limits))
            )
        return column_by_column(runs)

    @property
    def rate_change(self) -> Fraction:
        return Fraction(self.upsample)

    @property
    def memory(self) -> int:
        return len(self.taps.codes)

    @property
    def recalls(self) -> int:
        return (len(self.taps.codes) - 1) // self.upsample

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.taps.format]

    def describe(self) -> str:
        count, scale = len(self.taps.codes), f"2^{-self.taps.fraction_bits}"
        if count == 1 and self.upsample == 1:
            return f"y[n] = {self.taps.codes[0]} * {scale} * x[n]"
        phases = f" in {self.upsample} phases" if self.upsample > 1 else ""
        return f"y[n] = sum of h[k] x[n-k], {count} taps{phases}, in units of {scale}"


def start_convolution(
    taps: Sequence[int], peak: int, dtype: DType, finish: Finish = EXACT
) -> Callable[[Array], Array]:
    """A running convolution of samples no larger than `peak`, with results of `dtype`."""
    largest_tap, past = max(map(abs, taps)), len(taps) - 1
    terms = [(past - k, tap) for k, tap in enumerate(taps) if tap]
    if not is_native(peak * sum(map(abs, taps)), peak, largest_tap):
        return _start_wide(terms, past, dtype)
    # Processors multiply vectors of 32-bit operands three times as fast as 64-bit ones.
    operand_type = np.int32 if max(peak, largest_tap) < 1 << 31 else np.int64
    places, weights = zip(*terms, *[(0, 0)] * (-len(terms) % 4 if terms else 4), strict=True)
    table, line = (
        (np.array(places), np.array(weights, operand_type)),
        np.zeros(past + _STRETCH, operand_type),
    )

    is_short = (
        len(weights) == 4
        and past <= _STRETCH
        and operand_type is np.int32
        and finish[4] > finish[5]
    )

    def run(x: Array) -> Array:
        x, y = np.ascontiguousarray(x, np.int64), np.empty(len(x), np.int64)
        if is_short and len(x) > _STRETCH:
            # Only the first results need the past. The others are made from x where it lies.
            kernel(_convolve, np.int64)(x[:past], y[:past], line, *table, finish)
            kernel(_convolve_four, np.int64)(x, y[past:], *table, finish)
            line[:past] = x[len(x) - past :]
        else:
            kernel(_convolve, np.int64)(x, y, line, *table, finish)
        return y.astype(dtype, copy=False)

    return run


def _convolve_four(line: Array, y: Array, places: Array, h: Array, finish: Finish) -> None:
    """Up to four taps on samples that fit 32 bits, in one pass."""
    shift, always, if_odd, if_negative = finish[:4]
    a, b, c, d = line[places[0] :], line[places[1] :], line[places[2] :], line[places[3] :]
    ha, hb, hc, hd = np.int64(h[0]), np.int64(h[1]), np.int64(h[2]), np.int64(h[3])
    for n in range(len(y)):
        total = (
            ha * np.int32(a[n]) + hb * np.int32(b[n]) + hc * np.int32(c[n]) + hd * np.int32(d[n])
        )
        y[n] = total + always + (total >> shift & if_odd) + (total >> 63 & if_negative) >> shift


def _convolve(x: Array, y: Array, line: Array, places: Array, h: Array, finish: Finish) -> None:
    """`line` has the past samples, and room for a stretch of new ones."""
    shift, always, if_odd, if_negative, low, high = finish
    past = len(line) - _STRETCH
    for start in range(0, len(x), _STRETCH):
        new, sums, fresh = x[start : start + _STRETCH], y[start : start + _STRETCH], line[past:]
        for n in range(len(new)):
            fresh[n], sums[n] = new[n], 0
        for k in range(0, len(h), 4):
            a, b, c, d = (
                line[places[k] :],
                line[places[k + 1] :],
                line[places[k + 2] :],
                line[places[k + 3] :],
            )
            ha, hb, hc, hd = (
                np.int64(h[k]),
                np.int64(h[k + 1]),
                np.int64(h[k + 2]),
                np.int64(h[k + 3]),
            )
            for n in range(len(new)):
                sums[n] += ha * a[n] + hb * b[n] + hc * c[n] + hd * d[n]
        for n in range(len(new) if shift else 0):
            total = sums[n]
            sums[n] = (
                total + always + (total >> shift & if_odd) + (total >> 63 & if_negative) >> shift
            )
        for n in range(len(new) if low <= high else 0):
            sums[n] = min(max(sums[n], low), high)
        for n in range(past):
            line[n] = line[n + len(new)]


def _start_wide(terms: list[tuple[int, int]], depth: int, dtype: DType) -> Callable[[Array], Array]:
    past = np.zeros(depth, object)

    def run(x: Array) -> Array:
        nonlocal past
        line, y = np.concatenate([past, x.astype(object)]), np.zeros(len(x), object)
        past = line[len(x) :]
        for place, tap in terms:
            y += line[place : place + len(x)] * tap
        return y.astype(dtype, copy=False)

    return run


def _reach(
    phases: Sequence[Sequence[Fraction | int]], low: Fraction | int, high: Fraction | int
) -> tuple[Fraction, Fraction]:
    lowest = min(sum(tap * (low if tap > 0 else high) for tap in taps) for taps in phases)
    highest = max(sum(tap * (high if tap > 0 else low) for tap in taps) for taps in phases)
    return Fraction(lowest), Fraction(highest)
