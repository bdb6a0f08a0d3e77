"""Q formats, and the exact arithmetic that sizes them."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Self

from pydantic_core import CoreSchema, core_schema

from beamdsp.models.errors import InputError, counted

MAX_WIDTH = 512


@lru_cache(maxsize=4096)
def power_of_two(exponent: int) -> Fraction:
    return Fraction(2) ** exponent


def magnitude_bits(value: Fraction) -> int:
    """The smallest n with |value| <= 2**n; zero for zero."""
    if not value:
        return 0
    guess = abs(value.numerator).bit_length() - value.denominator.bit_length()
    return guess + (abs(value) > power_of_two(guess))


def log2(value: Fraction) -> float:
    """Also of a value beyond the range of a double."""
    return math.log2(value.numerator) - math.log2(value.denominator)


def rounded_up(value: Fraction, bits: int = 32) -> Fraction:
    """A value no smaller, of `bits` significant bits, which keeps later arithmetic quick."""
    step = power_of_two(magnitude_bits(value) - bits)
    return math.ceil(value / step) * step


def shortened(value: Fraction) -> Fraction:
    """Rounded up if it is long, so that products and sums of many such stay quick."""
    return (
        value
        if value.denominator.bit_count() == 1 and value.numerator < 1 << 64
        else rounded_up(value, 64)
    )


def exact_sum(values: Collection[Fraction]) -> Fraction:
    """Quicker than `sum`, which reduces each partial result."""
    common = math.lcm(*(value.denominator for value in values))
    return Fraction(sum(v.numerator * (common // v.denominator) for v in values), common)


def root_above(value: Fraction, bits: int = 128) -> Fraction:
    """The square root, rounded up to `bits` significant bits."""
    scale = power_of_two(bits - magnitude_bits(value) // 2)
    square = math.ceil(value * scale**2)
    return (math.isqrt(square - 1) + 1) / scale if square else Fraction(0)


def quantize(values: Sequence[Fraction], fraction_bits: int) -> tuple[int, ...]:
    """The nearest codes to `values`, ties to even."""
    scale = power_of_two(fraction_bits)
    return tuple(round(value * scale) for value in values)


def dequantize(codes: Sequence[int], fraction_bits: int) -> tuple[Fraction, ...]:
    lsb = power_of_two(-fraction_bits)
    return tuple(code * lsb for code in codes)


@dataclass(frozen=True)
class Format:
    """`Qm.n`: two's complement of m + n bits, the sign counted in m. `UQm.n` is unsigned.

    >>> Format.parse("Q1.15").width, Format.parse("UQ-2.10").max_value
    (16, Fraction(255, 1024))
    """

    integer_bits: int
    fraction_bits: int
    signed: bool = True

    def __post_init__(self) -> None:
        if self.width < 1:
            raise InputError(f"{self.name} has {self.width} bits; m + n must be 1 or more")

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> CoreSchema:
        """Files hold a format as its name."""
        return core_schema.no_info_plain_validator_function(cls.parse)

    @classmethod
    def parse(cls, text: object) -> Self:
        match = re.fullmatch(r"(U?)Q(-?[0-9]{1,9})\.(-?[0-9]{1,9})", str(text).strip().upper())
        if not match:
            raise InputError(f'{text!r} is not a format; write Qm.n or UQm.n, such as "Q1.15"')
        parsed = cls(int(match[2]), int(match[3]), signed=not match[1])
        if max(parsed.width, abs(parsed.integer_bits), abs(parsed.fraction_bits)) > MAX_WIDTH:
            raise InputError(f"{parsed} is too large; m, n and m + n may reach {MAX_WIDTH}")
        return parsed

    @classmethod
    def holding(cls, low: int, high: int, fraction_bits: int = 0, *, signed: bool = False) -> Self:
        """The narrowest format with the codes `low` to `high`: unsigned, if it may be."""
        if signed or low < 0:
            width = 1 + max(high, ~low, 0).bit_length()
            return cls(width - fraction_bits, fraction_bits)
        return cls(max(high.bit_length(), 1) - fraction_bits, fraction_bits, signed=False)

    @classmethod
    def fitting(cls, width: int, values: Sequence[Fraction], *, signed: bool = False) -> Self:
        """The finest format of `width` bits that holds `values` once they are rounded."""
        low, high = min(values), max(values)
        fraction_bits = width - magnitude_bits(max(-low, high))
        while True:
            lowest, highest = quantize((low, high), fraction_bits)
            needed = cls.holding(lowest, highest, signed=signed)
            if needed.width <= width:
                return cls(width - fraction_bits, fraction_bits, needed.signed)
            fraction_bits -= 1

    @property
    def width(self) -> int:
        return self.integer_bits + self.fraction_bits

    @property
    def lsb(self) -> Fraction:
        return power_of_two(-self.fraction_bits)

    @property
    def min_code(self) -> int:
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def max_code(self) -> int:
        return (1 << self.width - self.signed) - 1

    @property
    def min_value(self) -> Fraction:
        return self.min_code * self.lsb

    @property
    def max_value(self) -> Fraction:
        return self.max_code * self.lsb

    @property
    def name(self) -> str:
        return f"{'' if self.signed else 'U'}Q{self.integer_bits}.{self.fraction_bits}"

    def holds(self, low: int, high: int) -> bool:
        return self.min_code <= low and high <= self.max_code

    def __str__(self) -> str:
        # Vendors disagree on whether m counts the sign, so the width is always shown.
        return f"{self.name} ({counted(self.width, 'bit')})"
