"""An interval holds a value for each of many boxes of inputs. All rounding here is outward."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from beamdsp.models.fixed.integers import Array

UNBOUNDED = 1e150
"""An end this large stands for none. Two of them can still be multiplied."""
ROUND_OFF = 2.0**-51
# NumPy's functions err by a few units in the last place, and not alike on every processor.
_FUNCTION_ERROR, _GRID_BITS = 2.0**-46, 36


class Interval(NamedTuple):
    low: Array
    high: Array
    least: Array
    """No value is smaller in size than this, which may leave a gap around zero."""

    @classmethod
    def of(cls, low: Any, high: Any, least: Any = 0.0) -> Interval:
        """Give the interval with these very ends."""
        return cls(low, high, np.maximum(np.maximum(low, -high), least))

    @classmethod
    def around(cls, low: Any, high: Any, least: Any = 0.0, error: float = ROUND_OFF) -> Interval:
        """Give the interval whose ends were computed with this relative error."""
        low = np.clip(low - np.abs(low) * error, -UNBOUNDED, UNBOUNDED)
        high = np.clip(high + np.abs(high) * error, -UNBOUNDED, UNBOUNDED)
        return cls.of(low, high, np.minimum(least * (1 - error), UNBOUNDED))

    @classmethod
    def between(cls, low: Fraction, high: Fraction) -> Interval:
        return cls.of(np.float64(-_above(-low)), np.float64(_above(high)))

    @classmethod
    def of_function(cls, low: Any, high: Any) -> Interval:
        """Give the interval whose ends a function of NumPy gave, on a grid that hides the CPU."""
        low, high, _ = cls.around(low, high, error=_FUNCTION_ERROR)
        return cls.of(-_on_grid(-low), _on_grid(high))

    @property
    def peak(self) -> Array:
        return np.maximum(-self.low, self.high)

    @property
    def size(self) -> Interval:
        return Interval(self.least, self.peak, self.least)

    def plus(self, other: Interval) -> Interval:
        return Interval.around(self.low + other.low, self.high + other.high)

    def negated(self) -> Interval:
        return Interval(-self.high, -self.low, self.least)

    def scaled(self, gain: Fraction | float) -> Interval:
        factor = float(gain)
        if factor < 0:
            return self.negated().scaled(-factor)
        ends = self.low * factor, self.high * factor, self.least * factor
        return self if gain == 1 else Interval.around(*ends, error=2 * ROUND_OFF)

    def times(self, other: Interval) -> Interval:
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        low = np.minimum(np.minimum(a, b), np.minimum(c, d))
        high = np.maximum(np.maximum(a, b), np.maximum(c, d))
        return Interval.around(low, high, self.least * other.least)

    def inverse(self) -> Interval:
        most, fewest = (1 / np.maximum(x, 1 / UNBOUNDED) for x in (self.least, self.peak))
        low, high = np.where(self.low >= 0, fewest, -most), np.where(self.high <= 0, -fewest, most)
        return Interval.around(np.minimum(low, high), np.maximum(low, high), fewest)

    def root(self) -> Interval:
        return Interval.around(np.sqrt(np.maximum(self.low, 0)), np.sqrt(np.maximum(self.high, 0)))

    def widened(self, error: Any) -> Interval:
        return Interval.around(self.low - error, self.high + error, self.least - error)

    def within(self, other: Interval) -> Interval:
        """Give what both hold. That is nothing where `low` comes out above `high`."""
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        least = np.maximum(self.least, other.least)
        low, high = (
            np.where(low > -least, np.maximum(low, least), low),
            np.where(high < least, np.minimum(high, -least), high),
        )
        return Interval.of(low, high, least)

    def clipped(self, low: Any, high: Any) -> Interval:
        return Interval.of(np.clip(self.low, low, high), np.clip(self.high, low, high))

    def either(self, other: Interval) -> Interval:
        least = np.minimum(self.least, other.least)
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high), least)

    def where(self, condition: Any, other: Interval) -> Interval:
        """Give this interval where `condition` holds, and elsewhere the other."""
        return Interval(*(np.where(condition, a, b) for a, b in zip(self, other, strict=True)))

    def overall(self, boxes: Array) -> Interval:
        """Give the one interval that holds those of the chosen boxes."""
        low, high, least = (np.broadcast_to(x, boxes.shape)[boxes] for x in self)
        return Interval(low.min(), high.max(), least.min())


EVERYTHING = Interval.of(np.float64(-UNBOUNDED), np.float64(UNBOUNDED))


def exactly(number: Fraction | int) -> Interval:
    return Interval.between(Fraction(number), Fraction(number))


def cos_of_pi_times(x: Interval) -> Interval:
    ends = [np.cos(np.pi * np.fmod(end, 2)) for end in (x.low, x.high)]
    low = np.where(np.floor((x.high + 1) / 2) >= (x.low + 1) / 2, -1, np.minimum(*ends))
    high = np.where(np.floor(x.high / 2) >= x.low / 2, 1, np.maximum(*ends))
    # Near a zero of the cosine, the error of its argument is no longer small beside it.
    step, is_huge = 2.0**-_GRID_BITS, x.peak > 2.0**40
    low, high = np.floor(low / step - 0.5) * step, np.ceil(high / step + 0.5) * step
    return Interval.of(np.where(is_huge, -1, low), np.where(is_huge, 1, high)).clipped(-1, 1)


def _above(number: Fraction) -> float:
    nearest = float(max(min(number, Fraction(UNBOUNDED)), Fraction(-UNBOUNDED)))
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


def _on_grid(x: Array) -> Array:
    """Round up to a few significant bits."""
    fraction, exponent = np.frexp(x)
    return np.ldexp(np.ceil(np.ldexp(fraction, _GRID_BITS)), exponent - _GRID_BITS)
