"""How far the filter that a stage's blocks aim at is from the one that its keys ask for.

Blocks hold their ideal coefficients as fractions. In a new design those are the true ones to
hundreds of bits. In a lock file they may be doubles, or belong to another sample rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import zip_longest

from beamdsp.models.filters.balls import Approximation
from beamdsp.models.filters.factored import Factored, distance, monic
from beamdsp.models.filters.sections import ONE, ZERO, Biquad, biquad
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import UNIT, Poles, Transfer

# Below this, a product of gains is close enough, and no response is run.
_NEGLIGIBLE = Fraction(1, 2**64)
_NO_POLES = Poles(ZERO, ZERO)


@dataclass(frozen=True)
class Drift:
    gain: Fraction = ZERO
    """The l1 distance of the two impulse responses."""
    mismatch: Fraction = ZERO
    """The largest difference of two polynomials that should have the same roots, relatively."""
    bits: int = field(default=0, compare=False)
    """The true filter was designed to so many bits."""


@dataclass(frozen=True)
class Aim:
    """One section as its blocks have it: `b` times `ahead`, over `poles`."""

    b: Polynomial = (ONE,)
    ahead: Polynomial = (ONE,)
    poles: Poles = _NO_POLES

    @property
    def transfer(self) -> Transfer:
        return Transfer(multiply(self.b, self.ahead), (self.poles,))

    @property
    def biquad(self) -> Biquad:
        """The section from before its look-ahead, whose denominator is `poles` over `ahead`."""
        _, p1, p2 = self.poles.polynomial[:3]
        d1, d2 = (*self.ahead, ZERO, ZERO)[1:3]
        return biquad(self.b, (ONE, p1 - d1, p2 - d2 - (p1 - d1) * d1))


def drift_of_taps(aimed: Polynomial, asked: Approximation) -> Drift:
    apart = ZERO if aimed == asked.values else distance(aimed, asked.values)
    mismatch = apart and apart / sum(map(abs, asked.values))
    return Drift(apart + len(asked.values) * asked.error, mismatch)


def drift_of_sections(aims: Sequence[Aim], asked: Factored) -> Drift:
    aims = aims or [Aim()]
    sections = asked.like([aim.biquad for aim in aims])
    aims = [aim or Aim() for aim, _ in zip_longest(aims, sections)]
    mismatch = max(
        distance(aimed, true) / sum(map(abs, true))
        for aim, section in zip(aims, sections, strict=True)
        for aimed, true in (
            (monic(aim.biquad.b), monic(section.b)),
            (aim.biquad.poles.polynomial, section.poles.polynomial),
        )
    )
    aimed, true = [aim.transfer for aim in aims], [section.transfer for section in sections]
    return Drift(_apart(aimed, true) + asked.remainder(sections), mismatch)


def _apart(aimed: list[Transfer], true: list[Transfer]) -> Fraction:
    """The cascades' difference is the sum of those that come from changing a section at a time."""
    differences = [one - other for one, other in zip(aimed, true, strict=True)]
    changed = [k for k, difference in enumerate(differences) if any(difference.b)]
    if not changed:
        return ZERO
    gains = [section.gain for section in true]
    widened = (gain + step.rough_gain for gain, step in zip(gains, differences, strict=True))
    rough = math.prod(widened, start=ONE) - math.prod(gains)
    if rough < _NEGLIGIBLE:
        return rough
    total = ZERO
    for k in changed:
        response = UNIT
        for transfer in (*aimed[:k], differences[k], *true[k + 1 :]):
            response = transfer(response)
        total += response.gain
    return min(rough, total)
