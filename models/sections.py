"""From any recursive filter to exact, ordered and scaled second-order sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from .errors import InputError
from .formats import magnitude_bits, power_of_two
from .integers import Array
from .response import LEAST_DAMPING, Poles, Polynomial, multiply, spread
from .trigonometry import midpoint

ZERO, ONE = Fraction(0), Fraction(1)


@dataclass(frozen=True)
class Biquad:
    """`(b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²)` in real arithmetic."""

    b: Polynomial
    poles: Poles

    @property
    def row(self) -> list[float]:
        """The section as a row of SciPy's `sos`."""
        return [*map(float, self.b), 1.0, float(self.poles.a1), float(self.poles.a2)]


def biquad(b: Sequence[Fraction | float], a: Sequence[Fraction | float]) -> Biquad:
    if not a[0]:
        raise InputError("a[0] is zero; it multiplies y[n], and is usually 1")
    if not any(b):
        raise InputError("all of b is zero, so the filter has no output")
    b3, a3 = ([Fraction(c) / Fraction(a[0]) for c in (*side, 0, 0)][:3] for side in (b, a))
    return Biquad(tuple(b3), Poles(a3[1], a3[2]))


def factorize(b: Sequence[Fraction], a: Sequence[Fraction], precision: int) -> list[Biquad]:
    """Sections whose product is b/a to `precision` bits.

    Roots found in double precision can move a narrow filter by many LSB, so FLINT finds them.
    """
    if max(len(b), len(a)) <= 3 or not a[0] or not any(b):
        return [biquad(b, a)]
    with flint.ctx.workprec(precision):
        zeros, poles = _quadratics(b, precision), _quadratics(a, precision)
    count = max(len(zeros), len(poles), 1)
    zeros += [(ONE, ZERO, ZERO)] * (count - len(zeros))
    poles += [(ONE, ZERO, ZERO)] * (count - len(poles))
    sections = []
    # The sharpest poles choose first, and take the zeros that flatten them most.
    for denominator in sorted(poles, key=lambda p: -Poles(p[1], p[2]).radius):
        pole = Poles(denominator[1], denominator[2]).roots[0]
        nearest = min(zeros, key=lambda z: _height(z, pole))
        zeros.remove(nearest)
        sections.append(biquad(nearest, denominator))
    gain = next(filter(None, b)) / a[0]
    return [*sections[:-1], replace(sections[-1], b=tuple(gain * c for c in sections[-1].b))]


def _height(zeros: Polynomial, pole: complex) -> float:
    size = max(map(abs, zeros))
    return abs(sum(float(c / size) * pole ** (2 - k) for k, c in enumerate(zeros)))


def _quadratics(polynomial: Sequence[Fraction], precision: int) -> list[Polynomial]:
    """The real factors of a polynomial in 1/z. The first term of each that is not zero is 1."""

    def exact(ball: Any) -> Fraction:
        value = midpoint(ball)
        step = power_of_two(magnitude_bits(value) - precision + 8)
        return round(value / step) * step

    delays = next(index for index, c in enumerate(polynomial) if c)
    in_z = flint.fmpq_poly([flint.fmpq(c.numerator, c.denominator) for c in polynomial[::-1]])
    quadratics: list[Polynomial] = []
    reals: list[Fraction] = []
    for root, multiplicity in in_z.complex_roots():
        if root.imag.is_zero():
            reals += [exact(root.real)] * multiplicity
        elif root.imag > 0:
            square = exact(root.real**2 + root.imag**2)
            quadratics += [(ONE, -2 * exact(root.real), square)] * multiplicity
    linear = [(ONE, -root) for root in sorted(filter(None, reals))] + [(ZERO, ONE)] * delays
    # The ends pair up, because two real poles side by side square the rounding gain.
    while linear:
        quadratics.append(multiply(linear.pop(), linear.pop(0) if linear else (ONE, ZERO)))
    return quadratics


def bilinear(b: Sequence[float], a: Sequence[float], constant: Fraction) -> list[Polynomial]:
    """Exact digital b and a from analogue ones, by s = constant (1 - 1/z)/(1 + 1/z)."""
    order = max(len(b), len(a)) - 1
    digital = []
    for side in (b, a):
        total = [ZERO] * (order + 1)
        for power, coefficient in enumerate(reversed(side)):
            term: Polynomial = (Fraction(coefficient) * constant**power,)
            for k in range(order):
                term = multiply(term, (ONE, -ONE if k < power else ONE))
            total = [x + y for x, y in zip(total, term, strict=True)]
        digital.append(tuple(total))
    return digital


def require_stable(sections: Sequence[Biquad], flipped: Sequence[Biquad] = ()) -> None:
    """`flipped` is the same filter read with the feedback's signs the other way."""
    if all(section.poles.stable for section in sections):
        return
    radius = max(section.poles.radius for section in sections)
    message = (
        f"the filter is unstable: it has a pole at radius {radius:.6g}, "
        f"and all must be below 1 - {LEAST_DAMPING:g}"
    )
    if flipped and all(section.poles.stable for section in flipped):
        message += (
            ". It would be stable with the signs of a[1:] flipped: beamdsp follows SciPy, "
            "which subtracts the feedback terms"
        )
    raise InputError(message)


def arrange(sections: Sequence[Biquad]) -> list[Biquad]:
    """Order the sections for narrow words, and scale each partial product to a peak near 1.

    A word between two sections needs as many extra bits as the peak gain before it times the peak
    gain after it. Scaling is by powers of two, so that taps like (1, 2, 1) need no multiplier.
    """
    if len(sections) == 1:
        return list(sections)
    resonances = np.array([abs(np.angle(section.poles.roots[0])) for section in sections])
    edge = np.geomspace(1e-7, 1, 128)
    angles = np.concatenate([np.linspace(0, np.pi, 256), edge, np.pi - edge, resonances])
    levels = {index: _log_magnitude(section, angles) for index, section in enumerate(sections)}
    total = np.sum(list(levels.values()), axis=0)
    before, applied, arranged = np.zeros(len(angles)), 0, []
    while levels:
        spans = {i: (before + h).max() + (total - before - h).max() for i, h in levels.items()}
        index = min(spans, key=lambda i: round(spans[i], 6))
        before = before + levels.pop(index)
        wanted = -round(before.max()) if levels else 0
        factor = power_of_two(wanted - applied)
        arranged.append(replace(sections[index], b=tuple(c * factor for c in sections[index].b)))
        applied = wanted
    return arranged


def _log_magnitude(section: Biquad, angles: Array) -> Array:
    size = magnitude_bits(max(map(abs, section.b)))
    b = [float(c / power_of_two(size)) for c in section.b]
    delay = np.exp(-1j * angles)
    above, below = (np.abs(np.polyval(p[::-1], delay)) + 1e-17 for p in (b, section.row[3:]))
    return size + np.log2(above / below)


def look_ahead(poles: Poles, depth: int) -> tuple[list[Polynomial], Poles]:
    """Rewrite 1/A(z) as D(z)/A'(z**depth), whose feedback reaches back `depth` samples.

    A' has the poles of A raised to `depth`. D comes as one sparse factor for each prime in
    `depth`, which takes far fewer multipliers than their product would.
    """
    factors = []
    while depth > 1:
        prime = next(p for p in range(2, depth + 1) if depth % p == 0)
        power_sums = [Fraction(2), -poles.a1]
        for _ in range(prime - 1):
            power_sums.append(-poles.a1 * power_sums[-1] - poles.a2 * power_sums[-2])
        raised = Poles(-power_sums[-1], poles.a2**prime, prime)
        quotient = [ZERO, ZERO]
        for term in raised.polynomial[: 2 * prime - 1]:
            quotient.append(term - poles.a1 * quotient[-1] - poles.a2 * quotient[-2])
        while not quotient[-1]:
            quotient.pop()
        factors.append(spread(quotient[2:], poles.stride))
        poles = replace(raised, stride=poles.stride * prime)
        depth //= prime
    return factors, poles


def warped_constant(rate: Fraction, prewarp: Fraction | None) -> Fraction:
    """The bilinear transform's constant, chosen so that the response at `prewarp` is kept."""
    if prewarp is None:
        return 2 * rate
    return Fraction(2 * math.pi * prewarp / math.tan(math.pi * prewarp / rate))
