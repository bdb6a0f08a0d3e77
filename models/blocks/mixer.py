"""The IQ mixer: i[n] = x[n] cos(ωn) and q[n] = -x[n] sin(ωn), with ω = 2π harmonic / period.

The table holds one turn in `period` steps, and is read at `harmonic * n`. So a harmonic that is set
at run time keeps its phase to the turn. The products are exact.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.traits import BlockMemory, Reading
from beamdsp.models.blocks.waves import mixed, prove_mixing, worst_spur
from beamdsp.models.filters.trigonometry import circle
from beamdsp.models.fixed.formats import Format, power_of_two, quantize
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.keys import added
from beamdsp.models.proof.stream import Stream


def _precision(fraction_bits: int) -> int:
    return 128 * (2 + fraction_bits // 128)


@dataclass(frozen=True, kw_only=True)
class Mixer(Block, kind="mixer"):
    harmonic: int
    cosines: tuple[int, ...]
    negated_sines: tuple[int, ...]
    fraction_bits: int
    phase: Fraction = added(Fraction(0))
    """In units of π. It is part of the table."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        for n, row in enumerate(rows):
            place = n * in_force[self.step] % self.period
            yield mixed(row, source, self.cosines[place], self.negated_sines[place])

    @classmethod
    @lru_cache(maxsize=32)  # the search for widths asks for the same tables many times
    def rounded(
        cls, name: str, period: int, harmonic: int, fraction_bits: int, phase: Fraction
    ) -> Self:
        codes = quantize(circle(period, _precision(fraction_bits), phase), fraction_bits)
        return cls(
            name=name,
            harmonic=harmonic % period,
            cosines=codes[:period],
            negated_sines=codes[period:],
            fraction_bits=fraction_bits,
            phase=phase,
        )

    @property
    def period(self) -> int:
        return len(self.cosines)

    @property
    def step(self) -> Coefficient:
        register = Format.holding(0, self.period - 1) if self.tunable else None
        return self.coefficient("harmonic", self.harmonic, register)

    @property
    def tables(self) -> dict[str, tuple[int, ...]]:
        return {"i": self.cosines, "q": self.negated_sines}

    @cached_property
    def table_error(self) -> Fraction:
        precision, lsb = _precision(self.fraction_bits), power_of_two(-self.fraction_bits)
        pairs = zip(
            self.cosines + self.negated_sines,
            circle(self.period, precision, self.phase),
            strict=True,
        )
        return max(abs(code * lsb - ideal) for code, ideal in pairs) + power_of_two(-precision)

    def prove(self, source: Stream) -> Stream:
        bits = self.fraction_bits
        return prove_mixing(source, self.name, bits, 1 << bits, self.table_error, self.period)

    @property
    def remarks(self) -> list[str]:
        return [worst_spur(self.table_error)]

    @property
    def reading(self) -> Reading:
        return Reading(serves_all_channels=True)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.period, warm_up=self.period, cycle=self.period)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [self.step]

    def retuned(self, wanted: Self) -> Self:
        return replace(self, harmonic=wanted.harmonic)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(2, self.fraction_bits)]

    def describe(self) -> str:
        harmonic = "harmonic" if self.tunable else self.harmonic
        return (
            f"i[n] = x[n] cos(wn), q[n] = -x[n] sin(wn), w = 2 pi {harmonic} / {self.period}; "
            f"the table is in units of 2^{-self.fraction_bits}"
        ) + (f", and starts at {float(self.phase):g} pi" if self.phase else "")
