"""A limit for each channel: flag[n] = x[n] > above or x[n] < below.

A latched flag stays set until a reset, or until the bus clears it.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from beamdsp.models.blocks.base import Block, Rows, tuning
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.blocks.waves import only_word
from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.fixed.formats import Format, power_of_two
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.proof.bounds import show_least
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Threshold(Block, kind="threshold"):
    above: tuple[Fraction, ...]
    below: tuple[Fraction, ...]
    """Real values, one for each channel; or none."""
    latch: bool
    register: Format | None = tuning(None)
    fraction_bits: int
    """Of its input. A code is beyond a limit exactly if its value is, so no limit is rounded."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        held, clears = [False] * source.channels, in_force.clears
        for row in rows:
            keeps, clears = self.latch and clears == in_force.clears, in_force.clears
            held = [
                any(sign * x > sign * in_force[limit] for sign, limit in self.limits(channel))
                or (keeps and held[channel])
                for channel, x in enumerate(row)
            ]
            yield [*map(int, held)]

    def limits(self, channel: int) -> list[tuple[int, Coefficient]]:
        """Each as a code, with 1 for an upper limit and -1 for a lower."""
        found, scale = [], power_of_two(self.fraction_bits)
        for sign, role, values in ((1, "above", self.above), (-1, "below", self.below)):
            if values:
                code = sign * math.floor(sign * values[channel] * scale)
                found.append((sign, self.coefficient(f"{role}{channel}", code, self.register)))
        return found

    def of_channel(self, channel: int) -> list[Coefficient]:
        return [limit for _, limit in self.limits(channel)]

    @property
    def coefficients(self) -> list[Coefficient]:
        return [
            c for channel in range(len(self.above or self.below)) for c in self.of_channel(channel)
        ]

    def prove(self, source: Stream) -> Stream:
        word = only_word(source)
        if (source.channels, word.fraction_bits) != (
            len(self.above or self.below),
            self.fraction_bits,
        ):
            raise StalePin("was pinned for another input format")
        before = word.bounds.on_a_line()
        bounds = replace(before.mapped(Fraction(0), Fraction(1)), errors=())
        if before.error:
            margin = show_least(before.error)
            bounds = bounds.provided(
                f"the ideal value is more than {margin} from its limit", self.name
            )
        return replace(source, fields={"flag": Word(Format(1, 0, signed=False), 0, 1, bounds)})

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(recalls=None if self.latch else 0, latches=self.latch)

    def retuned(self, wanted: Self) -> Self:
        if (bool(wanted.above), bool(wanted.below)) != (bool(self.above), bool(self.below)):
            raise InputError("it is built for other limits; give the design both above and below")
        return replace(self, above=wanted.above, below=wanted.below)

    def numbers(self, channel: int) -> list[str]:
        at_reset = RegisterValues()
        return [
            f"{'above' if sign > 0 else 'below'} = {at_reset[limit]} * 2^{-self.fraction_bits}"
            for sign, limit in self.limits(channel)
        ]

    def describe(self) -> str:
        tests = [
            text
            for text, given in (("x[n] > above", self.above), ("x[n] < below", self.below))
            if given
        ]
        return f"flag[n] = {' or '.join([*tests, 'flag[n-1]'] if self.latch else tests)}"
