"""Real coefficients beside the integers that stand for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from operator import or_
from typing import Self

from beamdsp.models.fixed.formats import Format, dequantize, quantize


def weight(constant: int) -> int:
    """The digits of `constant` that are not zero, in canonical signed-digit form."""
    return (3 * abs(constant) ^ abs(constant)).bit_count()


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """`codes / 2**fraction_bits` approximates `ideal`."""

    codes: tuple[int, ...]
    fraction_bits: int
    ideal: tuple[Fraction, ...]

    @classmethod
    def rounded(cls, ideal: Sequence[Fraction], fraction_bits: int) -> Self:
        """The nearest codes, without the low bits that are zero in all of them."""
        return cls._of_codes(quantize(ideal, fraction_bits), fraction_bits, ideal)

    @classmethod
    def sparse(cls, ideal: Sequence[Fraction], fraction_bits: int) -> Self:
        """Take, of the codes on either side of each value, the one that needs fewer adders."""
        up, down = max(fraction_bits, 0), max(-fraction_bits, 0)

        def code(value: Fraction) -> int:
            unit = value.denominator << down
            low, rest = divmod(value.numerator << up, unit)
            if not rest:
                return low
            below, above = (
                (weight(low), rest, abs(low)),
                (weight(low + 1), unit - rest, abs(low + 1)),
            )
            return low + (above < below)

        return cls._of_codes([*map(code, ideal)], fraction_bits, ideal)

    @classmethod
    def _of_codes(cls, codes: Sequence[int], fraction_bits: int, ideal: Sequence[Fraction]) -> Self:
        used = reduce(or_, codes)
        spare = (used & -used).bit_length() - 1 if used else 0
        return cls(
            codes=tuple(code >> spare for code in codes),
            fraction_bits=fraction_bits - spare if used else 0,
            ideal=tuple(ideal),
        )

    @classmethod
    def of_width(cls, ideal: Sequence[Fraction], width: int) -> Self:
        """The nearest signed codes of `width` bits, with one binary point for all."""
        return cls.rounded(ideal, Format.fitting(width, ideal, signed=True).fraction_bits)

    @classmethod
    def in_register(cls, ideal: Sequence[Fraction], register: Format) -> Self:
        bits = register.fraction_bits
        return cls(codes=quantize(ideal, bits), fraction_bits=bits, ideal=tuple(ideal))

    def __str__(self) -> str:
        return f"{list(self.codes)} * 2^{-self.fraction_bits}"

    @cached_property
    def values(self) -> tuple[Fraction, ...]:
        return dequantize(self.codes, self.fraction_bits)

    @cached_property
    def error(self) -> Fraction:
        return max(abs(value - ideal) for value, ideal in zip(self.values, self.ideal, strict=True))

    @property
    def format(self) -> Format:
        return Format.holding(min(self.codes), max(self.codes), self.fraction_bits, signed=True)
