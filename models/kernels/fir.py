"""The FIR filter on stretches that stay in the cache, four taps at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.truncated_fir import TruncatedFir
from beamdsp.models.fixed.integers import Array, DType, is_native
from beamdsp.models.fixed.rounding import Bias, bias_of, biased_shift
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Process, Running, Stream, Word, column_by_column

_STRETCH = 512


class Finish(NamedTuple):
    """What is done to each sum."""

    bias: Bias = Bias()
    saturates: bool = False
    low: int = 0
    high: int = 0
    lost: int = 0
    """These low bits are cleared in the product with each tap's magnitude."""


_EXACT = Finish()


def start(
    block: Fir,
    word: Word,
    result: Word,
    channel: int,
    in_force: RegisterValues,
    finish: Finish | None = None,
) -> Running:
    if block.tunable:
        return _start_tunable(block, word, result, in_force)
    dropped = block.dropped if isinstance(block, TruncatedFir) else 0
    finish = (finish or Finish(Bias(dropped)))._replace(lost=(1 << dropped) - 1)
    runs = [_start_convolution(taps, word.peak, result.dtype, finish) for taps in block.phases]
    if block.upsample == 1:
        return runs[0]
    return lambda x: np.stack([run(x) for run in runs], axis=1).ravel()


def start_rounded(block: Fir, source: Stream, rounder: Rounder, result: Stream) -> Process | None:
    """The filter and a rounding in one pass, which is quicker; None if that cannot be."""
    if block.field or block.tunable or rounder.overflow == "wrap":
        return None
    gain, runs = sum(map(abs, block.taps.codes)), []
    lost = len(block.taps.codes) << block.dropped if isinstance(block, TruncatedFir) else 0
    for word, after in zip(source.words, result.words, strict=True):
        shift = word.fraction_bits + block.taps.fraction_bits - rounder.fraction_bits
        if shift < 0 or not is_native(gain * (word.peak + 1) + lost, after.peak, 1 << shift):
            return None
        finish = Finish(bias_of(rounder.rule, shift), bool(rounder.limit), after.low, after.high)
        runs.append(start(block, word, after, 0, RegisterValues(), finish))
    return column_by_column(runs)


def _start_tunable(block: Fir, word: Word, result: Word, in_force: RegisterValues) -> Running:
    past = np.zeros(block.earlier, word.dtype)

    def run(x: Array) -> Array:
        nonlocal past
        line, taps = np.concatenate([past, x]), [in_force[tap] for tap in block.coefficients]
        past = line[len(x) :]
        return _start_convolution(taps, word.peak, result.dtype, _EXACT)(line)[len(past) :]

    return run


def _start_convolution(taps: Sequence[int], peak: int, dtype: DType, finish: Finish) -> Running:
    """A running convolution of samples no larger than `peak`, with results of `dtype`."""
    largest_tap, past = max(map(abs, taps)), len(taps) - 1
    terms = [(past - k, tap) for k, tap in enumerate(taps) if tap]
    if not is_native(peak * sum(map(abs, taps)) + len(taps) * finish.lost, peak, largest_tap):
        return _start_wide(terms, past, dtype, finish.lost.bit_length())
    # Processors multiply vectors of 32-bit operands three times as fast as 64-bit ones.
    is_narrow = max(peak, largest_tap) < 1 << 31
    padded = terms + [(0, 0)] * (-len(terms) % 4 if terms else 4)
    places, h = np.array([place for place, _ in padded]), np.array([tap for _, tap in padded])
    line = np.zeros(past + _STRETCH, np.int32 if is_narrow else np.int64)
    h = h.astype(line.dtype)
    is_short = len(h) == 4 and past <= _STRETCH and is_narrow and not finish.saturates
    is_short = is_short and not finish.lost

    def run(x: Array) -> Array:
        x, y = np.ascontiguousarray(x, np.int64), np.empty(len(x), np.int64)
        if is_short and len(x) > _STRETCH:
            # Only the first results need the past. The others are made from x where it lies.
            kernel(_convolve, np.int64)(x[:past], y[:past], line, places, h, finish)
            kernel(_convolve_four, np.int64)(x, y[past:], places, h, finish.bias)
            line[:past] = x[len(x) - past :]
        else:
            kernel(_convolve, np.int64)(x, y, line, places, h, finish)
        return y.astype(dtype, copy=False)

    return run


def _convolve_four(line: Array, y: Array, at: Array, h: Array, bias: Bias) -> None:
    """Up to four taps on samples that fit 32 bits, in one pass."""
    a, b, c, d = line[at[0] :], line[at[1] :], line[at[2] :], line[at[3] :]
    ha, hb, hc, hd = np.int64(h[0]), np.int64(h[1]), np.int64(h[2]), np.int64(h[3])
    for n in range(len(y)):
        total: Any = ha * np.int32(a[n]) + hb * np.int32(b[n])
        y[n] = biased_shift(total + hc * np.int32(c[n]) + hd * np.int32(d[n]), bias)


def _convolve(x: Array, y: Array, line: Array, at: Array, h: Array, finish: Finish) -> None:
    """`line` has the past samples, and room for a stretch of new ones."""
    past = len(line) - _STRETCH
    for start in range(0, len(x), _STRETCH):
        new, sums, fresh = x[start : start + _STRETCH], y[start : start + _STRETCH], line[past:]
        for n in range(len(new)):
            fresh[n], sums[n] = new[n], 0
        for k in range(0, len(h), 4):
            a, b, c, d = line[at[k] :], line[at[k + 1] :], line[at[k + 2] :], line[at[k + 3] :]
            ha, hb = np.int64(h[k]), np.int64(h[k + 1])
            hc, hd = np.int64(h[k + 2]), np.int64(h[k + 3])
            if not finish.lost:
                for n in range(len(new)):
                    sums[n] += ha * a[n] + hb * b[n] + hc * c[n] + hd * d[n]
                continue
            # A product with a negative tap is rounded up.
            lost, kept = finish.lost, ~finish.lost
            ua, ub, uc, ud = lost * (ha < 0), lost * (hb < 0), lost * (hc < 0), lost * (hd < 0)
            for n in range(len(new)):
                first = (ha * a[n] + ua & kept) + (hb * b[n] + ub & kept)
                sums[n] += first + (hc * c[n] + uc & kept) + (hd * d[n] + ud & kept)
        if finish.bias.shift:
            for n in range(len(new)):
                sums[n] = biased_shift(sums[n], finish.bias)
        if finish.saturates:
            for n in range(len(new)):
                sums[n] = min(max(sums[n], finish.low), finish.high)
        for n in range(past):
            line[n] = line[n + len(new)]


def _start_wide(terms: list[tuple[int, int]], depth: int, dtype: DType, dropped: int) -> Running:
    past = np.zeros(depth, object)

    def run(x: Array) -> Array:
        nonlocal past
        line, y = np.concatenate([past, x.astype(object)]), np.zeros(len(x), object)
        past = line[len(x) :]
        for place, tap in terms:
            product = line[place : place + len(x)] * abs(tap)
            product = product >> dropped if dropped else product
            y = y - product if tap < 0 else y + product
        return y.astype(dtype, copy=False)

    return run
