"""The analogue low-pass prototypes, with their band edge at 1 rad/s. They are those of SciPy."""

import math
from dataclasses import dataclass, field

from flint import acb, arb, fmpq, fmpz_poly

from beamdsp.models.filters.balls import Ball, ball


@dataclass(frozen=True)
class Prototype:
    """Of each complex pair of roots, one is listed."""

    pole_pairs: list[Ball]
    real_poles: list[Ball]
    zero_pairs: list[Ball] = field(default_factory=list)
    dc_gain: Ball = 1
    pass_edge: float = 1
    stop_edge: float = 2
    """Where the family itself sets no edge, that edge is taken an octave from the other."""

    @property
    def order(self) -> int:
        return 2 * len(self.pole_pairs) + len(self.real_poles)


def butterworth(order: int) -> Prototype:
    pairs = [-acb(0, angle).exp() for angle in _angles(order)]
    return Prototype(pairs, [arb(-1)] * (order % 2))


def chebyshev1(order: int, ripple: float) -> Prototype:
    excess = _excess(ripple)
    spread = (1 / excess.sqrt()).asinh() / order
    pairs = [-acb(spread, angle).sinh() for angle in _angles(order)]
    return Prototype(pairs, [-spread.sinh()] * (order % 2), dc_gain=_dc_gain(order, excess))


def chebyshev2(order: int, attenuation: float) -> Prototype:
    spread = _excess(attenuation).sqrt().asinh() / order
    pairs = [-1 / acb(spread, angle).sinh() for angle in _angles(order)]
    zeros = [acb(0, 1 / angle.sin()) for angle in _angles(order)]
    return Prototype(pairs, [-1 / spread.sinh()] * (order % 2), zeros, pass_edge=0.5, stop_edge=1)


def bessel(order: int) -> Prototype:
    """Scaled so that it falls off like the Butterworth filter of its order."""
    terms = [
        math.factorial(2 * order - k) // (math.factorial(k) * math.factorial(order - k))
        >> order - k
        for k in range(order + 1)
    ]
    roots = [root / arb(terms[0]).root(order) for root, _ in fmpz_poly(terms).complex_roots()]
    pairs = [root for root in roots if root.imag > 0]
    return Prototype(pairs, [root.real for root in roots if root.imag.is_zero()])


def elliptic(order: int, ripple: float, attenuation: float) -> Prototype:
    excess = _excess(ripple)
    if order == 1:
        return chebyshev1(1, ripple)
    discrimination = acb(excess / _excess(attenuation))
    quarter, complementary = discrimination.elliptic_k(), (1 - discrimination).elliptic_k()
    # The degree equation: the periods of the filter's own modulus have 1/order of this ratio.
    periods = (complementary / quarter).real / order
    modulus = acb(0, periods).modular_lambda().real.sqrt()
    height = acb.elliptic_f(acb((1 / excess.sqrt()).atan()), 1 - discrimination).real
    sv, cv, dv = _jacobi(height / complementary.real, 1 / periods)
    pairs, zeros = [], []
    for k in range(1 + order % 2, order, 2):
        s, c, d = _jacobi(arb(fmpq(k, order)), periods)
        pairs.append(-acb(c * d * sv * cv, s * dv) / (1 - (d * sv) ** 2))
        zeros.append(acb(0, 1 / (modulus * s)))
    real_poles = [-sv / cv] * (order % 2)
    return Prototype(
        pairs, real_poles, zeros, _dc_gain(order, excess), stop_edge=float(1 / modulus)
    )


def _jacobi(quarters: Ball, periods: Ball) -> list[Ball]:
    """sn, cn and dn at so many quarter periods K, for the modulus with K'/K = `periods`."""
    _, a2, a3, a4 = acb(0).modular_theta(acb(0, periods))
    t1, t2, t3, t4 = acb(quarters / 2).modular_theta(acb(0, periods))
    return [ratio.real for ratio in (a3 * t1 / (a2 * t4), a4 * t2 / (a2 * t4), a4 * t3 / (a3 * t4))]


def _angles(order: int) -> list[Ball]:
    return [arb.pi() * k / (2 * order) for k in range(1 + order % 2, order, 2)]


def _excess(decibels: float) -> Ball:
    """The power ratio, less 1."""
    return (ball(decibels) * arb(10).log() / 10).expm1()


def _dc_gain(order: int, excess: Ball) -> Ball:
    """A rippling pass band of even order starts in a trough."""
    return arb(1) if order % 2 else 1 / (1 + excess).sqrt()
