"""The ranges of a formula's ideal values depend on no width, so they are found only once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.enclosure import Enclosure, assumed, enclosure
from beamdsp.models.formula.intervals import EVERYTHING, UNBOUNDED, Interval
from beamdsp.models.formula.paving import Boxes, paved
from beamdsp.models.formula.terms import REDUCTIONS, Graph, Term
from beamdsp.models.keys import LARGEST

_ROUNDS, _BOXES_A_ROUND = 24, 48
# A range is close enough if it is this share too wide. Only a result's decides a user's format.
_CLOSE_RESULT, _CLOSE_TERM, _CLOSE_DIVISOR = 2.0**-22, 2.0**-5, 2.0**-3

IMPOSSIBLE = "no input meets all that `assume` says"

Spans = tuple[tuple[str, Fraction, Fraction], ...]
"""Each input has a name, its lowest ideal value and its highest."""


class Unbounded(InputError):
    """The term at `place`, or its slope, has no bound. In the text, {0} stands for its operand."""

    def __init__(self, message: str, place: int = 0) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True, eq=False)
class Ranges:
    graph: Graph
    free: list[int]
    """Boxes give a range to each of these terms."""
    whole: Boxes
    known: list[Interval]
    """Each term lies in this, for all inputs that meet the assumptions."""

    def enclosure(self, boxes: Boxes) -> Enclosure:
        own = {
            place: Interval.of(low, high)
            for place, low, high in zip(self.free, *boxes, strict=True)
        }
        return enclosure(self.graph, own, self.known, boxes.count)

    def of(self, place: int) -> tuple[Fraction, Fraction]:
        return Fraction(float(self.known[place].low)), Fraction(float(self.known[place].high))

    def peak(self, place: int) -> Fraction:
        return Fraction(float(self.known[place].peak))


def guarded(term: Term) -> int | None:
    """Give the operand that must stay away from zero, if there is one."""
    place = {"log2": 0, "quotient": 1, "angle": 2}.get(term.op)
    return None if place is None else term.operands[place]


@lru_cache(maxsize=64)
def ranges_of(graph: Graph, spans: Spans) -> Ranges:
    given = {name: Interval.between(low, high) for name, low, high in spans}
    if missing := {term.source for term in graph.terms if term.op == "input"} - given.keys():
        raise StalePin(f"was pinned for the input {min(missing)}")
    free = {
        place: given[term.source] if term.op == "input" else Interval.between(*term.numbers)
        for place, term in enumerate(graph.terms)
        if term.source
    }
    ends = (np.array([x[k] for x in free.values()], float).reshape(-1, 1) for k in (0, 1))
    ranges = Ranges(graph, [*free], Boxes(*ends), assumed(graph))
    # A sum across channels takes the range that the round before has found for what it adds.
    for _ in range(1 + _levels(graph)):
        ranges = first = _tightened(ranges, graph.built, _reused(ranges))
        if any(_nears_zero(ranges, place) for place in graph.built):
            ranges = first = _tightened(_with_least_dividends(ranges), graph.built, _reused(ranges))
        # Boxes that serve all terms may be too few for several divisors, so each gets its own.
        for place in filter(partial(_nears_zero, ranges), graph.built):
            inner = graph.leading_to([guarded(graph.terms[place]) or 0])
            sides = [side for side, free in enumerate(ranges.free) if free in inner]
            ranges = _tightened(ranges, [place], sides, guards_only=True)
            if _nears_zero(ranges, place):
                break
        else:
            ranges = first if ranges is first else _tightened(ranges, graph.built, _reused(ranges))
    _require_bounded(ranges)
    return ranges


def _levels(graph: Graph) -> int:
    levels: list[int] = []
    for term in graph.terms:
        levels.append(max((levels[k] for k in term.operands), default=0) + (term.op in REDUCTIONS))
    return max(levels)


def _tightened(
    ranges: Ranges, places: Sequence[int], sides: Sequence[int], *, guards_only: bool = False
) -> Ranges:
    graph = ranges.graph
    results = {result.unclipped for result in graph.results}
    watched = [
        k for k in sorted({*places, *results}) if graph.terms[k].operands and not guards_only
    ]
    divisors = sorted({k for place in places if (k := guarded(graph.terms[place])) is not None})
    close = np.array([_CLOSE_RESULT if k in results else _CLOSE_TERM for k in watched])[:, None]

    def measure(boxes: Boxes) -> tuple[Array, Array]:
        x, possible = ranges.enclosure(boxes)
        rows = [*(x[k].high for k in watched), *(-x[k].low for k in watched)]
        rows += [1 / np.maximum(x[k].least, 1 / UNBOUNDED) for k in divisors]
        return stacked(rows, boxes.count), possible

    def excess(figures: Array, reached: Array) -> Array:
        highs, lows, inverses = np.split(reached[:, None], [len(watched), 2 * len(watched)])
        spans = np.maximum(highs + lows, np.maximum(abs(highs), abs(lows)) * 2.0**-20) * close
        allowed = np.maximum(np.vstack([spans, spans, abs(inverses) * _CLOSE_DIVISOR]), 1e-100)
        allowed = np.where(reached[:, None] > -UNBOUNDED, allowed, 1)
        return np.maximum((figures - reached[:, None]) / allowed - 1, 0).max(axis=0)

    boxes = paved(ranges.whole, sides, measure, excess, _ROUNDS, _BOXES_A_ROUND)
    intervals, possible = ranges.enclosure(boxes)
    if not possible.any():
        raise InputError(IMPOSSIBLE)
    return replace(ranges, known=[interval.overall(possible) for interval in intervals])


def _with_least_dividends(ranges: Ranges) -> Ranges:
    """If a quotient and its divisor stay from zero, then so does its dividend."""
    known = [*ranges.known]
    for place, term in reversed([*enumerate(ranges.graph.terms)]):
        if term.op == "quotient":
            above, below = term.used
            least = known[place].times(known[below]).least
            known[above] = known[above].within(EVERYTHING._replace(least=least))
    return replace(ranges, known=known)


def stacked(rows: Sequence[Array], count: int) -> Array:
    table = np.empty((len(rows), count))
    for place, row in enumerate(rows):
        table[place] = row
    return table


def _reused(ranges: Ranges) -> list[int]:
    """Give the sides of a box that reach one term by two ways, and so make its range too wide."""
    graph, reused, inputs = ranges.graph, set[int](), list[frozenset[int]]()
    for place, term in enumerate(graph.terms):
        each = [] if term.op in REDUCTIONS else [inputs[k] for k in dict.fromkeys(term.used)]
        reused.update(k for k, count in Counter(chain(*each)).items() if count > 1)
        inputs.append(frozenset([place] if term.source else chain(*each)))
    reused.update(*(inputs[place] for each in graph.assumptions for place in each.terms))
    return [side for side, place in enumerate(ranges.free) if place in reused]


def _nears_zero(ranges: Ranges, place: int) -> bool:
    term = ranges.graph.terms[place]
    if (operand := guarded(term)) is None:
        return False
    x = ranges.known[operand]
    return bool((x.least if term.op == "quotient" else x.low) <= 1 / LARGEST)


def _require_bounded(ranges: Ranges) -> None:
    for place in ranges.graph.built:
        if _nears_zero(ranges, place):
            raise Unbounded(_NEAR_ZERO[ranges.graph.terms[place].op], place)
        if ranges.known[place].peak > LARGEST:
            raise Unbounded(f"this may be larger than {LARGEST:g}; limit it with clip", place)


_NEAR_ZERO = {
    "quotient": "this divisor cannot be proved away from zero; give it a least size, "
    'as in assume = ["abs({0}) >= 0.01"], or divide by maximum({0}, 0.01)',
    "log2": "the argument of this logarithm cannot be proved above zero; give it a least size, "
    'as in assume = ["{0} >= 0.01"], or take it of maximum({0}, 0.01)',
    "angle": "the vector of this angle cannot be proved away from zero; give it a least size, "
    'as in assume = ["abs({0}) >= 0.01"], or keep one part from zero with maximum',
}
