"""The second-order section, with SciPy's signs.

Direct form I:   y[n] = round(b0 x[n] + b1 x[n-1] + b2 x[n-2] - a1 y[n-1] - a2 y[n-2])

Direct form II:  w[n] = round(x[n] - a1 w[n-1] - a2 w[n-2])
                 y[n] = b0 w[n] + b1 w[n-1] + b2 w[n-2]

Each sum is exact, so a section has one rounding point. With look-ahead, every delay is `stride`
samples long instead of one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from .block import Block, WordBlock
from .bounds import Source
from .coefficients import Coefficients
from .fir import Fir
from .formats import Format
from .integers import Array, divide_products, integer_type, is_native, kernel
from .response import Poles, Transfer, spread, swing
from .rounding import Hazard, Rounder, biases
from .signal import Signal, Word


def _recurse(
    x: Array,
    y: Array,
    states: Array,
    weights: tuple[int, ...],
    rounding: tuple[int, ...],
    limits: tuple[int, int, bool],
    narrow: bool,
) -> bool:
    """With `narrow`, the sum is known to fit 64 bits."""
    b0, b1, b2, a2, a1 = weights
    shift, always, if_odd, if_negative = rounding
    low, high, wraps = limits
    stride, limited = len(states), False
    for phase in range(stride):
        x1, x2, y1, y2 = states[phase]
        for n in range(phase, len(x), stride):
            x0 = x[n]
            if narrow:
                y0 = b0 * x0 + b1 * x1 + b2 * x2 + a2 * y2 + a1 * y1
                y0 = y0 + always + (y0 >> shift & if_odd) + (y0 >> 63 & if_negative) >> shift
            else:
                y0, rest = divide_products(weights, (x0, x1, x2, y2, y1), shift)
                y0 += (rest + always + (y0 & if_odd) + (if_negative if y0 < 0 else 0)) >> shift
            if not low <= y0 <= high:
                limited = True
                y0 = (y0 - low) % (high - low + 1) + low if wraps else min(max(y0, low), high)
            y[n] = y0
            x1, x2, y1, y2 = x0, x1, y0, y1
        states[phase] = x1, x2, y1, y2
    return limited


def _recurse_ahead(
    x: Array, line: Array, weights: tuple[int, ...], rounding: tuple[int, ...]
) -> None:
    """The poles alone, in 64 bits and in time order, so that independent samples overlap."""
    (b0, a1, a2), (shift, always, if_odd, if_negative) = weights, rounding
    stride = (len(line) - len(x)) // 2
    y, y1, y2 = line[2 * stride :], line[stride:], line
    for n in range(len(x)):
        total = b0 * x[n] + a2 * y2[n] + a1 * y1[n]
        y[n] = total + always + (total >> (shift & 63) & if_odd) + (total >> 63 & if_negative) >> (
            shift & 63
        )


@dataclass(frozen=True, kw_only=True)
class Section(WordBlock):
    """Direct form I. `b` is (b0, b1, b2) and `a` is (a1, a2)."""

    b: Coefficients
    a: Coefficients
    state: Rounder
    stride: int = 1

    @property
    def poles(self) -> Poles:
        return Poles(self.a.values[0], self.a.values[1], self.stride)

    @property
    def ideal_poles(self) -> Poles:
        return Poles(self.a.ideal[0], self.a.ideal[1], self.stride)

    @cached_property
    def transfer(self) -> Transfer:
        return Transfer(spread(self.b.values, self.stride), (self.poles,))

    def aligned(self, word: Word) -> tuple[list[int], list[int], int]:
        """`b` and `-a` in units of the sum's LSB, and the bits that rounding drops from the sum."""
        forward = word.fraction_bits + self.b.fraction_bits
        feedback = self.state.fraction_bits + self.a.fraction_bits
        total = max(forward, feedback, self.state.fraction_bits)
        return (
            [code << total - forward for code in self.b.codes],
            [-code << total - feedback for code in self.a.codes],
            total - self.state.fraction_bits,
        )

    def unlimited(self, word: Word) -> Word:
        """The state as it would be with no limit."""
        return _unlimited(replace(self, state=replace(self.state, limit=None)), word)

    def _prove_unlimited(self, word: Word) -> Word:
        ideal = Transfer(spread(self.b.ideal, self.stride), (self.ideal_poles,))
        feedback = Transfer((Fraction(1),), (self.poles,))
        error = self.state.error(self.state.fraction_bits + self.aligned(word)[2])
        bounds = word.bounds.filtered(ideal, self.transfer, self.name)
        bounds = bounds.plus(Source(self.name, "rounding"), error, feedback.impulse)
        inputs = word.low * word.format.lsb, word.high * word.format.lsb
        low, high = swing(self.transfer.gain, self.transfer.dc, *inputs)
        margin, scale = error * feedback.gain, Fraction(2) ** self.state.fraction_bits
        codes = math.ceil((low - margin) * scale), math.floor((high + margin) * scale)
        return Word.proved(*codes, self.state.fraction_bits, bounds)

    def may_overflow(self, word: Word) -> bool:
        if self.state.limit is None:
            return False
        state = self.unlimited(word)
        return not self.state.limit.holds(state.low, state.high)

    def prove_word(self, word: Word) -> Word:
        state, limit = self.unlimited(word), self.state.limit
        if limit is None or limit.holds(state.low, state.high):
            return self.state.limited(state)
        # A limit inside the loop is not linear. All that remains true is that both are bounded.
        ideal = state.bounds
        apart = max(limit.max_value - ideal.low, ideal.high - limit.min_value)
        bounds = replace(ideal, errors=()).plus(Source(self.name, "overflow"), apart)
        return Word(limit, limit.min_code, limit.max_code, bounds)

    def largest_feedback(self, word: Word) -> int:
        return sum(map(abs, self.aligned(word)[1]))

    def largest_sum(self, word: Word, state: Word) -> int:
        forward = word.peak * sum(map(abs, self.aligned(word)[0]))
        return forward + state.peak * self.largest_feedback(word)

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        b, a, shift = self.aligned(word)
        narrow = is_native(self.largest_sum(word, result), *b, *a, word.peak, 1 << shift)
        if self.stride == 1 or any(b[1:]) or not narrow or self.may_overflow(word):
            recurse = self.start_recursion(word, result)
            return lambda x: recurse(x, a)[0]
        rounding, past = (
            (shift, *biases(self.state.rounding, shift)),
            np.zeros(2 * self.stride, np.int64),
        )

        def run(x: Array) -> Array:
            line = np.empty(len(past) + len(x), np.int64)
            line[: len(past)] = past
            kernel(_recurse_ahead, np.int64)(
                np.ascontiguousarray(x, np.int64), line, (b[0], *a), rounding
            )
            past[:] = line[len(x) :]
            return line[len(past) :]

        return run

    def start_recursion(
        self, word: Word, result: Word
    ) -> Callable[[Array, list[int]], tuple[Array, bool]]:
        """Takes samples and the aligned `-a`. Gives the results, and whether any was limited."""
        b, _, shift = self.aligned(word)
        largest = self.largest_feedback(word), self.largest_sum(word, result) >> shift
        dtype = integer_type(*b, *largest, word.peak, 1 << result.format.width, 1 << shift)
        rounding = (shift, *biases(self.state.rounding, shift))
        limits = (result.format.min_code, result.format.max_code, self.state.overflow == "wrap")
        narrow = is_native(self.largest_sum(word, result), 1 << shift)
        states = np.zeros((self.stride, 4), dtype)

        def run(x: Array, a: list[int]) -> tuple[Array, bool]:
            nonlocal states
            x, y = np.ascontiguousarray(x, dtype), np.empty(len(x), dtype)
            limited = kernel(_recurse, dtype)(
                x, y, states, (*b, a[1], a[0]), rounding, limits, narrow
            )
            if len(x) % self.stride:
                states = np.roll(states, -len(x), axis=0)
            return y.astype(result.dtype, copy=False), limited

        return run

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        limit = self.state.limit
        if limit is None or not any(map(self.may_overflow, source.fields.values())):
            return []
        text = (
            f"the state {limit} may {self.state.overflow}, because its own rounding errors can "
            "fill it; give it more state_bits"
        )
        return [Hazard(text, limit)]

    @property
    def recalls(self) -> None:
        return None

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.b.format, self.a.format]

    def describe(self, output: str = "y") -> str:
        def terms(name: str, signal: str, codes: tuple[int, ...], first: int) -> list[str]:
            return [
                f"{name}{k} {signal}[n{f'-{k * self.stride}' if k else ''}]"
                for k, code in enumerate(codes, first)
                if code
            ]

        forward = " + ".join(terms("b", "x", self.b.codes, 0)) or "0"
        total = " - ".join([forward, *terms("a", output, self.a.codes, 1)])
        return (
            f"{output}[n] = {total}, {self.state.describe()}; "
            f"b = {list(self.b.codes)} * 2^{-self.b.fraction_bits}, "
            f"a = {list(self.a.codes)} * 2^{-self.a.fraction_bits}"
        )


# The search for widths and the generators ask for the same proof many times.
_unlimited = lru_cache(maxsize=16)(Section._prove_unlimited)


@dataclass(frozen=True, kw_only=True)
class CanonicalSection(WordBlock):
    """Direct form II: the poles, then the zeros, on one delay line."""

    poles: Section
    zeros: Fir

    def prove_word(self, word: Word) -> Word:
        return self.zeros.prove_word(self.poles.prove_word(word))

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        w = self.poles.prove_word(word)
        recurse = self.poles.start_word(word, w, channel)
        combine = self.zeros.start_word(w, result, channel)
        return lambda x: combine(recurse(x))

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        return self.poles.hazards(source, result)

    @property
    def recalls(self) -> None:
        return None

    @property
    def error_names(self) -> tuple[str, ...]:
        return self.poles.name, self.zeros.name

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.zeros.taps.format, self.poles.a.format]

    def describe(self) -> str:
        taps = self.zeros.taps
        return (
            f"{self.poles.describe('w')}. y[n] = sum of c[k] w[n-k]; "
            f"c = {list(taps.codes)} * 2^{-taps.fraction_bits}"
        )


def sections_of(block: Block) -> list[Section]:
    """The recursion in `block`, if it has one."""
    inner = block.poles if isinstance(block, CanonicalSection) else block
    return [inner] if isinstance(inner, Section) else []
