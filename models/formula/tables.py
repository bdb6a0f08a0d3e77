"""The cosine, the exponential, the logarithm and the arc tangent are tables of polynomials.

Each polynomial is the start of the function's Chebyshev series on its segment. Its error is proved
from the stored codes, in ball arithmetic.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import flint

from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import Ball, ball, midpoint
from beamdsp.models.fixed.formats import (
    dequantize,
    magnitude_bits,
    power_of_two,
    quantize,
    rounded_up,
)
from beamdsp.models.formula.terms import Table

_MOST_SEGMENTS = 1024
_MOST_DEGREE = 64
_EXTRA_TERMS = 3

_SERIES: dict[str, Callable[[Any], Any]] = {
    "cos": lambda x: x.cos_pi(),
    "exp": lambda x: x.exp(),
    "log2": lambda x: x.log() / flint.arb(2).log(),
    "angle": lambda x: x.atan() / flint.arb.pi(),
}
DOMAINS = {"cos": (0, 2), "log2": (1, 2), "angle": (0, 1)}
"""An argument is first brought into this range."""


@contextmanager
def _precision(bits: int, terms: int) -> Iterator[None]:
    before, flint.ctx.cap = flint.ctx.cap, terms
    try:
        with flint.ctx.workprec(max(bits, 0) + 464):  # an exponential may be as large as any number
            yield
    finally:
        flint.ctx.cap = before


def _taylor(op: str, centre: Ball, radius: Fraction, terms: int) -> list[Ball]:
    """Give the coefficients of the function of `centre + radius * t`."""
    found = _SERIES[op](flint.arb_series([centre, ball(radius)], prec=terms)).coeffs()
    return [*found, *[flint.arb(0)] * terms][:terms]


def _chebyshev(powers: Sequence[Ball]) -> list[Ball]:
    """Give the coefficients of the same polynomial in Chebyshev's basis."""
    series = [flint.arb(0)] * len(powers)
    for n, coefficient in enumerate(powers):
        for k in range(n + 1):  # t**n is the mean of T(|n - 2k|) over a binomial distribution
            series[abs(n - 2 * k)] += coefficient * math.comb(n, k) / 2**n
    return series


@lru_cache(maxsize=128)
def table_for(op: str, low: Fraction, high: Fraction, bits: int) -> Table:
    """Give the cheapest table from `low` to `high` that errs by a few times 2**-bits."""
    with _precision(bits, _MOST_DEGREE + _EXTRA_TERMS + 1):
        segment_bits, degree = _shape(op, low, high, bits)
        width = power_of_two(-segment_bits)
        first = math.floor(low / width)
        columns = []
        for segment in range(first, max(math.ceil(high / width), first + 1)):
            centre = ball((segment + Fraction(1, 2)) * width)
            series = _chebyshev(_taylor(op, centre, width / 2, degree + _EXTRA_TERMS))
            parts = (
                flint.arb_poly(flint.fmpz_poly.chebyshev_t(n)) * series[n]
                for n in range(degree + 1)
            )
            powers = [
                *map(midpoint, reduce(operator.add, parts).coeffs()),
                *[Fraction(0)] * (degree + 1),
            ]
            columns.append(quantize(powers[: degree + 1], bits))
    return Table(
        segment_bits=segment_bits,
        first=first,
        fraction_bits=bits,
        rows=(*zip(*columns, strict=True),),
    )


def _shape(op: str, low: Fraction, high: Fraction, bits: int) -> tuple[int, int]:
    """Give the segment bits and the degree. A product costs about as much as 64 rows of a table."""
    places = [ball(low + (high - low) * Fraction(k, 8)) for k in range(9)]
    series = [_taylor(op, x, Fraction(1), _MOST_DEGREE + 2) for x in places]
    width = max(bits + magnitude_bits(max(abs(midpoint(each[0])) for each in series)), 1)
    choices = []
    for degree in range(1, _MOST_DEGREE + 1):
        steepest = max(abs(midpoint(each[degree + 1])) for each in series)
        # Chebyshev's polynomial leaves 2 (h / 4)**(degree + 1) of that, on a segment h wide.
        segment_bits = max(-(-(bits + 1 + magnitude_bits(steepest)) // (degree + 1)) - 2, 1)
        if (segments := (high - low) * 2**segment_bits) <= _MOST_SEGMENTS:
            cost = float(segments) * width * (degree + 2) / 128 + degree * (60 + 3 * width)
            choices.append((cost, segment_bits, degree))
    if not choices:
        raise InputError(f"its {op} would need {bits} fraction bits; ask for a coarser output")
    return min(choices)[1:]


@lru_cache(maxsize=128)
def table_error(op: str, table: Table) -> Fraction:
    """Give a bound on the error of the table's polynomials, with each product rounded down."""
    degree, width, worst = len(table.rows) - 1, power_of_two(-table.segment_bits), Fraction(0)
    terms = degree + 1 + _EXTRA_TERMS
    with _precision(table.fraction_bits, terms + 1):
        for segment, codes in enumerate(zip(*table.rows, strict=True), table.first):
            centre = ball((segment + Fraction(1, 2)) * width)
            apart = _taylor(op, centre, width / 2, terms)
            for k, value in enumerate(dequantize(codes, table.fraction_bits)):
                apart[k] -= ball(value)
            rest = _taylor(op, centre + flint.arb(0, 1) * ball(width / 2), width / 2, terms + 1)[-1]
            total = sum(map(abs, _chebyshev(apart)), abs(rest))
            worst = max(worst, midpoint(total.upper()))
    return rounded_up(worst + degree * power_of_two(-table.fraction_bits))


def domain_of(table: Table) -> tuple[Fraction, Fraction]:
    width = power_of_two(-table.segment_bits)
    return table.first * width, (table.first + len(table.rows[0])) * width
