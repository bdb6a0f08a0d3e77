"""A recursive filter as a gain and real factors, and the ways to pair those into sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, zip_longest
from typing import Self

import numpy as np
from scipy.signal import zpk2sos

from beamdsp.models.filters.balls import Ball, approximate
from beamdsp.models.filters.sections import ONE, ZERO, Biquad, biquad
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import Poles


@dataclass(frozen=True)
class Factored:
    """`gain` times the product of `zeros`, over the product of `poles`.

    Each factor is a polynomial in 1/z of degree 1 or 2, whose first term that is not zero is 1.
    """

    gain: Fraction
    zeros: tuple[Polynomial, ...]
    poles: tuple[Polynomial, ...]
    tolerance: Fraction = ZERO
    """How far the gain and each factor may be from the true ones, relative to their l1 norms."""

    @classmethod
    def of_sections(cls, sections: Sequence[Biquad]) -> Self:
        gain = math.prod((_leading(section.b) for section in sections), start=ONE)
        zeros = tuple(monic(section.b) for section in sections)
        return cls(gain, zeros, tuple(section.poles.polynomial for section in sections))

    @classmethod
    def of_balls(
        cls, gain: Ball, zeros: list[list[Ball]], poles: list[list[Ball]], bits: int
    ) -> Self:
        scale, *factors = (approximate(terms, bits) for terms in ([gain], *zeros, *poles))
        tolerance = max(
            len(part.values) * part.error / sum(map(abs, part.values)) for part in (scale, *factors)
        )
        values = tuple(factor.values for factor in factors)
        return cls(scale.values[0], values[: len(zeros)], values[len(zeros) :], tolerance)

    def nearest_pairs(self) -> list[Biquad]:
        """Sections paired as SciPy pairs those of the filters that it designs."""
        if max(len(self.zeros), len(self.poles)) <= 1:
            return self.like([biquad((1,), (1,))])
        rows = zpk2sos(_roots(self.zeros), _roots(self.poles), 1.0)
        return self.like([biquad(row[:3], row[3:]) for row in rows.tolist()])

    def flattest_pairs(self) -> list[Biquad]:
        """Sections in which the sharpest poles take the zeros that flatten them most."""
        zeros, poles = _quadratics(self.zeros), _quadratics(self.poles)
        count = max(len(zeros), len(poles), 1)
        zeros += [(ONE, ZERO, ZERO)] * (count - len(zeros))
        poles += [(ONE, ZERO, ZERO)] * (count - len(poles))
        sections = []
        for denominator in sorted(poles, key=lambda p: -Poles(p[1], p[2]).radius):
            pole = Poles(denominator[1], denominator[2]).roots[0]
            nearest = min(zeros, key=lambda z: _height(z, pole))
            zeros.remove(nearest)
            sections.append(biquad(nearest, denominator))
        return [*sections[:-1], sections[-1].scaled(self.gain)]

    def like(self, models: Sequence[Biquad]) -> list[Biquad]:
        """This filter, in sections that resemble `models`. What none resembles comes after them."""
        zeros = _dealt(self.zeros, [monic(model.b) for model in models])
        poles = _dealt(self.poles, [model.poles.polynomial for model in models])
        gains = [_leading(model.b) for model in models]
        sections = [biquad(b, a) for b, a in zip_longest(zeros, poles, fillvalue=(ONE, ZERO, ZERO))]
        sections[: len(gains)] = map(Biquad.scaled, sections, gains, strict=False)
        # One section carries the filter's gain. The others are scaled by powers of two.
        carrier = next((k for k, gain in enumerate(gains) if not _is_power_of_two(gain)), 0)
        sections[carrier] = sections[carrier].scaled(self.gain / math.prod(gains))
        return sections

    def remainder(self, sections: Sequence[Biquad]) -> Fraction:
        """The most that the true impulse response is from that of `sections`, in the l1 norm."""
        if not self.tolerance:
            return ZERO
        # A section's side is two factors and the gain at most, and cancels half of their norms.
        tolerance, near, far = 8 * self.tolerance, ONE, ONE
        for section in sections:
            gain, feedback = section.transfer.gain, section.poles.gain
            b_error = tolerance * sum(map(abs, section.b))
            a_error = tolerance * sum(map(abs, section.poles.polynomial))
            # B'/A' - B/A = (dB - dA B/A)/A'. A stable section has a feedback gain below 2**81.
            assert feedback * a_error < Fraction(1, 2)
            near *= gain
            far *= gain + 2 * feedback * (b_error + a_error * gain)
        return far - near


def _leading(polynomial: Polynomial) -> Fraction:
    return next(filter(None, polynomial))


def monic(polynomial: Polynomial) -> Polynomial:
    return tuple(term / _leading(polynomial) for term in polynomial)


def _is_power_of_two(value: Fraction) -> bool:
    return value.numerator.bit_count() == value.denominator.bit_count() == 1


def _roots(factors: Sequence[Polynomial]) -> list[complex]:
    roots: list[complex] = []
    for factor in factors:
        if len(factor) == 2:
            roots.append(complex(-factor[1]))
        else:
            larger, smaller = Poles(factor[1], factor[2]).roots
            roots += [larger, np.conj(larger) if larger.imag else smaller]
    return roots


def _quadratics(factors: Sequence[Polynomial]) -> list[Polynomial]:
    quadratics: list[Polynomial] = [factor for factor in factors if len(factor) == 3]
    linear = sorted((f for f in factors if len(f) == 2 and f[1]), key=lambda f: (not f[0], -f[1]))
    # The ends pair up, because two real poles side by side square the rounding gain.
    while linear:
        quadratics.append(multiply(linear.pop(), linear.pop(0) if linear else (ONE, ZERO)))
    return quadratics


def _height(zeros: Polynomial, pole: complex) -> float:
    size = max(map(abs, zeros))
    return abs(sum(float(c / size) * pole ** (2 - k) for k, c in enumerate(zeros)))


def _dealt(factors: Sequence[Polynomial], models: Sequence[Polynomial]) -> list[Polynomial]:
    """For each model the nearest product of factors that are left, and then the rest."""
    left = [factor for factor in factors if any(factor[1:])]
    if len(models) == len(left) == 1:
        return left
    dealt = []
    for model in models:
        linear = [factor for factor in left if len(factor) == 2]
        hands = dict.fromkeys([(), *((factor,) for factor in left), *combinations(linear, 2)])
        hand = min(hands, key=lambda hand: distance(_product(hand), model))
        dealt.append(_product(hand))
        for factor in hand:
            left.remove(factor)
    return dealt + left


def _product(factors: Sequence[Polynomial]) -> Polynomial:
    product: Polynomial = (ONE,)
    for factor in factors:
        product = multiply(product, factor)
    return product


def distance(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    """The l1 norm of the difference."""
    return sum((abs(x - y) for x, y in zip_longest(left, right, fillvalue=ZERO)), ZERO)
