"""The IQ mixer at any frequency: i + jq = x exp(-j angle), where a phase accumulator has the angle.

The cosine comes from a table of a quarter wave. Each segment of it is a polynomial, whose degree
and whose length follow from the accuracy that is needed. The products with x are exact.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import count
from typing import Self

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.traits import BlockMemory, Reading
from beamdsp.models.blocks.waves import Waves, mixed, prove_mixing, worst_spur
from beamdsp.models.errors import counted
from beamdsp.models.filters.trigonometry import quarter_wave
from beamdsp.models.fixed.formats import Format, power_of_two, quantize, rounded_up
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.formula.tables import table_error, table_for
from beamdsp.models.formula.terms import Table
from beamdsp.models.keys import added
from beamdsp.models.proof.stream import Stream

# A table of this many words takes no more RAM blocks than a shorter one.
_MOST_SEGMENT_BITS = 9
# A coarser wave is a plain table, and a finer one takes long to prove.
_CHEBYSHEV_BITS = range(8, 65)
_ABOVE_PI = Fraction(355, 113)


def _remainder(segments: int, degree: int) -> Fraction:
    """What Taylor's polynomial leaves out."""
    return (_ABOVE_PI / (4 * segments)) ** (degree + 1) / math.factorial(degree + 1)


def _taylor_tables(fraction_bits: int) -> tuple[tuple[int, ...], ...]:
    """Take the lowest degree, and then the shortest table, that leaves out an LSB or less."""
    lsb, most = power_of_two(-fraction_bits), min(_MOST_SEGMENT_BITS, fraction_bits)
    degree, segments = next(
        (degree, 1 << k)
        for degree in count()
        for k in range(most + 1)
        if _remainder(1 << k, degree) <= lsb
    )
    ideal = quarter_wave(segments, degree, _precision(fraction_bits))
    return tuple(quantize(table, fraction_bits) for table in ideal)


@dataclass(frozen=True, kw_only=True)
class Oscillator(Block, kind="oscillator"):
    accumulator_bits: int
    step: int
    """The frequency, in turns of 2**accumulator_bits for each sample."""
    phase: Fraction
    """At the first sample, in units of π."""
    angle_bits: int
    """The top bits of the accumulator that are looked at."""
    tables: tuple[tuple[int, ...], ...]
    """For each power, its coefficient in each segment."""
    fraction_bits: int
    is_tight: bool = added(False)
    """Its polynomials are Chebyshev's, which need fewer segments than Taylor's."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        turn, quarter = self.first_turn, 1 << self.angle_bits - 2
        for row in rows:
            angle = turn >> self.turn_bits - self.angle_bits
            yield mixed(row, source, self.cosine(angle), self.cosine(angle + quarter))
            turn = (turn + in_force[self.advance]) % (1 << self.turn_bits)

    def cosine(self, angle: int) -> int:
        """Of the middle of this step of the angle, so that the quadrants mirror each other."""
        quarter, bits = 1 << self.angle_bits - 2, self.inner_bits
        quadrant, rest = divmod(angle % (4 * quarter), quarter)
        segment, inner = divmod(quarter - 1 - rest if quadrant % 2 else rest, 1 << bits)
        u, y = 2 * inner + 1 - (1 << bits), 0
        for table in reversed(self.tables):
            y = table[segment] + (y * u >> bits)
        return -y if quadrant in (1, 2) else y

    @classmethod
    @lru_cache(maxsize=32)  # the search for widths asks for the same tables many times
    def rounded(
        cls, name: str, bits: int, step: int, phase: Fraction, fraction_bits: int, is_tight: bool
    ) -> Self:
        is_tight &= fraction_bits in _CHEBYSHEV_BITS
        if is_tight:
            tables = table_for("cos", Fraction(0), Fraction(1, 2), fraction_bits).rows
        else:
            tables = _taylor_tables(fraction_bits)
        return cls(
            name=name,
            accumulator_bits=bits,
            step=step,
            phase=phase,
            angle_bits=fraction_bits + 3,
            tables=tables,
            fraction_bits=fraction_bits,
            is_tight=is_tight,
        )

    @property
    def turn_bits(self) -> int:
        """The accumulator, and any lower bits that only the first phase has."""
        return max(self.accumulator_bits, self.angle_bits)

    @property
    def first_turn(self) -> int:
        return round(self.phase / 2 * (1 << self.turn_bits)) % (1 << self.turn_bits)

    @property
    def coefficients(self) -> list[Coefficient]:
        register = Format(0, self.accumulator_bits, signed=False) if self.tunable else None
        return [self.coefficient("frequency", self.step, register)]

    @property
    def advance(self) -> Coefficient:
        return self.coefficients[0] << self.turn_bits - self.accumulator_bits

    @property
    def inner_bits(self) -> int:
        """Those of the angle within a segment."""
        return self.angle_bits - 1 - len(self.tables[0]).bit_length()

    @cached_property
    def wave_error(self) -> Fraction:
        """For any frequency and any phase."""
        segments, degree = len(self.tables[0]), len(self.tables) - 1
        lsb, precision = power_of_two(-self.fraction_bits), _precision(self.fraction_bits)
        # The angle is cut to its top bits, and the first phase is rounded.
        angle = _ABOVE_PI * (power_of_two(-self.angle_bits) + power_of_two(-self.turn_bits))
        if self.is_tight:
            shape = {"segment_bits": segments.bit_length(), "fraction_bits": self.fraction_bits}
            return rounded_up(table_error("cos", Table(first=0, rows=self.tables, **shape)) + angle)
        rounding = sum(
            max(abs(code * lsb - x) for code, x in zip(table, ideal, strict=True))
            + power_of_two(-precision)
            for table, ideal in zip(
                self.tables, quarter_wave(segments, degree, precision), strict=True
            )
        )
        return rounded_up(_remainder(segments, degree) + rounding + degree * lsb + angle)

    @property
    def wave_peak(self) -> int:
        return math.floor((1 + self.wave_error) * power_of_two(self.fraction_bits))

    def prove(self, source: Stream) -> Stream:
        period = Fraction(self.step, 1 << self.accumulator_bits).denominator
        waves = Waves(self.fraction_bits, self.wave_peak, self.wave_error, period)
        return prove_mixing(source, self.name, waves)

    @property
    def reading(self) -> Reading:
        return Reading(serves_all_channels=True)

    @property
    def memory(self) -> BlockMemory:
        samples = 8 * len(self.tables[0])
        return BlockMemory(samples, warm_up=samples, cycle=None)

    def retuned(self, wanted: Self) -> Self:
        return replace(self, step=wanted.step)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [Format(2, self.fraction_bits)]

    @property
    def remarks(self) -> list[str]:
        return [worst_spur(self.wave_error)]

    def describe(self) -> str:
        step = "frequency" if self.tunable else f"{self.step} / 2^{self.accumulator_bits}"
        return (
            f"i[n] + j q[n] = x[n] exp(-j (2 pi n {step} + {float(self.phase):g} pi)); a quarter "
            f"wave has {counted(len(self.tables[0]), 'segment')} of degree {len(self.tables) - 1}, "
            f"in units of 2^{-self.fraction_bits}"
        )


def _precision(fraction_bits: int) -> int:
    return 64 * (2 + fraction_bits // 64)
