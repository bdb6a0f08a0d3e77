"""A section as two integrators in a loop, whose steps are small where the poles are near 1.

With d = 1 - 1/z, and H, B and L for the words `high`, `band` and `low` of the block:

    second order:  H = x - B - L,  d B = k1 H / z,  d L = k2 B,  y = w1 H + w2 B + w3 L
    first order:   H = x - L / z,  d L = k H,                    y = w1 H + w2 L
"""

import operator
from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest

from beamdsp.models.filters.sections import ONE, ZERO, Biquad
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import Poles, Transfer, shared

Numbers = Sequence[Fraction]
Path = tuple[Polynomial, ...]
"""From one place to each of H, B and L: the numerators over the section's denominator."""

DIFFERENCE = (ONE, -ONE)


def delta_coefficients(section: Biquad) -> tuple[Numbers, Numbers]:
    """The steps k and the weights w."""
    (b0, b1, b2), a1, a2 = section.b, section.poles.a1, section.poles.a2
    at_rest = 1 + a1 + a2
    if not (a2 or b2):
        return (at_rest,), (-b1, (b0 + b1) / at_rest)
    return (1 - a2, at_rest / (1 - a2)), (b0, (b0 - b2) / (1 - a2), (b0 + b1 + b2) / at_rest)


def delta_poles(steps: Numbers) -> Poles:
    if len(steps) == 1:
        return Poles(steps[0] - 1, ZERO)
    k1, k2 = steps
    return Poles(k1 + k1 * k2 - 2, 1 - k1)


def from_input(steps: Numbers) -> Path:
    if len(steps) == 1:
        return DIFFERENCE, (steps[0],)
    k1, k2 = steps
    return (ONE, -2 * ONE, ONE), (ZERO, k1, -k1), (ZERO, k1 * k2)


def from_increments(steps: Numbers) -> list[Path]:
    """From what is added to each integrator, leaving out any plain delay."""
    if len(steps) == 1:
        return [((ZERO, -ONE), (ONE,))]
    k1, k2 = steps
    return [((-1 - k2, ONE), DIFFERENCE, (k2,)), ((-ONE, ONE), (ZERO, -k1), (ONE, k1 - 1))]


def from_readings(steps: Numbers) -> list[Path]:
    """From what is added to each integrator's value where it is read."""
    return [tuple(multiply(part, DIFFERENCE) for part in path) for path in from_increments(steps)]


def along(steps: Numbers, weights: Numbers, path: Path) -> Transfer:
    """Along `path`, to the sum with these weights."""
    columns = zip_longest(*path, [ZERO] * 3, fillvalue=ZERO)
    b = (sum(map(operator.mul, weights, column, strict=False), ZERO) for column in columns)
    return shared(Transfer(tuple(b), (delta_poles(steps),)))


def each_alone(count: int) -> list[Numbers]:
    """The weights that pick out each of so many words."""
    return [[Fraction(k == place) for k in range(count)] for place in range(count)]
