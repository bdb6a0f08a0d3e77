"""Amplitude and phase by CORDIC. The vector is folded to x = |i|, y = |q|, and step k does

    x, y = x + (y >> k), y - (x >> k) - 1        phase += direction * angles[k]

If y is then negative, it is mirrored (y = -1 - y) and the direction flips. So y never exceeds
x / 2**k, and x grows to `gain` times the amplitude. A last angle halves what is left of the phase.
The zero vector has phase 0. docs/accuracy.md derives the bounds.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np

from .block import Block
from .bounds import Bounds, Source, show_least
from .errors import InputError
from .formats import Format, power_of_two, quantize, root_above
from .integers import Array, integer_type, kernel
from .pins import StalePin
from .signal import Columns, Process, Signal, Word
from .trigonometry import rotation_angles

_BELOW_PI = Fraction(314159, 100000)
_ROOT_TWO = root_above(Fraction(2))


def vector_columns(source: Signal) -> list[tuple[int, int]]:
    """The columns of i and q, channel by channel."""
    if set(source.fields) != {"i", "q"}:
        raise InputError(
            f"it needs the fields i and q, and has {', '.join(source.fields)}; put an iq_mixer "
            'before it, or set fields = ["i", "q"] in [input]'
        )
    first = list(source.fields).index("i")
    return [(2 * channel + first, 2 * channel + 1 - first) for channel in range(source.channels)]


@lru_cache(maxsize=1024)
def _growth(steps: int, bits: int) -> Fraction:
    """The root of the product of 1 + 4**-k."""
    product = one = 1 << 3 * bits
    for k in range(steps):
        product -= -product >> 2 * k  # rounded up
    return root_above(Fraction(product, one), bits)


def _rotate(x: Array, y: Array, phase: Array, mirrored: Array, angles: Array, top: int) -> None:
    """`mirrored` is -1 where the direction is negative, and otherwise 0."""
    for k in range(len(angles) - 1):
        shift = min(k, top)
        for n in range(len(x)):
            turned = y[n] + ~(x[n] >> shift)
            x[n] += y[n] >> shift
            phase[n] += (angles[k] ^ mirrored[n]) - mirrored[n]
            y[n] = turned ^ (turned >> top)
            mirrored[n] ^= turned >> top
    phase += (angles[-1] ^ mirrored) - mirrored


@dataclass(frozen=True, kw_only=True)
class Cordic(Block):
    fraction_bits: int
    """Of x and y: no fewer than the input has."""
    angles: tuple[int, ...]
    angle_bits: int
    """The fraction bits of the angles and the phase, in units of π."""
    min_level: Fraction

    @classmethod
    def rounded(
        cls, name: str, steps: int, fraction_bits: int, angle_bits: int, min_level: Fraction
    ) -> Self:
        angles = quantize(rotation_angles(steps, angle_bits + 64), angle_bits)
        return cls(
            name=name,
            fraction_bits=fraction_bits,
            angles=angles,
            angle_bits=angle_bits,
            min_level=min_level,
        )

    @property
    def steps(self) -> int:
        return len(self.angles) - 1

    def gain(self, steps: int | None = None) -> Fraction:
        """How much the vector grows, rounded up by far less than the last step leaves over."""
        return _growth(self.steps if steps is None else steps, 4 * self.steps + 64)

    @property
    def drift(self) -> Fraction:
        """The most that all truncations move the vector, in LSBs of x at the input's scale."""
        return 1 + _ROOT_TWO * (self.steps / Fraction(158, 100) + Fraction(1, 10))

    def largest_x(self, word: Word, steps: int | None = None) -> int:
        length = _ROOT_TWO * (word.peak << self.fraction_bits - word.fraction_bits)
        return math.ceil(self.gain(steps) * (length + self.drift))

    def prove(self, source: Signal) -> Signal:
        vector_columns(source)
        word = source.fields["i"]
        if word.fraction_bits > self.fraction_bits:
            raise StalePin(f"was pinned for an input of {self.fraction_bits} fraction bits at most")
        before, half = word.bounds.on_a_line(), 1 << self.angle_bits
        amplitude = Word.proved(
            0, self.largest_x(word), self.fraction_bits, self._amplitude_bounds(before)
        )
        phase = Word(Format(1, self.angle_bits), -half, half - 1, self._phase_bounds(before))
        return replace(source, fields={"amplitude": amplitude, "phase": phase})

    def _amplitude_bounds(self, before: Bounds) -> Bounds:
        gain, lsb = self.gain(), power_of_two(-self.fraction_bits)
        longest = gain * _ROOT_TWO * before.peak
        left_over = (longest + gain * _ROOT_TWO * before.error) * power_of_two(1 - 2 * self.steps)
        return (
            before.mapped(Fraction(0), longest, gain * _ROOT_TWO)
            .plus(Source(self.name, "rounding"), gain * self.drift * lsb)
            .plus(Source(self.name, "steps"), left_over)
        )

    def _phase_bounds(self, before: Bounds) -> Bounds:
        level = self.min_level * before.peak
        own = (self.drift + 1) * power_of_two(-self.fraction_bits)
        sine = (_ROOT_TWO * before.error + own) / level if level else Fraction(1)
        if sine > Fraction(1, 2):
            before = replace(before, void="the error of the vector reaches min_level")
        # asin(t) <= t / (1 - t²)
        slope = 1 / ((level or 1) * _BELOW_PI * (1 - min(sine, Fraction(1, 2)) ** 2))
        lsb, ideal = (
            power_of_two(-self.angle_bits),
            rotation_angles(self.steps, self.angle_bits + 64),
        )
        table = sum(abs(code * lsb - x) for code, x in zip(self.angles, ideal, strict=True))
        bounds = (
            before.mapped(Fraction(-1), Fraction(1), _ROOT_TWO * slope)
            .plus(Source(self.name, "rounding"), own * slope)
            .plus(Source(self.name, "steps"), power_of_two(-self.steps) / _BELOW_PI)
            .plus(Source(self.name, "coefficients"), table + lsb / 2**32)
            .provided(f"the amplitude is {show_least(level)} or more", self.name)
        )
        return replace(bounds, circular=True)

    def start(self, source: Signal, result: Signal) -> Process:
        word, pairs, half = source.fields["i"], vector_columns(source), 1 << self.angle_bits
        guard, largest = self.fraction_bits - word.fraction_bits, self.largest_x(word)
        dtype = integer_type(largest, 4 * half, 1 << guard)
        angles: Array = np.array(self.angles, dtype)

        def convert(i: Array, q: Array) -> Columns:
            x, y = np.abs(i) << guard, np.abs(q) << guard
            phase = np.where(i < 0, 1, 0).astype(dtype) * half
            mirrored = np.where((i < 0) != (q < 0), -1, 0).astype(dtype)
            kernel(_rotate, dtype)(x, y, phase, mirrored, angles, largest.bit_length() + 1)
            phase = np.where(x == 0, 0, (phase + half) % (2 * half) - half)
            words = result.fields.values()
            return [z.astype(w.dtype, copy=False) for z, w in zip((x, phase), words, strict=True)]

        return lambda columns: [
            z for i, q in pairs for z in convert(columns[i].astype(dtype), columns[q].astype(dtype))
        ]

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(1, self.angle_bits)]

    def describe(self) -> str:
        return (
            f"CORDIC in {self.steps} steps: amplitude = {float(self.gain()):.6f} hypot(i, q), "
            "phase = atan2(q, i) / pi"
        )
