"""The proof of a sized formula gives the bounds of its results, and of what it compares."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format, power_of_two, rounded_up
from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.deviations import Deviations
from beamdsp.models.formula.intervals import Interval
from beamdsp.models.formula.paving import Boxes, paved
from beamdsp.models.formula.ranges import IMPOSSIBLE, Ranges, Spans, guarded, ranges_of
from beamdsp.models.formula.roundings import Own, above, own_errors
from beamdsp.models.formula.terms import COMPARISONS, GATES, REDUCTIONS, Graph, Size, Term
from beamdsp.models.proof.bounds import TURN, Bounds, Error, Source, show_least
from beamdsp.models.proof.stream import Stream

_ROUNDS, _BOXES_A_ROUND = 16, 6
# A bound is close enough at this many times what is known to be reached.
_CLOSE = 1.2
_NOMINAL_ERROR = 2.0**-24
_MOST_WORK = 1 << 22
_JUMPS = (
    "it works on a phase, which jumps at ±π; assume a range for it, or use wrap() around the "
    "whole sum, in units of π, with only a constant factor outside, as in "
    "180 * wrap((angle(a) - angle(b)) / pi + offset)"
)
_MARGIN = "the two sides of each comparison are more than {} apart"
_CUT = ", and so are 0 and the imaginary part under each complex sqrt"


class Circle(NamedTuple):
    """A built value may be whole periods from its ideal, but is no larger than `reach`."""

    period: Fraction
    reach: float


def role_of(graph: Graph, place: int) -> str:
    """Give the role under which a term's errors stand. No block can have it."""
    return f"[{graph.labels[place]}]"


def spans_of(source: Stream) -> Spans:
    """Give the range of each input. One without a bound may be any of its codes."""
    spans = []
    for name, word in source.fields.items():
        low, high, lsb = word.bounds.low, word.bounds.high, word.format.lsb
        if word.bounds.void:
            low, high = word.format.min_code * lsb, word.format.max_code * lsb
        spans.append((name, low, high))
    return tuple(spans)


@lru_cache(maxsize=64)
def _paving(ranges: Ranges) -> tuple[list[Interval], int]:
    """Enclose the terms in boxes that are small where an error would have a large effect."""
    graph = ranges.graph
    inner = (
        graph.terms[k].operands[0]
        for k in graph.built
        if graph.terms[k].op in COMPARISONS + REDUCTIONS
    )
    ends = sorted({*(result.term for result in graph.results), *inner})

    def measure(boxes: Boxes) -> tuple[Array, Array]:
        ideal, possible = ranges.enclosure(boxes)
        found = Deviations(graph, ideal, boxes.count)
        for place in graph.built:
            op, size = graph.terms[place].op, float(ranges.known[place].least or ranges.peak(place))
            own = [Own("", size * _NOMINAL_ERROR)] * (op not in COMPARISONS + GATES)
            found.add(place, own, {}, is_fresh=op in REDUCTIONS)
        return np.vstack([found.each[place].shares for place in ends]), possible

    def excess(figures: Array, reached: Array) -> Array:
        return np.maximum(figures / np.maximum(reached, 1e-100)[:, None] - _CLOSE, 0).sum(axis=0)

    rounds = min(_ROUNDS, _MOST_WORK // (len(graph.built) ** 2 * _BOXES_A_ROUND * 3))
    boxes = paved(ranges.whole, range(len(ranges.free)), measure, excess, rounds, _BOXES_A_ROUND)
    if not boxes.count:  # these boxes may be finer than those that gave the ranges
        raise InputError(IMPOSSIBLE)
    return ranges.enclosure(boxes).intervals, boxes.count


class Proof:
    """The sizes need no limits yet. The proof holds for any that hold `reach`."""

    def __init__(
        self,
        name: str,
        graph: Graph,
        sizes: Mapping[int, Size],
        registers: Mapping[str, Format],
        source: Stream,
    ) -> None:
        self.name, self.graph, self.source = name, graph, source
        self.ranges = ranges_of(graph, spans_of(source))
        self._deviations = Deviations(graph, *_paving(self.ranges))
        self._circles: dict[int, Circle] = {}
        self._jumps = set[int]()
        for place in graph.built:
            term = graph.terms[place]
            bits = [sizes[operand].fraction_bits for operand in term.used]
            own = []
            if term.op == "input":
                word = source.fields[term.source]
                bits, own = [word.fraction_bits], [Own("", above(word.bounds.error))]
            elif term.op == "register":
                bits = [registers[term.source].fraction_bits]
            own += own_errors(term, sizes[place], bits, [self.ranges.known[k] for k in term.used])
            circles = {k: self._circles[k] for k in term.used if k in self._circles}
            self._deviations.add(place, own, {k: circle.reach for k, circle in circles.items()})
            self._follow_circles(place, term, circles, own)

    def _follow_circles(
        self, place: int, term: Term, given: Mapping[int, Circle], own: Sequence[Own]
    ) -> None:
        """Note whether a term may be whole turns off, or uses one that is where that matters."""
        period, reach, error = Fraction(0), 1.0, self._deviations.total(place)
        sizes = [given[k].reach if k in given else self.reach(k).peak for k in term.used]
        added = sum(e.size + sum(map(operator.mul, e.slopes, sizes, strict=False)) for e in own)
        periods = [given[k].period if k in given else Fraction(0) for k in term.used]
        if term.op == "input":
            word = self.source.fields[term.source]
            period, reach = (
                word.bounds.period,
                above(word.peak * word.format.lsb) + sum(e.size for e in own[1:]),
            )
        elif term.op in ("wrap", "angle"):
            period = TURN
        elif given and term.op == "sum":
            period = _common_period(map(operator.mul, periods, term.numbers, strict=False))
            pairs = zip(term.numbers, [*sizes, 1], strict=True)
            reach = float(sum(above(abs(weight)) * size for weight, size in pairs) + added)
        elif given and term.op in ("where", "total"):
            count = self.graph.terms[term.operands[0]].length if term.op == "total" else 1
            period, reach = _common_period(periods), count * max(sizes[-2:]) + added
        if given and not self._takes_turns(term, given):
            self._jumps.add(place)
        # Where the ideal keeps clear of ±π, the built value cannot be on the other side.
        if (
            error
            and period
            and float(self.ranges.peak(place)) + error + reach >= period * (1 - 2.0**-40)
        ):
            self._circles[place] = Circle(
                period, reach * (1 + 2.0**-40) if term.op in ("sum", "where", "total") else reach
            )

    def _takes_turns(self, term: Term, given: Mapping[int, Circle]) -> bool:
        """Tell whether whole turns in the operands do a term no harm."""
        place, circle = next(iter(given.items()))
        if term.op == "abs":
            return max(self.ranges.peak(place), Fraction(circle.reach)) <= circle.period / 2
        if term.op in ("wrap", "cos"):
            return circle.period % TURN == 0
        return term.op in ("sum", "where", "total")

    def reach(self, place: int) -> Interval:
        """Give the interval of a term's built value, while the conditions hold."""
        if circle := self._circles.get(place):
            return Interval.of(-circle.reach, circle.reach)
        return self._deviations.near(place).overall(np.ones(self._deviations.count, bool))

    def codes(self, place: int, size: Size) -> tuple[int, int]:
        """Give the codes that a term's limit must hold."""
        reach, term, scale = (
            self.reach(place),
            self.graph.terms[place],
            power_of_two(size.fraction_bits),
        )
        low, high = (
            math.ceil(Fraction(float(reach.low)) * scale),
            math.floor(Fraction(float(reach.high)) * scale),
        )
        if term.op == "quotient" and term.numbers:
            most = math.ceil(term.numbers[0] * scale)
            low, high = max(low, -most), min(high, most)
        return min(low, 0), max(high, 0)

    def bounds(self, place: int, ideal: int | None = None) -> Bounds:
        """Give the bounds of a term, with the range of the term `ideal` if that is another."""
        before = self.graph.leading_to([place])
        bounds = Bounds.exact(*self.ranges.of(place if ideal is None else ideal))
        bounds = self._with_conditions(replace(bounds, errors=(*self._errors(place),)), before)
        if self._jumps.intersection(before):
            return replace(bounds, void=_JUMPS)
        if lost := sorted(self._deviations.near_zero.intersection(before)):
            return self._lost(bounds, lost)
        period = self._circles[place].period if place in self._circles else self._exact_turn(place)
        # Only a value that has been wrapped is measured around the circle.
        if period and bounds.peak > period / 2 * (1 + Fraction(1, 1 << 30)):
            return replace(bounds, void=_JUMPS)
        return replace(bounds, period=period)

    def _with_conditions(self, bounds: Bounds, before: Sequence[int]) -> Bounds:
        graph, terms = self.graph, [self.graph.terms[place] for place in before]
        # An input that only an assumption reads has lent its range to the others.
        assumed = graph.leading_to(place for each in graph.assumptions for place in each.terms)
        for term in (*terms, *(graph.terms[place] for place in assumed)):
            if term.op == "input":
                bounds = bounds.decided_by(self.source.fields[term.source].bounds)
        for assumption in graph.assumptions:
            bounds = bounds.provided(assumption.text, self.name)
        if any(t.op in COMPARISONS and self._deviations.total(t.operands[0]) for t in terms):
            text = _MARGIN.format(show_least(self._margin)) + _CUT * graph.has_cut
            bounds = bounds.provided(text, self.name)
        return bounds

    def _lost(self, bounds: Bounds, places: Sequence[int]) -> Bounds:
        """Give no bound, but errors so large that the search widens what came too near to zero."""
        for term in map(self.graph.terms.__getitem__, places):
            known = self.ranges.known[guarded(term) or 0]
            least = Fraction(float((known.root() if term.op == "angle" else known).least))
            for operand in term.used if term.op == "angle" else term.used[-1:]:
                for error in self._errors(operand):
                    bounds = bounds.plus(
                        error.source,
                        rounded_up(4 * max(bounds.peak, Fraction(1)) * error.size / least),
                    )
        name = self.graph.equation_of(places[0]).name
        return replace(bounds, void=f"the error of what must stay from zero in {name} is too large")

    def _exact_turn(self, place: int) -> Fraction:
        """Give the period of a wrapped value that is exact, and may still be rounded up to π."""
        term = self.graph.terms[place]
        return (
            TURN
            if term.op == "wrap" and self.ranges.peak(place) > Fraction(15, 16)
            else Fraction(0)
        )

    def _errors(self, place: int) -> Iterator[Error]:
        sizes, leans = defaultdict[Source, float](float), defaultdict[Source, float](float)
        for cause, share in zip(
            self._deviations.causes, self._deviations.shares(place).tolist(), strict=False
        ):
            if share and cause.name:
                term, role = self.graph.terms[cause.place], role_of(self.graph, cause.place)
                role = f"[{term.source}]" if cause.name == "register" else role
                source = Source(f"{self.name}_{role}", cause.name)
                sizes[source] += share
                leans[source] += share * cause.lean
            elif share:
                given = self.source.fields[self.graph.terms[cause.place].source].bounds
                offsets = given.offsets
                for source, error in given.budget.items():
                    sizes[source] += share * float(error / given.error)
                    leans[source] += share * float(offsets.get(source, 0) / given.error)
        for source, size in sizes.items():
            yield Error(source, Fraction(size * (1 + 2.0**-40)), lean=Fraction(leans[source]))

    @cached_property
    def _comparisons(self) -> list[tuple[int, Fraction]]:
        """Each has its operand, and the gain from that to the difference of the two sides."""
        terms = (self.graph.terms[place] for place in self.graph.built)
        return [*dict.fromkeys((t.operands[0], t.numbers[1]) for t in terms if t.op in COMPARISONS)]

    @cached_property
    def _margin(self) -> Fraction:
        return max(
            gain * Fraction(self._deviations.total(k) * (1 + 2.0**-30))
            for k, gain in self._comparisons
        )

    @cached_property
    def compared(self) -> list[Bounds]:
        each = ((self.bounds(place), gain) for place, gain in self._comparisons)
        return [b.mapped(gain * b.low, gain * b.high, gain) for b, gain in each]


def _common_period(periods: Iterable[Fraction]) -> Fraction:
    """Give the largest number of which all are whole multiples."""
    each = [*periods]
    common = math.lcm(*(period.denominator for period in each))
    return Fraction(math.gcd(*(int(period * common) for period in each)), common)
