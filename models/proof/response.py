"""Impulse responses with a proved error, from which worst-case gains follow.

A response is held as floating-point samples and a `slack`: an upper bound on the l1 distance
from those samples to the true, endless response. Every operation adds its own round-off and
whatever tail it cuts to the slack, so `gain` is never too small.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import zip_longest

import numpy as np
from scipy.signal import lfilter

from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.polynomials import Polynomial, multiply, spread
from beamdsp.models.proof.samples import Samples

EPSILON = 2.0**-52
LONGEST = 1 << 20
NEGLIGIBLE = 1e-13
_NEGLIGIBLE_SLACK = 1e-9
_STRETCH = 1 << 14
_LONG_TAIL = 1 << 16
# Nearer to the unit circle than this, double precision cannot place a pole.
LEAST_DAMPING = 1e-12


def _l1(x: Array) -> float:
    """Give Σ|x|, summed in pieces that stay in the processor's cache."""
    if len(x) <= _STRETCH:
        return float(np.abs(x).sum())
    return float(sum(np.abs(x[k : k + _STRETCH]).sum() for k in range(0, len(x), _STRETCH)))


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

    @cached_property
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

    @property
    def ringing(self) -> int:
        """A response dies away within this many strides."""
        return math.ceil(34 / self.damping) + 2

    def run(self, x: Array, x_size: float, *, rings: bool) -> tuple[Array, float, float]:
        """Give x/A, its l1 norm, and that of its error and its tail. That of x is `x_size`.

        If it `rings`, it goes on after x until it has died away.
        """
        rows, denominator = -(-len(x) // self.stride), [1, float(self.a1), float(self.a2)]
        most = max(rows, min(rows + self.ringing, LONGEST // self.stride)) if rings else rows
        # A long ringing is run in pieces, because it may sink below the round-off long before.
        step = max(self.ringing // 8, _STRETCH // 4) if self.ringing > _STRETCH else self.ringing
        given = np.zeros((min(rows + step, most), self.stride))
        given.ravel()[: len(x)] = x
        pieces, state, size = [], np.zeros((2, self.stride)), 0.0
        while len(given):
            y, state = lfilter([1], denominator, given, axis=0, zi=state)
            pieces.append(y.ravel())
            size, most = size + _l1(y), most - len(given)
            # With poles p and q the tail is (c0 + c1/w)/A = c0/(1 - p/w) + (c1 + c0 q)/(w A).
            c0, c1 = state
            tail = np.abs(c0).sum() / self.damping
            rest = np.abs(c1 + c0 * self.roots[1]).sum() + 8 * EPSILON * np.abs(state).sum()
            round_off = 2 * EPSILON * (x_size + np.abs(denominator).sum() * size)
            if tail / float(self.gain) + rest < round_off / 64:
                break
            given = np.zeros((min(step, most), self.stride))
        whole = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        return whole, size, float(tail + (rest + round_off) * float(self.gain))


@dataclass(frozen=True, eq=False)
class Response:
    """`scale` times `samples`, from an input that has one sample in `phases` of the output."""

    stored: Samples
    scale: Fraction = Fraction(1)
    slack: float = 0.0
    dc: Fraction = Fraction(1)
    phases: int = 1
    lengthen: Callable[[], Response] | None = None
    """If its slack holds a long tail, this gives it again with that tail among the samples."""

    @property
    def samples(self) -> Array:
        if self.lengthen:
            return self.in_full.samples * float(self.in_full.scale / self.scale)
        return self.stored.get()

    @property
    def in_full(self) -> Response:
        """This has all of its samples stored, which a later filter needs to cancel any."""
        return self._lengthened or self

    @cached_property
    def _lengthened(self) -> Response | None:
        return self.lengthen() if self.lengthen else None

    @cached_property
    def norm(self) -> float:
        """This is the l1 norm of the stored samples."""
        return _l1(self.stored.get())

    def _largest_sum(self, terms: Array) -> Fraction:
        if len(terms) == 1 and not self.slack:
            return abs(self.scale * Fraction(terms[0]))
        sums = (_l1(terms[phase :: self.phases]) for phase in range(min(self.phases, len(terms))))
        return self._bound(max(sums), len(terms))

    def _bound(self, total: float, terms: int) -> Fraction:
        """Give the most that a sum of so many samples can stand for."""
        return abs(self.scale) * Fraction((total + self.slack) * (1 + (terms + 8) * EPSILON))

    @cached_property
    def gain(self) -> Fraction:
        """This is the worst-case peak gain."""
        if self.phases == 1 and self.slack:
            return self._bound(self.norm, len(self.stored.get()))
        return self._largest_sum(self.stored.get())

    @cached_property
    def averaging_bits(self) -> float:
        """About how many bits less it passes of white noise than of a constant."""
        samples = self.samples
        total, power = abs(samples.sum()), np.square(samples).sum()
        return max(math.log2(total / math.sqrt(power * self.phases)), 0) if total and power else 0

    def reach(self, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
        """The output's range, for any input from `low` to `high` that starts from rest."""
        if self.phases == 1:
            return swing(self.gain, self.dc, low, high)
        signed = self.samples if self.scale > 0 else -self.samples
        positive, negative = (self._largest_sum(np.maximum(s, 0)) for s in (signed, -signed))
        return swing(positive + negative, positive - negative, low, high)

    def upsampled(self, factor: int) -> Response:
        """The response with `factor - 1` zeros after each sample."""
        if self.lengthen:
            return self.in_full.upsampled(factor)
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

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A fraction is slow to hash, and each response through a filter is looked up by it."""
        return hash((self.b, self.poles, self.boxcar))

    @cached_property
    def _scale(self) -> Fraction:
        return max(map(abs, self.b)) or Fraction(1)

    @cached_property
    def _taps(self) -> Array:
        """These are the numerator's coefficients in units of `_scale`."""
        return np.array([float(tap / self._scale) for tap in self.b])

    @cached_property
    def _taps_norm(self) -> float:
        return _l1(self._taps)

    @cached_property
    def dc(self) -> Fraction:
        return (
            sum(self.b)
            * self.boxcar
            / math.prod((1 + p.a1 + p.a2 for p in self.poles), start=Fraction(1))
        )

    @cached_property
    def impulse(self) -> Response:
        return self._applied(UNIT)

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
        """Give `response` after this filter."""
        if len(self.b) == 1 and self.b[0] and not self.poles and self.boxcar == 1:
            scale, dc = response.scale * self.b[0], response.dc * self.dc
            lengthen = partial(self._after_all_of, response) if response.lengthen else None
            return replace(response, scale=scale, dc=dc, lengthen=lengthen)
        return self.impulse if response is UNIT else self._applied(response.in_full)

    def _after_all_of(self, response: Response) -> Response:
        return self(response.in_full)

    def _applied(self, response: Response) -> Response:
        # The tail of one real pole has a known sum, so only a later filter needs its samples.
        last = self.poles[-1] if self.poles else None
        if last and not last.a2 and last.ringing > _LONG_TAIL and response.phases == 1:
            lengthen = partial(self._filter, response, rings=True)
            return replace(self._filter(response, rings=False), lengthen=lengthen)
        return self._filter(response, rings=True)

    def __sub__(self, other: Transfer) -> Transfer:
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

    def _filter(self, response: Response, *, rings: bool) -> Response:
        """Give `response` after this filter. Unless it `rings`, the last poles' tail is slack."""
        y = np.convolve(response.samples, self._taps)
        slack = (len(self.b) + 1) * EPSILON * self._taps_norm * response.norm
        if self.boxcar > 1:
            running = np.cumsum(np.pad(y, (self.boxcar, self.boxcar - 1)))
            slack = self.boxcar * (slack + 2 * EPSILON * np.abs(running).sum())
            y = running[self.boxcar :] - running[: -self.boxcar]
        total = _l1(y)
        for number, poles in enumerate(self.poles, 1):
            y, total, error = poles.run(y, total, rings=rings or number < len(self.poles))
            slack = slack * float(poles.gain) + error
        length = min(_needed(y, NEGLIGIBLE * total), LONGEST)
        if length < len(y):
            slack += _l1(y[length:]) * (1 + len(y) * EPSILON)
        # Samples stay near 1, so that no gain, however tiny, underflows.
        size = 2.0 ** math.frexp(total + slack)[1]
        return Response(
            Samples(y[:length] / size, partial(self._samples, response, rings=rings)),
            response.scale * (self._scale * Fraction(size)),
            float(slack / size) + self._passed(response.slack / size),
            response.dc * self.dc,
            response.phases,
        )

    def _samples(self, response: Response, *, rings: bool) -> Array:
        return self._filter(response, rings=rings).stored.get()

    def _passed(self, slack: float) -> float:
        """Give the most that this filter makes of an earlier slack, in units of `_scale`."""
        if not slack:
            return 0.0
        # The closer gain takes a run of its own, which a small slack is not worth.
        is_small = slack * self._rough_share < _NEGLIGIBLE_SLACK
        return slack * (self._rough_share if is_small else self._share) * (1 + 4 * EPSILON)

    @cached_property
    def _rough_share(self) -> float:
        share = self.rough_gain / self._scale
        return float(share) if share < 1e300 else math.inf

    @cached_property
    def _share(self) -> float:
        return float(self.gain / self._scale)


def _needed(y: Array, negligible: float) -> int:
    """Count the samples that are left without a tail whose l1 norm is negligible."""
    end, piece = len(y), _STRETCH // 8
    if abs(y[-1]) > negligible:
        return end
    while end > piece and (dropped := _l1(y[end - piece : end])) <= negligible:
        end, negligible = end - piece, negligible - dropped
    tails = np.cumsum(np.abs(y[max(end - piece, 0) : end][::-1]))
    return max(end - int(np.count_nonzero(tails <= negligible)), 1)


# An attempt at the widths leaves most filters as they were, so this holds all of a long chain.
through = lru_cache(maxsize=1 << 13)(Transfer.__call__)


@lru_cache(maxsize=1024)
def shared(transfer: Transfer) -> Transfer:
    """One object for equal transfers, so that its gain is found once."""
    return transfer
