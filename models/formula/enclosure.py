"""An enclosure has an interval for each term's ideal value, in each of many boxes of inputs.

A box stands for any one channel. Whatever the boxes do not divide, such as a sum across channels,
has its whole range in each of them.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.intervals import (
    EVERYTHING,
    ROUND_OFF,
    UNBOUNDED,
    Interval,
    cos_of_pi_times,
    exactly,
)
from beamdsp.models.formula.ratios import parts_of, ratio_limits
from beamdsp.models.formula.terms import Graph, Term


class Enclosure(NamedTuple):
    intervals: list[Interval]
    possible: Array
    """This is false for the boxes in which the assumptions cannot hold."""


def enclosure(
    graph: Graph, free: Mapping[int, Interval], known: Sequence[Interval], count: int
) -> Enclosure:
    """Enclose each term in `count` boxes, which give the `free` terms. Each is `known` already."""
    intervals: list[Interval] = []
    possible = np.ones(count, bool)
    for place, term in enumerate(graph.terms):
        own = free[place] if place in free else _interval(graph, term, intervals, known)
        if known[place] is not EVERYTHING:
            own = own.within(known[place])
            possible &= own.low <= own.high
            own = own._replace(high=np.maximum(own.low, own.high))
        intervals.append(own)
    return Enclosure(intervals, possible)


def assumed(graph: Graph) -> list[Interval]:
    """Give for each term what the assumptions say of it outright."""
    known = [EVERYTHING] * len(graph.terms)

    def note(place: int, interval: Interval) -> None:
        known[place] = known[place].within(interval)

    for place in (place for each in graph.assumptions for place in each.terms):
        note(place, exactly(1))
    for place, term in reversed([*enumerate(graph.terms)]):
        if known[place] is not EVERYTHING:
            for operand, interval in _implied(term, known[place]):
                note(operand, interval)
    stated = [place for place, interval in enumerate(known) if interval is not EVERYTHING]
    for place, other in itertools.product(stated, range(len(known))):
        if place != other and (twin := _of_a_twin(graph, place, other, known[place])):
            note(other, twin)
    return known


def _of_a_twin(graph: Graph, place: int, other: int, known: Interval) -> Interval | None:
    """Give what a term's range says of some of its channels, or of a sum of the same parts."""
    one, two = graph.terms[place], graph.terms[other]
    if one.source and one.source == two.source and not one.channels:
        return known
    if one.op not in ("sum", "total") or two.op not in ("sum", "total"):
        return None
    (a, _), (b, _) = parts_of(graph, place), parts_of(graph, other)
    parts = a.keys() - {None}
    if parts != b.keys() - {None} or len(gains := {b[part] / a[part] for part in parts}) != 1:
        return None
    gain = gains.pop()
    return _moved(known, gain, b.get(None, Fraction(0)) - gain * a.get(None, Fraction(0)))


def _moved(x: Interval, gain: Fraction, offset: Fraction) -> Interval:
    """Give `gain * x + offset`. An end that is unbounded stays so."""
    y = x.scaled(abs(gain))
    y = y._replace(
        low=np.where(x.low <= -UNBOUNDED, x.low, y.low),
        high=np.where(x.high >= UNBOUNDED, x.high, y.high),
    )
    y = y if gain > 0 else y.negated()
    return y.plus(exactly(offset)) if offset else y


def _implied(term: Term, own: Interval) -> Iterator[tuple[int, Interval]]:
    """Give what follows for the operands of a term that lies in `own`."""
    first, is_set, is_clear = term.operands[:1], own.low > 0, own.high < 1
    upward, downward = EVERYTHING._replace(low=own.low), EVERYTHING._replace(high=own.high)
    both_signs = Interval.of(-own.high, own.high, np.maximum(own.low, 0))
    match term.op:
        case "above" | "from" if is_set or is_clear:
            limit = exactly(term.numbers[0])
            ends = (limit.low, EVERYTHING.high) if is_set else (EVERYTHING.low, limit.high)
            yield first[0], Interval.of(*ends)
        case "not" if is_set or is_clear:
            yield first[0], exactly(int(is_clear))
        case "and" | "minimum" | "smallest":
            yield from ((operand, upward) for operand in term.operands)
        case "or" | "maximum" | "largest":
            yield from ((operand, downward) for operand in term.operands)
        case "sum" if len(term.operands) == 1:
            yield first[0], _moved(own, 1 / term.numbers[0], -term.numbers[1] / term.numbers[0])
        case "abs":
            yield first[0], both_signs
        case "quotient" if len(term.operands) > 2:
            yield term.operands[2], Interval.of(own.size.times(own.size).low, EVERYTHING.high)
        case "product" if len(set(term.operands)) == 1:
            root = own.root()
            yield first[0], Interval.of(-root.high, root.high, root.low)
        case "root" | "length":
            size = own.clipped(0, UNBOUNDED)
            square = size.times(size)
            yield term.operands[-1], square if own.low > 0 else square._replace(low=EVERYTHING.low)
            yield from ((part, Interval.of(-own.high, own.high)) for part in term.operands[:-1])


def _interval(
    graph: Graph, term: Term, earlier: Sequence[Interval], known: Sequence[Interval]
) -> Interval:
    x = [earlier[place] for place in term.operands]
    match term.op:
        case "list" | "register":
            least = min(map(abs, term.numbers)) if term.op == "list" else Fraction(0)
            ends = Interval.between(min(term.numbers), max(term.numbers))
            return ends._replace(least=np.maximum(ends.least, exactly(least).low))
        case "sum":
            total = reduce(Interval.plus, map(Interval.scaled, x, term.numbers, strict=False))
            return total.plus(exactly(term.numbers[-1])) if term.numbers[-1] else total
        case "product":
            return x[0].size.times(x[0].size) if len(set(term.operands)) == 1 else x[0].times(x[1])
        case "quotient":
            ratio = _overlap(x[0].times(x[1].inverse()), ratio_limits(graph, term, earlier, known))
            most = exactly(term.numbers[0]).high if term.numbers else UNBOUNDED
            return ratio.clipped(-most, most) if term.numbers else ratio
        case "root":
            return x[0].root()
        case "length":
            squares = reduce(Interval.plus, (part.size.times(part.size) for part in x[:-1]))
            return _overlap(squares, x[-1]).root()
        case "angle":
            return _angle(x[0], x[1])
        case "wrap":
            turns = 2 * np.floor((x[0].low + 1) / 2)
            moved = Interval.around(x[0].low - turns, x[0].high - turns)
            return moved.where((moved.low >= -1) & (moved.high < 1), Interval.of(-1.0, 1.0))
        case "cos":
            return cos_of_pi_times(x[0])
        case "exp":
            return exponential(x[0])
        case "log2":
            low, high = (np.log2(np.maximum(end, 1 / UNBOUNDED)) for end in x[0][:2])
            return Interval.of_function(low, high)
        case "abs":
            return x[0].size
        case "maximum" | "or":
            return Interval.of(np.maximum(x[0].low, x[1].low), np.maximum(x[0].high, x[1].high))
        case "minimum" | "and":
            return Interval.of(np.minimum(x[0].low, x[1].low), np.minimum(x[0].high, x[1].high))
        case "not":
            return Interval.of(1 - x[0].high, 1 - x[0].low)
        case "where":
            return x[1].where(x[0].low > 0, x[2].where(x[0].high < 1, x[1].either(x[2])))
        case "interp":
            return _interpolated(term, x[0])
        case "above" | "from":
            limit, test = (
                exactly(term.numbers[0]),
                np.greater if term.op == "above" else np.greater_equal,
            )
            return Interval.of(1.0 * test(x[0].low, limit.high), 1.0 * test(x[0].high, limit.low))
    whole = known[term.operands[0]]
    if term.op != "total":
        return whole
    return _moved(
        Interval.of(whole.low, whole.high),
        Fraction(graph.terms[term.operands[0]].length),
        Fraction(0),
    )


def exponential(x: Interval) -> Interval:
    ends = (np.exp(np.clip(end, -700, 400)) for end in (x.low, x.high))
    y = Interval.of_function(*ends)
    return Interval.of(np.where(x.low < -700, 0, y.low), y.high)


def _overlap(a: Interval, b: Interval) -> Interval:
    both = a.within(b)
    return both._replace(high=np.maximum(both.low, both.high))


def _angle(y: Interval, x: Interval) -> Interval:
    corners = (
        np.array(np.broadcast_arrays(*(np.arctan2(a + 0.0, b + 0.0) for a in y[:2] for b in x[:2])))
        / np.pi
    )
    is_whole = (x.low >= 0) | (y.low > 0) | (y.high < 0)  # the box does not lie across ±π
    own = Interval.of_function(corners.min(axis=0), corners.max(axis=0)).clipped(-1, 1)
    return own.where(is_whole, Interval.of(-1.0, 1.0))


def _interpolated(term: Term, x: Interval) -> Interval:
    xs, ys = (np.array(numbers, float) for numbers in term.points)
    low, high = np.broadcast_arrays(np.atleast_1d(x.low), x.high)
    ends = np.interp(low, xs, ys), np.interp(high, xs, ys)
    inside = (xs[:, None] > low) & (xs[:, None] < high)
    lowest = np.minimum(np.minimum(*ends), np.where(inside, ys[:, None], np.inf).min(axis=0))
    highest = np.maximum(np.maximum(*ends), np.where(inside, ys[:, None], -np.inf).max(axis=0))
    whole, steepest = (
        Interval.between(min(term.points[1]), max(term.points[1])),
        slopes_of(term).peak,
    )
    error = 8 * ROUND_OFF * (whole.peak + steepest * np.abs(xs).max())
    return Interval.of(lowest, highest).widened(error).clipped(whole.low, whole.high)


@lru_cache(maxsize=256)
def slopes_of(term: Term) -> Interval:
    """Give the slopes of an interpolation, which is flat beyond its ends."""
    xs, ys = (pairwise(numbers) for numbers in term.points)
    slopes = [Fraction(0), *((d - c) / (b - a) for (a, b), (c, d) in zip(xs, ys, strict=True))]
    return Interval.between(min(slopes), max(slopes))
