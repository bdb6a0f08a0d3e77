"""Amplitude and phase by CORDIC.

The vector is folded into the first quadrant, and step k turns it by atan(2**-k) toward the x axis.
If it passes the axis, it is mirrored and the direction flips. So y never exceeds x / 2**k, and x
grows to `gain` times the amplitude. A last angle halves what is left of the phase.
docs/accuracy.md derives the bounds.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from beamdsp.models.blocks.base import Rows
from beamdsp.models.blocks.gate import Levelled
from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.filters.trigonometry import rotation_angles
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, root_above
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import ROOT_TWO, TURN, Bounds, Source
from beamdsp.models.proof.stream import Stream, Word

_BELOW_PI = Fraction(314159, 100000)
_LENGTH = "the phase's hypot(i, q), before any gain,"


def vector_columns(source: Stream) -> list[tuple[int, int]]:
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


@dataclass(frozen=True, kw_only=True)
class Cordic(Levelled, kind="cordic"):
    fraction_bits: int
    """Of x and y: no fewer than the input has."""
    angles: tuple[int, ...]
    angle_bits: int
    """The fraction bits of the angles and the phase, in units of π."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        pairs, guard = vector_columns(source), self.fraction_bits - source.fields["i"].fraction_bits
        for row in rows:
            yield [z for i, q in pairs for z in self._polar(row[i] << guard, row[q] << guard)]

    def _polar(self, i: int, q: int) -> tuple[int, int]:
        pi = 1 << self.angle_bits
        x, y, phase = abs(i), abs(q), pi if i < 0 else 0
        direction = 1 if (i < 0) == (q < 0) else -1
        for k, angle in enumerate(self.angles[:-1]):
            x, y = x + (y >> k), y - (x >> k) - 1
            phase += direction * angle
            if y < 0:
                y, direction = -1 - y, -direction
        phase += direction * self.angles[-1]
        return x, (phase + pi) % (2 * pi) - pi if x else 0

    @property
    def steps(self) -> int:
        return len(self.angles) - 1

    def gain(self, steps: int | None = None) -> Fraction:
        """How much the vector grows, rounded up by far less than the last step leaves over."""
        return _growth(self.steps if steps is None else steps, 4 * self.steps + 64)

    @property
    def drift(self) -> Fraction:
        """The most that all truncations move the vector, in LSBs of x at the input's scale."""
        return 1 + ROOT_TWO * (self.steps / Fraction(158, 100) + Fraction(1, 10))

    def largest_x(self, word: Word, steps: int | None = None) -> int:
        length = ROOT_TWO * (word.peak << self.fraction_bits - word.fraction_bits)
        return math.ceil(self.gain(steps) * (length + self.drift))

    def prove(self, source: Stream) -> Stream:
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
        longest = gain * ROOT_TWO * before.peak
        left_over = (longest + gain * ROOT_TWO * before.error) * power_of_two(1 - 2 * self.steps)
        # Each step drops half an LSB of x on average, until y >> k has no bits left.
        lost = min(self.steps, max(magnitude_bits(longest / lsb), 0) // 2) * lsb / 2
        return (
            before.of_length(Fraction(0), longest, gain)
            .plus(Source(self.name, "rounding"), gain * self.drift * lsb, lean=lost)
            .plus(Source(self.name, "steps"), left_over)
        )

    def _phase_bounds(self, before: Bounds) -> Bounds:
        level = self.level(before)
        own = (self.drift + 1) * power_of_two(-self.fraction_bits)
        sine = (ROOT_TWO * before.error + own) / level if level else Fraction(1)
        if sine > Fraction(1, 2):
            before = replace(before, void="the error of the vector reaches min_level or the gate")
        # asin(t) <= t / (1 - t²)
        slope = 1 / ((level or 1) * _BELOW_PI * (1 - min(sine, Fraction(1, 2)) ** 2))
        if sine > Fraction(1, 2):  # so that even a coarse phase makes the search add bits
            slope *= 8
        lsb, ideal = (
            power_of_two(-self.angle_bits),
            rotation_angles(self.steps, self.angle_bits + 64),
        )
        table = sum(abs(code * lsb - x) for code, x in zip(self.angles, ideal, strict=True))
        bounds = (
            before.of_length(Fraction(-1), Fraction(1), slope)
            .plus(Source(self.name, "rounding"), own * slope)
            .plus(Source(self.name, "steps"), power_of_two(-self.steps) / _BELOW_PI)
            .plus(Source(self.name, "coefficients"), table + lsb / 2**32)
        )
        bounds = self.above_level(bounds, f"{_LENGTH} is {{}} or more", level)
        return replace(bounds, period=TURN)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(1, self.angle_bits)]

    def numbers(self, channel: int) -> list[str]:
        return [f"angles = {list(self.angles)} * 2^{-self.angle_bits} pi"]

    def operations(self, result: Word) -> int:
        return 3 * result.format.width

    def describe(self) -> str:
        return (
            f"CORDIC in {self.steps} steps: amplitude = {float(self.gain()):.6f} hypot(i, q), "
            "phase = atan2(q, i) / pi"
        )
