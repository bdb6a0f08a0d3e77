"""Impulse responses with a proved error, from which worst-case gains follow.

A response is held as floating-point samples and a `slack`: an upper bound on the l1 distance
from those samples to the true, endless response. Every operation adds its own round-off and
whatever tail it cuts to the slack, so `gain` is never too small.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import zip_longest

import numpy as np
from scipy.signal import lfilter

from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.samples import Samples

Polynomial = tuple[Fraction, ...]

EPSILON = 2.0**-52
LONGEST = 1 << 20
NEGLIGIBLE = 1e-13
_NEGLIGIBLE_SLACK = 1e-9
_STRETCH = 1 << 14
# Nearer to the unit circle than this, double precision cannot place a pole.
LEAST_DAMPING = 1e-12


def _l1(x: Array) -> float:
    """Σ|x|, in pieces that stay in the processor's cache."""
    return float(sum(np.abs(x[k : k + _STRETCH]).sum() for k in range(0, len(x), _STRETCH)))


def multiply(left: Sequence[Fraction], right: Sequence[Fraction]) -> Polynomial:
    product = [Fraction(0)] * (len(left) + len(right) - 1)
    for j, y in enumerate(right):
        if y:
            for i, x in enumerate(left):
                product[i + j] += x * y
    return tuple(product)


def spread(polynomial: Sequence[Fraction], stride: int) -> Polynomial:
    """P(z**stride) from P(z)."""
    terms = [Fraction(0)] * ((len(polynomial) - 1) * stride + 1)
    terms[::stride] = polynomial
    return tuple(terms)


@dataclass(frozen=True)
class Poles:
    """The denominator `1 + a1/w + a2/w²`, where w is z**stride."""

    a1: Fraction
    a2: Fraction
    stride: int = 1

    @property
    def polynomial(self) -> Polynomial:
        return spread((Fraction(1), self.a1, self.a2), self.stride)

    @property
    def discriminant(self) -> Fraction:
        return self.a1**2 - 4 * self.a2

    @cached_property
    def roots(self) -> tuple[complex, complex]:
        """The poles in w, the larger first."""
        larger = -(float(self.a1) + math.copysign(1, self.a1) * cmath.sqrt(self.discriminant)) / 2
        return larger, float(self.a2) / larger if larger else 0j

    @property
    def radius(self) -> float:
        return abs(self.roots[0])

    @property
    def stable(self) -> bool:
        inside = abs(self.a2) < 1 and abs(self.a1) < 1 + self.a2
        return inside and self.radius < 1 - LEAST_DAMPING

    @property
    def damping(self) -> float:
        """A lower bound on 1 - radius."""
        return 1 - self.radius - 4 * EPSILON

    @cached_property
    def gain(self) -> Fraction:
        """An upper bound on the l1 norm of 1/A, which is exact for real poles."""
        if self.discriminant >= 0:
            return 1 / (1 - abs(self.a1) + self.a2)
        sine = math.sqrt(-self.discriminant / (4 * self.a2))
        return Fraction((1 + 8 * EPSILON) / (self.damping * max(self.damping, sine)))

    def run(self, x: Array) -> tuple[Array, float]:
        """x/A until it has died away, and the l1 norm of its error and its tail."""
        ringing = min(math.ceil(34 / self.damping) + 2, LONGEST // self.stride)
        rows = -(-len(x) // self.stride)
        rows = max(rows, min(rows + ringing, LONGEST // self.stride))
        padded = np.pad(x, (0, rows * self.stride - len(x))) if rows * self.stride > len(x) else x
        denominator = [1, float(self.a1), float(self.a2)]
        y, (c0, c1) = lfilter(
            [1], denominator, padded.reshape(rows, -1), axis=0, zi=np.zeros((2, self.stride))
        )
        # With poles p and q the tail is (c0 + c1/w)/A = c0/(1 - p/w) + (c1 + c0 q)/(w A).
        tail = np.abs(c0).sum() / self.damping
        residual = np.abs(c1 + c0 * self.roots[1]).sum() + 8 * EPSILON * np.abs([c0, c1]).sum()
        residual += 2 * EPSILON * (_l1(x) + np.abs(denominator).sum() * _l1(y))
        return y.ravel(), float(tail + residual * float(self.gain))


@dataclass(frozen=True, eq=False)
class Response:
    """`scale` times `samples`, from an input that has one sample in `phases` of the output."""

    stored: Samples
    scale: Fraction = Fraction(1)
    slack: float = 0.0
    dc: Fraction = Fraction(1)
    phases: int = 1

    @property
    def samples(self) -> Array:
        return self.stored.get()

    def _largest_sum(self, terms: Array) -> Fraction:
        if len(terms) == 1 and not self.slack:
            return abs(self.scale * Fraction(terms[0]))
        sums = (_l1(terms[phase :: self.phases]) for phase in range(min(self.phases, len(terms))))
        largest = (max(sums) + self.slack) * (1 + (len(terms) + 8) * EPSILON)
        return abs(self.scale) * Fraction(largest)

    @cached_property
    def gain(self) -> Fraction:
        """The worst-case peak gain."""
        return self._largest_sum(self.samples)

    @cached_property
    def averaging_bits(self) -> float:
        """About how many bits less it passes of white noise than of a constant."""
        total, power = abs(self.samples.sum()), np.square(self.samples).sum()
        return max(math.log2(total / math.sqrt(power * self.phases)), 0) if total and power else 0

    def reach(self, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
        """The output's range, for any input from `low` to `high` that starts from rest."""
        if self.phases == 1:
            return swing(self.gain, self.dc, low, high)
        signed = self.samples if self.scale > 0 else -self.samples
        positive, negative = (self._largest_sum(np.maximum(s, 0)) for s in (signed, -signed))
        return swing(positive + negative, positive - negative, low, high)

    def upsampled(self, factor: int) -> "Response":
        """The response with `factor - 1` zeros after each sample."""
        samples = self._stuffed(factor)
        slack = self.slack + float(np.abs(self.samples[len(samples) // factor :]).sum())
        stored = Samples(samples, partial(self._stuffed, factor))
        return replace(self, stored=stored, slack=slack, phases=self.phases * factor)

    def _stuffed(self, factor: int) -> Array:
        kept = self.samples[: max(LONGEST // factor, 1)]
        samples = np.zeros(len(kept) * factor)
        samples[::factor] = kept
        return samples


UNIT = Response(Samples(np.ones(1)))


def swing(gain: Fraction, dc: Fraction, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    """The range of a filter's output, from its l1 norm, its DC gain and its input's range."""
    low, high = min(low, Fraction(0)), max(high, Fraction(0))
    centre, radius = dc * (high + low) / 2, gain * (high - low) / 2
    return centre - radius, centre + radius


@dataclass(frozen=True)
class Transfer:
    """A stable transfer function: the numerator `b`, then a boxcar sum, then each of `poles`."""

    b: Polynomial
    poles: tuple[Poles, ...] = ()
    boxcar: int = 1

    @cached_property
    def dc(self) -> Fraction:
        return (
            sum(self.b)
            * self.boxcar
            / math.prod((1 + p.a1 + p.a2 for p in self.poles), start=Fraction(1))
        )

    @cached_property
    def impulse(self) -> Response:
        return self._filter(UNIT)

    @cached_property
    def rough_gain(self) -> Fraction:
        """The product of its parts' gains."""
        parts = (poles.gain for poles in self.poles)
        return math.prod(parts, start=sum(map(abs, self.b), Fraction(0)) * self.boxcar)

    @cached_property
    def gain(self) -> Fraction:
        """The worst-case peak gain."""
        return min(self.rough_gain, self.impulse.gain) if self.poles else self.rough_gain

    def __call__(self, response: Response) -> Response:
        """`response` after this filter."""
        if len(self.b) == 1 and self.b[0] and not self.poles and self.boxcar == 1:
            return replace(response, scale=response.scale * self.b[0], dc=response.dc * self.dc)
        if response is UNIT:
            return self.impulse
        result = self._filter(response)
        inherited = Fraction(response.slack) * abs(response.scale / result.scale)
        # The closer gain takes a run of its own, which a small slack is not worth.
        is_small = inherited * self.rough_gain < _NEGLIGIBLE_SLACK
        inherited *= self.rough_gain if is_small else self.gain
        return replace(result, slack=result.slack + float(inherited) * (1 + EPSILON))

    def __sub__(self, other: "Transfer") -> "Transfer":
        """The difference, with an exact numerator, so that nothing cancels in floating point."""
        assert self.boxcar == other.boxcar
        left, right = self.b, other.b
        same_poles = self.poles == other.poles
        if not same_poles:
            for poles in other.poles:
                left = multiply(left, poles.polynomial)
            for poles in self.poles:
                right = multiply(right, poles.polynomial)
        b = tuple(x - y for x, y in zip_longest(left, right, fillvalue=Fraction(0)))
        return Transfer(b, self.poles if same_poles else self.poles + other.poles, self.boxcar)

    def _filter(self, response: Response) -> Response:
        """Filter the samples alone; the slack is only what this step adds."""
        scale = max(map(abs, self.b)) or Fraction(1)
        taps = np.array([float(tap / scale) for tap in self.b])
        y = np.convolve(response.samples, taps)
        slack = (len(taps) + 1) * EPSILON * _l1(taps) * _l1(response.samples)
        if self.boxcar > 1:
            running = np.cumsum(np.pad(y, (self.boxcar, self.boxcar - 1)))
            slack = self.boxcar * (slack + 2 * EPSILON * np.abs(running).sum())
            y = running[self.boxcar :] - running[: -self.boxcar]
        for poles in self.poles:
            y, error = poles.run(y)
            slack = slack * float(poles.gain) + error
        total = _l1(y)
        length = min(_needed(y, NEGLIGIBLE * total), LONGEST)
        if length < len(y):
            slack += _l1(y[length:]) * (1 + len(y) * EPSILON)
        # Samples stay near 1, so that no gain, however tiny, underflows.
        size = 2.0 ** math.frexp(total + slack)[1]
        return Response(
            Samples(y[:length] / size, partial(self._samples, response)),
            response.scale * scale * Fraction(size),
            float(slack / size),
            response.dc * self.dc,
            response.phases,
        )

    def _samples(self, response: Response) -> Array:
        return self._filter(response).samples


def _needed(y: Array, negligible: float) -> int:
    """How many samples are left without a tail whose l1 norm is negligible."""
    end = len(y)
    while end > _STRETCH and (dropped := _l1(y[end - _STRETCH : end])) <= negligible:
        end, negligible = end - _STRETCH, negligible - dropped
    tails = np.cumsum(np.abs(y[max(end - _STRETCH, 0) : end][::-1]))
    return max(end - int(np.count_nonzero(tails <= negligible)), 1)


@lru_cache(maxsize=48)
def through(transfer: Transfer, response: Response) -> Response:
    """`transfer(response)`, for the ideal filters that each trial of widths asks for again."""
    return transfer(response)


@lru_cache(maxsize=48)
def shared(transfer: Transfer) -> Transfer:
    """One object for equal transfers, so that its gain is found once."""
    return transfer


def sum_range(
    rows: Sequence[Sequence[Fraction | int]], low: Fraction | int, high: Fraction | int
) -> tuple[Fraction, Fraction]:
    """Of any row's weighted sum of values from `low` to `high`."""
    lowest = min(sum(tap * (low if tap > 0 else high) for tap in taps) for taps in rows)
    highest = max(sum(tap * (high if tap > 0 else low) for tap in taps) for taps in rows)
    return Fraction(lowest), Fraction(highest)
