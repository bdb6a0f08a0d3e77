"""A limit for each channel: flag[n] = x[n] > above or x[n] < below.

A latched flag stays set until a reset, or until the bus clears it.
"""

import math
import operator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Literal, Self

from beamdsp.models.blocks.base import Rows, tuning
from beamdsp.models.blocks.expression import ExpressionBlock, Parameters, Results
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.blocks.waves import only_word
from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.expression import Group
from beamdsp.models.fixed.formats import Format, power_of_two
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import FLAG, Stream, Word


@dataclass(frozen=True, kw_only=True)
class Threshold(ExpressionBlock, kind="threshold"):
    above: tuple[Fraction, ...]
    below: tuple[Fraction, ...]
    """Real values, one for each channel; or none."""
    latch: bool
    register: Format | None = tuning(None)
    fraction_bits: int
    """Of its input. A code is beyond a limit exactly if its value is, so no limit is rounded."""
    only_tunable: Literal["above", "below"] | None = added(None)
    """Only this limit is in registers, and the other is built in."""

    def results(self, group: Group) -> Results:
        x, tests = group.word(), []
        if self.above:
            tests.append((x > self.parameter("above")).named("too_high"))
        if self.below:
            tests.append((x < self.parameter("below")).named("too_low"))
        return {"flag": reduce(operator.or_, tests).named("beyond", "the comparisons")}

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        held, clears = [0] * source.channels, in_force.clears
        for beyond in super().loop(rows, source, in_force):
            keeps, clears = self.latch and clears == in_force.clears, in_force.clears
            held = [new | old & keeps for new, old in zip(beyond, held, strict=True)]
            yield held

    @cached_property
    def codes(self) -> dict[str, list[int]]:
        """Each limit that is given has a code for each channel."""
        scale = power_of_two(self.fraction_bits)
        above = [math.floor(value * scale) for value in self.above]
        below = [math.ceil(value * scale) for value in self.below]
        return {role: codes for role, codes in (("above", above), ("below", below)) if codes}

    def register_of(self, role: str) -> Format | None:
        return self.register if self.only_tunable in (None, role) else None

    def parameters(self) -> Parameters:
        return {
            role: tuple(
                self.coefficient(f"{role}{channel}", code, self.register_of(role))
                for channel, code in enumerate(codes)
            )
            for role, codes in self.codes.items()
        }

    def prove(self, source: Stream) -> Stream:
        word = only_word(source)
        if (source.channels, word.fraction_bits) != (
            len(self.above or self.below),
            self.fraction_bits,
        ):
            raise StalePin("was pinned for another input format")
        bounds = word.bounds.of_flag("the ideal value is more than {} from its limit", self.name)
        # Later stages that were released give this flag their own format, so it is no `Word.flag`.
        return replace(source, fields={"flag": Word(FLAG, 0, 1, bounds)})

    def compared(self, source: Stream) -> list[Bounds]:
        return [only_word(source).bounds]

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(recalls=None if self.latch else 0, latches=self.latch)

    def retuned(self, wanted: Self) -> Self:
        if (bool(wanted.above), bool(wanted.below)) != (bool(self.above), bool(self.below)):
            raise InputError("it is built for other limits; give the design both above and below")
        for role in self.codes:
            if getattr(wanted, role) != getattr(self, role) and not self.register_of(role):
                raise InputError(f"{role} is built in, and cannot be retuned")
        return replace(self, above=wanted.above, below=wanted.below)

    def numbers(self, channel: int) -> list[str]:
        lsb = f"2^{-self.fraction_bits}"
        return [f"{role} = {codes[channel]} * {lsb}" for role, codes in self.codes.items()]

    def describe(self) -> str:
        tests = [
            text
            for text, given in (("x[n] > above", self.above), ("x[n] < below", self.below))
            if given
        ]
        return f"flag[n] = {' or '.join([*tests, 'flag[n-1]'] if self.latch else tests)}"
