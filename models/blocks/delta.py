"""A section in delta form: one or two integrators in a loop, and a weighted sum of its words.

    low += k2 band;  high = x - low - band;  y = w1 high + w2 band + w3 low;  band += k1 high

Of first order it has only `low`. Where poles lie near 1, the steps k are small numbers with few
significant bits, and rounding errors grow far less than in direct form. Bits are only ever dropped.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from beamdsp.models.blocks.base import Codes, Factor, WordBlock
from beamdsp.models.blocks.section import TIME_CONSTANTS
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.errors import StalePin
from beamdsp.models.filters.delta import (
    Numbers,
    along,
    delta_poles,
    each_alone,
    from_increments,
    from_input,
    from_readings,
)
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, power_of_two
from beamdsp.models.fixed.rounding import round_shift
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.reach import Reach
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True, kw_only=True)
class Delta(WordBlock, kind="delta"):
    steps: tuple[Coefficients, ...]
    """Each has one value, and its own binary point."""
    weights: tuple[Coefficients, ...]
    fraction_bits: int
    """Of `high`, and of the integrators where they are read."""
    sum_bits: tuple[int, ...]
    """The fraction bits of the integrators themselves."""

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        up, sums = self.fraction_bits - word.fraction_bits, [0] * len(self.steps)

        def read(k: int) -> int:
            return round_shift(sums[k], self.read_shifts[k], "floor")

        def integrate(k: int, value: int) -> None:
            sums[k] += round_shift(self.steps[k].codes[0] * value, self.step_shifts[k], "floor")

        for sample in x:
            if len(sums) == 1:
                high = (sample << up) - read(0)
                integrate(0, high)
                words = [high, read(0)]
            else:
                band = read(0)
                integrate(1, band)
                words = [(sample << up) - read(1) - band, band, read(1)]
                integrate(0, words[0])
            yield sum(w * value for w, value in zip(self.aligned_weights, words, strict=True))

    @cached_property
    def read_shifts(self) -> list[int]:
        return [bits - self.fraction_bits for bits in self.sum_bits]

    @cached_property
    def step_shifts(self) -> list[int]:
        pairs = zip(self.steps, self.read_shifts, strict=True)
        return [step.fraction_bits - finer for step, finer in pairs]

    @cached_property
    def weight_bits(self) -> int:
        return max((w.fraction_bits for w in self.weights if w.codes[0]), default=0)

    @cached_property
    def aligned_weights(self) -> list[int]:
        return [int(w.values[0] * power_of_two(self.weight_bits)) for w in self.weights]

    @property
    def ideal(self) -> Transfer:
        steps = _ideal(self.steps)
        return along(steps, _ideal(self.weights), from_input(steps))

    def _built(self, weights: Numbers) -> Transfer:
        steps = _values(self.steps)
        return along(steps, weights, from_input(steps))

    def _errors(self, weights: Numbers) -> Iterator[tuple[str, Fraction, int, Transfer]]:
        """Give the cause, the LSB, the bits dropped and the way to the sum, of each rounding."""
        steps = _values(self.steps)
        for k, (added, read) in enumerate(
            zip(from_increments(steps), from_readings(steps), strict=True)
        ):
            if self.step_shifts[k] > 0:
                lsb = power_of_two(-self.sum_bits[k])
                yield "increments", lsb, self.step_shifts[k], along(steps, weights, added)
            if self.read_shifts[k] > 0:
                lsb = power_of_two(-self.fraction_bits)
                yield "rounding", lsb, self.read_shifts[k], along(steps, weights, read)

    def _reach(self, weights: Numbers) -> Reach:
        margin = sum((lsb * way.gain for _, lsb, _, way in self._errors(weights)), Fraction(0))
        return Reach(self._built(weights), margin)

    @cached_property
    def _inner_reaches(self) -> list[Reach]:
        return [self._reach(weights) for weights in each_alone(len(self.weights))]

    def prove_word(self, word: Word) -> Word:
        if word.fraction_bits > self.fraction_bits:
            raise StalePin(f"was pinned for an input of {self.fraction_bits} fraction bits at most")
        weights, input_bound = _values(self.weights), word.bounds.input_bound
        built, between = self._built(weights), self._built(_ideal(self.weights))
        bounds = word.bounds.passed(self.ideal, built)
        bounds = bounds.plus_difference(
            Source(self.name, "coefficients"), between, self.ideal, input_bound
        )
        bounds = bounds.plus_difference(Source(self.name, "weights"), built, between, input_bound)
        for cause, lsb, dropped, way in self._errors(weights):
            centre = lsb * (power_of_two(-dropped) - 1) / 2
            bounds = bounds.plus(Source(self.name, cause), lsb, way.impulse, centre=centre)
        bits = self.fraction_bits + self.weight_bits
        return Word.proved(*self._reach(weights).codes(word, bits), bits, bounds)

    def inner_ranges(self, word: Word) -> list[tuple[int, int]]:
        """Of `high`, and of each integrator where it is read."""
        return [reach.codes(word, self.fraction_bits) for reach in self._inner_reaches]

    def sum_ranges(self, word: Word) -> list[tuple[int, int]]:
        return [
            (
                round_shift(low, -finer, "floor"),
                round_shift(high + 1, -finer, "floor") - (finer >= 0),
            )
            for (low, high), finer in zip(
                self.inner_ranges(word)[1:], self.read_shifts, strict=True
            )
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the integrators."""
        return ("band", "low")[-len(self.steps) :]

    @property
    def memory(self) -> BlockMemory:
        damping = delta_poles(_values(self.steps)).damping
        return BlockMemory(recalls=None, warm_up=2 + math.ceil(TIME_CONSTANTS / damping))

    @property
    def constants(self) -> list[int]:
        return [each.codes[0] for each in (*self.steps, *self.weights)]

    @property
    def coefficient_formats(self) -> list[Format]:
        return [each.format for each in (*self.steps, *self.weights) if each.codes[0]]

    @property
    def factors(self) -> list[Factor]:
        ideal, built = self.ideal, self._built(_values(self.weights))
        poles = Factor(ideal.poles[0].polynomial, built.poles[0].polynomial, divides=True)
        return [Factor(ideal.b, built.b), poles]

    def numbers(self, channel: int) -> list[str]:
        return [
            f"{letter}{k} = {each.codes[0]} * 2^{-each.fraction_bits}"
            for letter, numbers in (("k", self.steps), ("w", self.weights))
            for k, each in enumerate(numbers, 1)
        ]

    def describe(self) -> str:
        loop = (
            "low += k2 band; high = x - low - band; y = w1 high + w2 band + w3 low; band += k1 high"
        )
        if len(self.steps) == 1:
            loop = "high = x - low; low += k1 high; y = w1 high + w2 low"
        return f"{loop}; the sums are read at {self.fraction_bits} fraction bits"


def _values(numbers: Sequence[Coefficients]) -> list[Fraction]:
    return [each.values[0] for each in numbers]


def _ideal(numbers: Sequence[Coefficients]) -> list[Fraction]:
    return [each.ideal[0] for each in numbers]
