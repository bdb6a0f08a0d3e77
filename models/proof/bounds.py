"""What is proved about a signal: where its ideal value lies, and how far the real one is off."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal, localcontext
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self

from beamdsp.models.fixed.formats import exact_sum, root_above, rounded_up, shortened
from beamdsp.models.proof.grid import Grid
from beamdsp.models.proof.response import UNIT, Response, Transfer, shared, swing, through

TUNED = "its coefficients can change at run time"
UNGUARDED = "its range depends on registers"
JUMPS = "it works on a phase, which jumps at ±π; unwrap it first"
TURN = Fraction(2)
"""A phase is in units of π, so that this is its period."""
ROOT_TWO = root_above(Fraction(2))
_NIL = Fraction(0)
_NO_MEAN = _NIL, _NIL


class Source(NamedTuple):
    """Where an error enters: the name of a block, and what that block approximates."""

    block: str
    cause: str


def show_least(level: Fraction) -> str:
    """Rounded up, so that whatever reaches the level shown reaches the true one."""
    with localcontext(prec=6, rounding=ROUND_CEILING):
        return f"{float(Decimal(level.numerator) / level.denominator):.6g}"


class Condition(NamedTuple):
    """What must be true at the input of a block."""

    text: str
    block: str


class Pattern(NamedTuple):
    """The sizes of an error vector (i, q) repeat, as they do when a table causes it."""

    period: int
    mean: Fraction
    """Along any one direction, the mean size in a period is no more than this."""
    longest: Fraction

    def mean_of(self, samples: int) -> Fraction:
        """Bound the length of the mean of so many consecutive vectors."""
        periods, rest = divmod(samples, self.period)
        whole = self.period * self.mean
        return (periods * whole + min(rest * self.longest, whole)) / samples


@dataclass(frozen=True)
class Error:
    """A sequence no larger than `size`, seen through `response`."""

    source: Source
    size: Fraction
    response: Response = UNIT
    centre: Fraction = Fraction(0)
    """The sequence is proved to stay within `size - |centre|` of this, which is also its mean."""
    lean: Fraction = Fraction(0)
    """The size of a further mean whose sign is not known. No proof rests on this estimate."""
    is_radial: bool = False
    """The bound holds for the length of the vector that i and q make, and not only for each."""
    pattern: Pattern | None = None

    @cached_property
    def bound(self) -> Fraction:
        return self.size if self.response is UNIT else self.size * self.response.gain

    @cached_property
    def spread(self) -> tuple[Fraction, Fraction]:
        """The middle of the range that it has after the response, and the distance to its ends."""
        if not self.centre:
            return self.centre, self.bound
        radius = self.size - abs(self.centre)
        low, high = self.response.reach(self.centre - radius, self.centre + radius)
        low, high = max(low, -self.bound), min(high, self.bound)
        return (low + high) / 2, (high - low) / 2

    def after(self, transfer: Transfer) -> Error:
        response = through(transfer, self.response)
        return Error(self.source, self.size, response, self.centre, self.lean, self.is_radial)

    def averaged(self, samples: int) -> Error:
        """Give an error that is as large as the mean of so many consecutive ones can be."""
        if self.pattern and (size := self.pattern.mean_of(samples)) < self.size:
            return Error(self.source, rounded_up(size), is_radial=True)
        return self

    @property
    def passed_lean(self) -> Fraction:
        return self.lean and self.lean * abs(self.response.dc) / self.response.phases


@dataclass(frozen=True)
class InputBound:
    """The ideal signal as a sequence between `low` and `high`, seen through `response`."""

    low: Fraction
    high: Fraction
    response: Response = UNIT
    margin: Fraction = Fraction(0)
    """The most that the ideal is off from that."""


@dataclass(frozen=True)
class Bounds:
    """The range of the ideal value, and the errors of the bit-true one, in real units.

    Consecutive linear stages are bounded by their joint response, which is often far below the
    product of their gains. Any other stage starts afresh from plain numbers.
    """

    low: Fraction
    high: Fraction
    input_bound: InputBound
    errors: tuple[Error, ...] = ()
    conditions: tuple[Condition, ...] = ()
    """What must be true of the input for `errors` to hold."""
    void: str | None = None
    """Why no bound holds at all. The errors then only guide the choice of widths."""
    period: Fraction = Fraction(0)
    """An angle has one: 2 in units of π. Its error is measured around the circle."""
    root_errors: tuple[tuple[Source, Fraction], ...] = ()
    """Closer bounds on what some sources do to this value's square root."""
    grids: tuple[Grid, ...] = ()
    """A whole channel, or one sample of a few, may keep to one of these."""
    relative: tuple[tuple[Source, Fraction], ...] = ()
    """Of the error from each of these sources, this much shrinks with the ideal value."""
    owed: Fraction = Fraction(1)
    """The stage's true result is this many times the value. A later stage makes up for that."""

    @classmethod
    def exact(cls, low: Fraction, high: Fraction) -> Self:
        return cls(low, high, InputBound(low, high))

    @property
    def circular(self) -> bool:
        return self.period > 0

    @property
    def peak(self) -> Fraction:
        return max(-self.low, self.high)

    @property
    def true_peak(self) -> Fraction:
        return self.peak * self.owed

    @property
    def range_from_rest(self) -> tuple[Fraction, Fraction]:
        return min(self.low, Fraction(0)), max(self.high, Fraction(0))

    @cached_property
    def budget(self) -> dict[Source, Fraction]:
        shares: dict[Source, Fraction] = {}
        for error in self.errors:
            known = shares.get(error.source)
            shares[error.source] = error.bound if known is None else known + error.bound
        return shares

    @cached_property
    def error(self) -> Fraction:
        return exact_sum(self.budget.values())

    @cached_property
    def _means(self) -> dict[Source, tuple[Fraction, Fraction]]:
        """The centre and the lean of each source that has either."""
        means: dict[Source, tuple[Fraction, Fraction]] = {}
        for error in (e for e in self.errors if e.centre or e.lean):
            centre, lean = means.get(error.source, _NO_MEAN)
            means[error.source] = centre + error.spread[0], lean + error.passed_lean
        return means

    @cached_property
    def centre(self) -> Fraction:
        """The part of the mean error that a constant can cancel."""
        return exact_sum([centre for centre, _ in self._means.values()])

    @property
    def offsets(self) -> dict[Source, Fraction]:
        """The size of the mean error that each source causes, on a signal that keeps changing."""
        return {source: abs(centre) + lean for source, (centre, lean) in self._means.items()}

    @property
    def offset(self) -> Fraction:
        return abs(self.centre) + exact_sum([lean for _, lean in self._means.values()])

    @property
    def unconditional(self) -> bool:
        return not (self.conditions or self.void or self.circular)

    def plus(
        self,
        source: Source,
        size: Fraction,
        response: Response = UNIT,
        *,
        centre: Fraction = Fraction(0),
        lean: Fraction = Fraction(0),
    ) -> Self:
        error = Error(source, size, response, centre, lean)
        return replace(self, errors=(*self.errors, error)) if size else self

    def plus_opposed(
        self, source: Source, radius: Fraction, centre: Fraction, lean: Fraction
    ) -> Self:
        """Add an error within `radius` of `centre`, which is meant to cancel the others' centres.

        Each of them takes a part of `centre`, in proportion to its own, so the sum is unchanged.
        """
        if abs(self.centre + centre) >= abs(self.centre):
            return self.plus(source, radius + abs(centre), centre=centre, lean=lean)
        left, errors = 1 + centre / self.centre, []
        for error in self.errors:
            if error.centre:
                middle, reach = error.spread
                size = rounded_up(reach + abs(left * middle))
                errors.append(Error(error.source, size, UNIT, left * middle, error.passed_lean))
            else:
                errors.append(error)
        return replace(self, errors=tuple(errors)).plus(source, radius, lean=lean)

    def provided(self, text: str, block: str) -> Self:
        return replace(self, conditions=(*self.conditions, Condition(text, block)))

    def decided_by(self, flag: Bounds) -> Self:
        """Give these bounds of a value that is right only where `flag` is."""
        conditions = tuple(dict.fromkeys((*self.conditions, *flag.conditions)))
        return replace(self, conditions=conditions, void=self.void or flag.void)

    def of_flag(self, text: str, block: str) -> Self:
        """Give the bounds of a flag that compares this value. `text` has {} for the margin."""
        flag = replace(self.on_a_line().mapped(Fraction(0), Fraction(1)), errors=())
        return flag.provided(text.format(show_least(self.error)), block) if self.error else flag

    def tuned(self) -> Self:
        return replace(self, void=self.void or TUNED)

    def unguarded(self) -> Self:
        """The errors hold for any setting, but the range only for this one, until it saturates."""
        return replace(self, void=self.void or UNGUARDED)

    def drifted(self, source: Source, size: Fraction) -> Self:
        """Against an ideal that may be `size` away from the one that was proved against."""
        input_bound = replace(self.input_bound, margin=self.input_bound.margin + size)
        moved = replace(self, low=self.low - size, high=self.high + size, input_bound=input_bound)
        return replace(moved, relative=()).plus(source, size)

    def owing(self, gain: Fraction) -> Self:
        return self if gain == self.owed else replace(self, owed=gain)

    def at(self, value: Fraction) -> Self:
        """Give the errors that these bounds have where the ideal is no larger than `value`."""
        if not self.relative or value >= self.peak:
            return self
        less = {source: part * (1 - value / self.peak) for source, part in self.relative}
        errors, offsets = [], self.offsets
        for source, size in self.budget.items():
            left = size - less.get(source, 0)
            errors.append(
                Error(source, left, lean=size and offsets.get(source, _NIL) * left / size)
            )
        return replace(self, errors=(*errors,), relative=())

    def of_length(self, low: Fraction, high: Fraction, slope: Fraction) -> Self:
        """After a step that multiplies the length of the error in i and q by at most `slope`."""
        apart = replace(self, errors=tuple(e for e in self.errors if not e.is_radial))
        result = apart.mapped(low, high, slope * ROOT_TWO)
        for error in (e for e in self.errors if e.is_radial):
            result = result.plus(error.source, error.bound * shortened(slope))
        return result

    def averaged(self, samples: int) -> Self:
        """Give bounds that serve only for a sum of so many consecutive samples."""
        if not any(error.pattern for error in self.errors):
            return self
        return replace(self, errors=tuple(error.averaged(samples) for error in self.errors))

    def linear(self, low: Fraction, high: Fraction, gain: Fraction = Fraction(1)) -> Self:
        """This is `scaled`, for a step that picks or adds up the same samples of i and of q."""
        apart = {error.source for error in self.errors if not error.is_radial}
        result = self.scaled(low, high, gain)
        errors = (e if e.source in apart else replace(e, is_radial=True) for e in result.errors)
        return replace(result, errors=(*errors,))

    def on_a_line(self) -> Self:
        """For arithmetic that does not know about angles, and so sees a jump at ±π."""
        if not self.circular:
            return self
        return replace(self, period=Fraction(0), void=JUMPS)

    def mapped(self, low: Fraction, high: Fraction, slope: Fraction = Fraction(1)) -> Self:
        """After a step with this ideal range, which multiplies errors by at most `slope`."""
        slope, offsets = shortened(slope), self.offsets
        errors = (
            Error(source, size * slope, lean=offsets.get(source, 0) * slope)
            for source, size in self.budget.items()
        )
        return self._afresh(low, high, errors).on_grids(())

    def on_grids(self, grids: tuple[Grid, ...]) -> Self:
        return self if grids == self.grids else replace(self, grids=grids)

    def scaled(self, low: Fraction, high: Fraction, gain: Fraction = Fraction(1)) -> Self:
        """After a step that puts each error between zero and `gain` times itself, mostly there."""
        errors, slope = [], shortened(abs(gain))
        for source, size in self.budget.items():
            centre, lean = self._means.get(source, _NO_MEAN)
            size, centre = size * slope, centre * gain
            # A centre further out than this would claim that the error cannot be zero.
            proved = max(min(centre, size / 2), -size / 2)
            errors.append(Error(source, size, UNIT, proved, lean * slope + abs(centre - proved)))
        return self._afresh(low, high, errors)

    def _afresh(self, low: Fraction, high: Fraction, errors: Iterable[Error]) -> Self:
        plain = replace(self, errors=(*errors,), root_errors=(), relative=())
        return replace(plain, low=low, high=high, input_bound=InputBound(low, high))

    def upsampled(self, factor: int) -> Self:
        if factor == 1:
            return self
        return replace(
            self,
            input_bound=replace(
                self.input_bound, response=self.input_bound.response.upsampled(factor)
            ),
            errors=tuple(replace(e, response=e.response.upsampled(factor)) for e in self.errors),
        )

    def filtered(self, ideal: Transfer, actual: Transfer, block: str) -> Self:
        """After a filter with rounded coefficients: y' - y = H'(x' - x) + (H' - H) x."""
        source = Source(block, "coefficients")
        return self.passed(ideal, actual).plus_difference(source, actual, ideal, self.input_bound)

    def passed(self, ideal: Transfer, actual: Transfer) -> Self:
        """With only the first of those two terms."""
        ideal, actual = shared(ideal), shared(actual)
        margin = self.input_bound.margin and rounded_up(self.input_bound.margin * ideal.gain)
        response = through(ideal, self.input_bound.response)
        input_bound = replace(self.input_bound, response=response, margin=margin)
        joint = input_bound.response.reach(input_bound.low, input_bound.high)
        alone = swing(ideal.gain, ideal.dc, self.low, self.high)
        return replace(
            self.on_a_line(),
            low=max(joint[0] - margin, alone[0]),
            high=min(joint[1] + margin, alone[1]),
            input_bound=input_bound,
            root_errors=(),
            relative=(),
            grids=(),
            errors=tuple(error.after(actual) for error in self.errors),
        )

    def plus_difference(
        self, source: Source, one: Transfer, other: Transfer, x: InputBound
    ) -> Self:
        """With the error of filtering `x` by `one` instead of by `other`."""
        if one == other:
            return self
        difference = shared(one - other)
        result = self.plus(source, max(-x.low, x.high), through(difference, x.response))
        return result.plus(source, x.margin and rounded_up(x.margin * difference.rough_gain))


def covering(each: Sequence[Bounds]) -> Bounds:
    """Give bounds that hold for a value which may be any one of these. They have no grids."""
    if len({bounds.period for bounds in each}) > 1:
        each = [bounds.on_a_line() for bounds in each]
    # A value has only its own errors, so the sum of the largest shares is more than enough.
    shares = _largest(bounds.budget for bounds in each)
    leans = _largest(bounds.offsets for bounds in each)
    return replace(
        Bounds.exact(min(b.low for b in each), max(b.high for b in each)),
        errors=tuple(
            Error(s, share, lean=leans.get(s, Fraction(0))) for s, share in shares.items()
        ),
        conditions=tuple(dict.fromkeys(c for bounds in each for c in bounds.conditions)),
        void=max((b.void for b in each if b.void), key=lambda v: v != TUNED, default=None),
        period=each[0].period,
        owed=each[0].owed,
    )


def _largest(budgets: Iterable[Mapping[Source, Fraction]]) -> dict[Source, Fraction]:
    largest: dict[Source, Fraction] = {}
    for budget in budgets:
        largest |= {s: max(share, largest.get(s, share)) for s, share in budget.items()}
    return largest
