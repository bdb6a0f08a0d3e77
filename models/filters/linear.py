"""A linear stage's true response, and the taps that stand for it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from scipy.signal import lfilter

from beamdsp.models.filters.balls import Approximation
from beamdsp.models.filters.sections import ZERO
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two, rounded_up
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import EPSILON, UNIT, Transfer

# Taps are worked out until what follows is this small a part of the response.
_DECAY = 2.0**-56
# Integer taps beyond this are no cheaper than rounded ones.
_LARGEST_INTEGER = 1 << 16


@dataclass(frozen=True)
class Linear:
    """Filters in a row, whose joint impulse response is within `remainder` of the true one."""

    transfers: tuple[Transfer, ...]
    remainder: Fraction = ZERO

    @classmethod
    def of_taps(cls, taps: Approximation) -> Linear:
        return cls((Transfer(taps.values),), len(taps.values) * taps.error)

    def then(self, other: Linear) -> Linear:
        own, others = (math.prod(t.rough_gain for t in x.transfers) for x in (self, other))
        remainder = (own + self.remainder) * (others + other.remainder) - own * others
        return Linear(self.transfers + other.transfers, rounded_up(remainder))

    @cached_property
    def whole(self) -> Transfer:
        b = reduce(multiply, (transfer.b for transfer in self.transfers))
        poles = (p for transfer in self.transfers for p in transfer.poles if p.a1 or p.a2)
        return Transfer(b, tuple(poles))

    def length(self, decay: float = _DECAY) -> int:
        """About how many taps it takes to decay so far."""
        radius = max((poles.radius for poles in self.whole.poles), default=0)
        ringing = math.log(decay) / math.log(radius) + 4 * len(self.whole.poles) if radius else 0
        return len(self.whole.b) + math.ceil(ringing)

    @cached_property
    def taps(self) -> Polynomial:
        """Exact if they end. Otherwise they are only doubles, which `distance` counts."""
        if not self.whole.poles:
            return self.whole.b
        y = np.eye(1, self.length())[0]
        for transfer in self.transfers:
            y = lfilter(np.array(transfer.b, float), 1, y)
            for poles in transfer.poles:
                y = lfilter([1], np.array(poles.polynomial, float), y)
        return tuple(map(Fraction, y.tolist()))

    def distance(self, taps: Polynomial, upsample: int) -> Fraction:
        """The most that `taps` and these filters differ by, for an input no larger than 1."""
        difference = Transfer(taps) - self.whole
        return difference(UNIT.upsampled(upsample)).gain if any(difference.b) else ZERO


def common_gain(taps: Polynomial) -> Fraction | None:
    """From 1/2 to 1: what leaves short whole numbers of all taps, times a power of two."""
    top, denominator = max(map(abs, taps)), 1
    for tap in taps:
        near = (tap / top).limit_denominator(_LARGEST_INTEGER)
        denominator = math.lcm(denominator, near.denominator)
        if denominator > _LARGEST_INTEGER or abs(near - tap / top) > 4 * EPSILON:
            return None
    unit = top / denominator
    gain = unit / power_of_two(magnitude_bits(unit))
    return gain if gain < 1 and len({*map(abs, taps)} - {0}) > 1 else None
