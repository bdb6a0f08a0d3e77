"""Second-order sections in exact arithmetic: their order, their scale and their look-ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from beamdsp.models.errors import InputError, Unstable
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.polynomials import Polynomial, spread
from beamdsp.models.proof.response import LEAST_DAMPING, Poles, Transfer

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

    @cached_property
    def transfer(self) -> Transfer:
        return Transfer(self.b, (self.poles,))

    def scaled(self, factor: Fraction) -> Self:
        return replace(self, b=tuple(term * factor for term in self.b))


def biquad(b: Sequence[Fraction | float], a: Sequence[Fraction | float]) -> Biquad:
    if not a[0]:
        raise InputError("a[0] is zero; it multiplies y[n], and is usually 1")
    if not any(b):
        raise InputError("all of b is zero, so the filter has no output")
    b3, a3 = ([Fraction(c) / Fraction(a[0]) for c in (*side, 0, 0)][:3] for side in (b, a))
    return Biquad(tuple(b3), Poles(a3[1], a3[2]))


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
    raise Unstable(message)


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
        arranged.append(sections[index].scaled(power_of_two(wanted - applied)))
        applied = wanted
    return arranged


def _log_magnitude(section: Biquad, angles: Array) -> Array:
    size = magnitude_bits(max(map(abs, section.b)))
    b = [float(c / power_of_two(size)) for c in section.b]
    delay = np.exp(-1j * angles)
    above, below = (np.abs(np.polyval(p[::-1], delay)) + 1e-17 for p in (b, section.row[3:]))
    return size + np.log2(above / below)


@lru_cache(maxsize=256)
def look_ahead(poles: Poles, depth: int, bits: int) -> tuple[list[Polynomial], Poles]:
    """Rewrite 1/A(z) as D(z)/A'(z**depth), whose feedback reaches back `depth` samples.

    A' has the poles of A raised to `depth`. D comes as one sparse factor for each prime in
    `depth`, which takes far fewer multipliers than their product would.
    Terms that grow longer than `bits` are rounded, and `drift` counts what that changes.
    """

    def shortened(term: Fraction) -> Fraction:
        if term.denominator.bit_length() <= 2 * bits:
            return term
        return Fraction(round(term * 2**bits), 2**bits)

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
        factors.append(spread([*map(shortened, quotient[2:])], poles.stride))
        poles = Poles(shortened(raised.a1), shortened(raised.a2), poles.stride * prime)
        depth //= prime
    return factors, poles
