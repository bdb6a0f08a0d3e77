"""Digital recursive filters, factored. Frequencies are in cycles a sample."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal

from flint import acb, arb, fmpq_poly

from beamdsp.models.errors import InputError
from beamdsp.models.filters.analog import Prototype
from beamdsp.models.filters.balls import Ball, TooVague, ball, rational
from beamdsp.models.filters.factored import Factored
from beamdsp.models.filters.sections import ONE, ZERO
from beamdsp.models.proof.polynomials import Polynomial, multiply

Band = Literal["lowpass", "highpass", "bandpass", "bandstop"]
Factor = list[Ball]


def transformed(prototype: Prototype, band: Band, edges: Sequence[Fraction], bits: int) -> Factored:
    """The prototype moved to `edges`, and mapped by s = (1 - 1/z)/(1 + 1/z)."""
    warped = [_tangent(edge) for edge in edges]
    product, width = warped[0] * warped[-1], warped[-1] - warped[0]

    def moved(root: Ball) -> Ball:
        scale = warped[0] if len(edges) == 1 else width
        return scale * root if band in ("lowpass", "bandpass") else scale / root

    def of_pair(root: Ball) -> list[Factor]:
        if len(edges) == 1:
            return [_pair_factor(moved(root), 1)]
        half = moved(root) / 2
        apart = acb(0, 1) * (product - half * half).sqrt()
        return [_pair_factor(half + apart, 1), _pair_factor(half - apart, 1)]

    def of_real(root: Ball) -> Factor:
        if len(edges) == 1:
            return _real_factor(moved(root), 1)
        return _quadratic_factor(-moved(root), product)

    rising, falling = [arb(1), arb(-1)], [arb(1), arb(1)]
    from_infinity = {
        "lowpass": [falling],
        "highpass": [rising],
        "bandpass": [rising, falling],
        "bandstop": [_quadratic_factor(arb(0), product)],
    }[band]
    zeros = [factor for root in prototype.zero_pairs for factor in of_pair(root)]
    zeros += from_infinity * (prototype.order - 2 * len(prototype.zero_pairs))
    poles = [factor for root in prototype.pole_pairs for factor in of_pair(root)]
    poles += [of_real(root) for root in prototype.real_poles]

    # The value of 1/z to which the prototype's 0 rad/s has moved.
    centre = acb(1, -product.sqrt()) / acb(1, product.sqrt())
    delay = {"lowpass": acb(1), "highpass": acb(-1), "bandpass": centre, "bandstop": acb(1)}[band]
    gain = prototype.dc_gain * (_value(poles, delay) / _value(zeros, delay)).real
    return Factored.of_balls(gain, zeros, poles, bits)


def resonator(centre: Fraction, q: float, *, stops: bool, bits: int) -> Factored:
    """SciPy's `iirpeak`, or with `stops` its `iirnotch`."""
    share = 1 / (1 + _tangent(centre / Fraction(q)))
    cosine = arb.cos_pi_fmpq(rational(2 * centre))
    poles = [arb(1), -2 * share * cosine, 2 * share - 1]
    if stops:
        return Factored.of_balls(share, [[arb(1), -2 * cosine, arb(1)]], [poles], bits)
    return Factored.of_balls(1 - share, [[arb(1), arb(0), arb(-1)]], [poles], bits)


def notch(frequency: Fraction, radius: float, bits: int) -> Factored:
    c, r = 2 * arb.cos_pi_fmpq(rational(2 * frequency)), ball(radius)
    return Factored.of_balls(arb(1), [[arb(1), -c, arb(1)]], [[arb(1), -r * c, r * r]], bits)


def factorized(b: Sequence[Fraction], a: Sequence[Fraction], bits: int) -> Factored:
    """b/a. Roots found in double precision could move a narrow filter by many LSB."""

    def factors(polynomial: Sequence[Fraction]) -> list[Factor]:
        pairs, reals = _roots(polynomial)
        delays = next(index for index, term in enumerate(polynomial) if term)
        return [
            *([arb(1), -2 * root.real, _square(root)] for root in pairs),
            *([arb(1), -root] for root in reals),
            *[[arb(0), arb(1)]] * delays,
        ]

    return Factored.of_balls(ball(next(filter(None, b)) / a[0]), factors(b), factors(a), bits)


def bilinear(b: Sequence[Fraction], a: Sequence[Fraction], rate: Fraction) -> list[Polynomial]:
    """Exact digital b and a from analogue ones, by s = 2 rate (1 - 1/z)/(1 + 1/z)."""
    order = max(len(b), len(a)) - 1
    digital = []
    for side in (b, a):
        total = [ZERO] * (order + 1)
        for power, coefficient in enumerate(reversed(side)):
            term: Polynomial = (coefficient * (2 * rate) ** power,)
            for k in range(order):
                term = multiply(term, (ONE, -ONE if k < power else ONE))
            total = [x + y for x, y in zip(total, term, strict=True)]
        digital.append(tuple(total))
    return digital


def prewarped(
    b: Sequence[Fraction], a: Sequence[Fraction], rate: Fraction, prewarp: Fraction, bits: int
) -> Factored:
    """The bilinear transform whose constant keeps the response at `prewarp`, which is in Hz."""
    if not (any(b) and any(a)):
        raise InputError("all of b or all of a is zero, so this is no filter")
    constant = 2 * arb.pi() * ball(prewarp) / _tangent(prewarp / rate)
    sides, leading = [], []
    for side in (b, a):
        pairs, reals = _roots(side)
        at_infinity = max(len(b), len(a)) - 1 - 2 * len(pairs) - len(reals)
        sides.append(
            [
                *(_pair_factor(root, constant) for root in pairs),
                *(_real_factor(root, constant) for root in reals),
                *[[arb(1), arb(1)]] * at_infinity,
            ]
        )
        leading.append(_value([[ball(term) for term in reversed(side)]], constant))
    return Factored.of_balls(leading[0] / leading[1], sides[0], sides[1], bits)


def _roots(polynomial: Sequence[Fraction]) -> tuple[list[Ball], list[Ball]]:
    """One of each complex pair, and the real roots. The highest power comes first."""
    pairs, reals = [], []
    for root, multiplicity in fmpq_poly([*map(rational, polynomial[::-1])]).complex_roots():
        if root.imag.is_zero():
            reals += [root.real] * multiplicity
        elif root.imag > 0:
            pairs += [root] * multiplicity
        elif not root.imag < 0:
            raise TooVague
    return pairs, reals


def _tangent(frequency: Fraction) -> Ball:
    sine, cosine = arb.sin_cos_pi_fmpq(rational(frequency))
    return sine / cosine


def _square(number: Ball) -> Ball:
    return number.real * number.real + number.imag * number.imag


def _real_factor(root: Ball, constant: Ball) -> Factor:
    return [arb(1), -(constant + root) / (constant - root)]


def _pair_factor(root: Ball, constant: Ball) -> Factor:
    return _quadratic_factor(-2 * root.real / constant, _square(root) / constant**2)


def _quadratic_factor(linear: Ball, constant: Ball) -> Factor:
    """What s² + linear s + constant becomes."""
    first = 1 + linear + constant
    return [arb(1), 2 * (constant - 1) / first, (1 - linear + constant) / first]


def _value(factors: list[Factor], at: Ball) -> Ball:
    return math.prod(sum(term * at**k for k, term in enumerate(factor)) for factor in factors)
