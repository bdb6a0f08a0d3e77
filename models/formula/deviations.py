"""A deviation is how far a term's built value is from its ideal, in each box of inputs.

It is a sum over all errors so far, each times a factor that is known to lie in an interval. So the
paths that one error takes to a result can cancel, as they do in `a / (a + b)`.
"""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.enclosure import exponential, slopes_of
from beamdsp.models.formula.intervals import (
    ROUND_OFF,
    UNBOUNDED,
    Interval,
    cos_of_pi_times,
    exactly,
)
from beamdsp.models.formula.roundings import Own
from beamdsp.models.formula.terms import COMPARISONS, GATES, REDUCTIONS, Graph, Term

_SAFETY = 1 + 2.0**-40
"""This is more than all the rounding of the doubles that add a deviation up."""
_SIGNS = Interval.of(-1.0, 1.0)


class Deviation(NamedTuple):
    """Each array has a row for each error, and a column for each box."""

    middle: Array
    radius: Array

    @property
    def shares(self) -> Array:
        return np.abs(self.middle) + self.radius


class Cause(NamedTuple):
    """An error enters at the term at `place`. That of an input has no name of its own."""

    place: int
    name: str
    lean: float


@dataclass
class Deviations:
    """This has the deviation of each term that is built."""

    graph: Graph
    ideal: Sequence[Interval]
    count: int
    causes: list[Cause] = field(default_factory=list)
    each: dict[int, Deviation] = field(default_factory=dict)
    totals: dict[int, Array] = field(default_factory=dict)
    near_zero: set[int] = field(default_factory=set)
    """These terms have an operand whose error brings it too near to zero for any bound."""

    def add(
        self, place: int, own: Sequence[Own], reach: Mapping[int, float], *, is_fresh: bool = False
    ) -> None:
        """Add a term with these errors. Operands that are phases have only their `reach`."""
        term, rows = self.graph.terms[place], len(self.causes) + len(own)
        middle, radius = np.zeros((rows, self.count)), np.zeros((rows, self.count))
        if term.op in REDUCTIONS and not is_fresh:
            gain = self.graph.terms[term.operands[0]].length if term.op == "total" else 1
            shares = self.shares(term.operands[0]) * gain
            radius[: len(shares)] = shares[:, None]
        elif not is_fresh:
            # The size of a phase that has passed ±π falls again.
            slopes = [_SIGNS] if term.op == "abs" and reach else self._slopes(place, term)
            for operand, slope in zip(term.used, slopes, strict=False):
                given, centre = self.each[operand], (slope.low + slope.high) / 2
                spread = (slope.high - slope.low) / 2 + slope.peak * 4 * ROUND_OFF
                middle[: len(given.middle)] += given.middle * centre
                radius[: len(given.middle)] += given.radius * np.abs(centre) + given.shares * spread
        for error in own:
            sizes = (reach.get(k, self.near(k).peak) for k in term.used)
            middle[len(self.causes)] = sum(
                map(operator.mul, error.slopes, sizes, strict=False), error.size
            )
            self.causes.append(Cause(place, error.cause, error.lean))
        np.clip(middle, -UNBOUNDED, UNBOUNDED, out=middle)
        self.each[place] = Deviation(middle, np.minimum(radius, UNBOUNDED, out=radius))
        self.totals[place] = np.minimum(self.each[place].shares.sum(axis=0) * _SAFETY, UNBOUNDED)

    def near(self, place: int) -> Interval:
        """Give the interval that holds the ideal value, the built one, and all between."""
        return self.ideal[place].widened(self.totals[place])

    def total(self, place: int) -> float:
        return float(self.totals[place].max())

    def shares(self, place: int) -> Array:
        """Give a part of the total to each cause. They are seldom all at their worst in one box."""
        worst = self.each[place].shares.max(axis=1)
        return worst * (self.total(place) * _SAFETY / worst.sum()) if worst.any() else worst

    def _away_from_zero(self, place: int, least: Array, error: Array) -> Array:
        if np.any(error > least / 2):
            self.near_zero.add(place)
        return np.maximum(least - error, least / 2) * (1 - ROUND_OFF)

    def _slopes(self, place: int, term: Term) -> list[Interval]:
        """Give for each operand the factor by which its error moves the term."""
        if term.op in COMPARISONS + GATES or not term.used:  # a flag is right, or has no bound
            return []
        if term.op == "sum":
            return [*map(exactly, term.numbers[:-1])]
        ideal, near = [self.ideal[k] for k in term.operands], [*map(self.near, term.used)]
        errors = [self.totals[k] for k in term.used]
        match term.op:
            case "product":
                return [near[1], ideal[0]]
            case "quotient":
                least = self._away_from_zero(place, ideal[1].least, errors[1])
                inverse = near[1]._replace(least=least).inverse()
                ratio = self.ideal[place]
                if term.numbers:  # only the part of the way that is not held counts
                    most = exactly(term.numbers[0]).high
                    ratio = near[0].times(inverse).clipped(-most, most)
                return [inverse, ratio.times(inverse).negated()]
            case "root":
                return [_slope_of_root(ideal[0], near[0], errors[0])]
            case "length":
                lengths = self.ideal[place].widened(sum(errors)).inverse()
                return [part.times(lengths).clipped(-1, 1) for part in near]
            case "angle":
                length = self._away_from_zero(place, ideal[2].root().low, errors[0] + errors[1])
                return [_SIGNS.times(Interval.of(length * 3.14159, UNBOUNDED).inverse())] * 2
            case "cos":
                sine = cos_of_pi_times(near[0].plus(exactly(Fraction(-1, 2))))
                return [sine.scaled(-np.pi)]
            case "exp":  # holding the argument to the table can only lessen its error
                return [exponential(near[0]).either(exactly(0))]
            case "log2":
                least = self._away_from_zero(place, ideal[0].low, errors[0])
                return [
                    Interval.of(least, np.maximum(near[0].high, least))
                    .inverse()
                    .scaled(1 / np.log(2))
                ]
            case "abs":
                return [
                    Interval.of(
                        np.where(near[0].low > 0, 1.0, -1.0), np.where(near[0].high < 0, -1.0, 1.0)
                    )
                ]
            case "maximum" | "minimum":
                a, b = near if term.op == "maximum" else near[::-1]
                first = Interval.of(1.0 * (a.low >= b.high), 1.0 * (a.high >= b.low))
                return [first, Interval.of(1 - first.high, 1 - first.low)]
            case "where":
                return [exactly(0), ideal[0], Interval.of(1 - ideal[0].high, 1 - ideal[0].low)]
            case "interp":
                return [slopes_of(term)]
        return [exactly(1)]


def _slope_of_root(ideal: Interval, near: Interval, error: Array) -> Interval:
    """Near zero the slope has no limit, but |√a - √b| never exceeds √|a - b|."""
    usual = ideal.root().plus(near.root()).inverse()
    steepest = 1 / np.sqrt(np.maximum(error, 1 / UNBOUNDED)) * _SAFETY
    is_smooth = (near.low > 0) & (usual.high < steepest)
    return usual.where(is_smooth, Interval.of(-steepest, steepest))
