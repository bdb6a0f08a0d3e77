"""Some quotients stay small however small their divisor is, which no division into boxes shows.

    a / (a + b)      (a - b) / (a + b)      a / hypot(a, b)
    x / sum(x)       x / max(x)             sum(w * x) / sum(x)

Each is a mean with weights of one sign, and so lies among the numbers that it averages. A divisor
that is kept from zero, as `maximum(a + b, 0.05)` is, only makes the quotient smaller.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from beamdsp.models.formula.intervals import EVERYTHING, UNBOUNDED, Interval, exactly
from beamdsp.models.formula.terms import Graph, Term

_MOST_CHANNELS_LISTED = 64
# A divisor is searched so deep for a part that it exceeds, in sums of so many terms.
_MOST_DEPTH, _MOST_ADDENDS = 3, 4

Part = int | tuple[str, int] | None
"""A part of a sum is a term, or one channel of an input, or with None the constant."""


def ratio_limits(
    graph: Graph, term: Term, boxes: Sequence[Interval], known: Sequence[Interval]
) -> Interval:
    """Give an interval for a quotient in each box, which follows from its form alone."""
    if len(term.operands) > 2:
        most = boxes[term.operands[2]].root().high
        return Interval.of(-most, most)
    (above, below), limits = term.used, EVERYTHING
    for part, gain, is_within in _floors(graph, below, boxes, _MOST_DEPTH):
        if mean := _as_a_mean(graph, above, part, boxes, known):
            ratio, holds = mean
            if part != below:  # a larger divisor brings the quotient nearer to zero
                ratio = ratio.scaled(1 / gain).either(exactly(0))
            limits = limits.within(ratio.where(holds & is_within, EVERYTHING))
    return limits


def _floors(
    graph: Graph, place: int, boxes: Sequence[Interval], depth: int
) -> Iterator[tuple[int, Fraction, Any]]:
    """Give a term itself, and then each part and gain with 0 <= gain * part <= the term.

    With each come the boxes in which that is so.
    """
    yield place, Fraction(1), True
    term = graph.terms[place]
    if term.op == "maximum":
        parts = [(k, Fraction(1), boxes[k].low >= 0) for k in term.operands]
    elif term.op == "sum" and min(term.numbers) >= 0 and len(term.operands) <= _MOST_ADDENDS:
        is_positive = reduce(np.logical_and, (boxes[k].low >= 0 for k in term.operands))
        parts = [(k, w, is_positive) for k, w in zip(term.operands, term.numbers, strict=False)]
    else:
        return
    for operand, weight, is_within in parts if depth else ():
        for part, gain, own in _floors(graph, operand, boxes, depth - 1):
            yield part, gain * weight, is_within & own


def _as_a_mean(
    graph: Graph, above: int, below: int, boxes: Sequence[Interval], known: Sequence[Interval]
) -> tuple[Interval, Any] | None:
    """Give an interval with `above = ratio * below`, and the boxes in which it holds."""
    divisor = graph.terms[below]
    if above in divisor.used and divisor.op in ("length", "abs"):
        return Interval.of(-1.0, 1.0), True
    if divisor.op in ("total", "largest") and known[inner := divisor.operands[0]].low >= 0:
        if above == inner:
            return Interval.of(0.0, 1.0), True
        if (weights := _weights_of(graph, above, below)) is not None:
            ends = known[weights].low, known[weights].high
            return (Interval.of(*ends), True) if known[weights].peak < UNBOUNDED / 2 else None
    (upper, _), (lower, homes) = parts_of(graph, above), parts_of(graph, below)
    if not lower or not upper.keys() <= lower.keys():
        return None

    def interval(part: Part) -> Interval:
        place = homes.get(part)
        if place is None:
            return exactly(1)
        return boxes[place] if graph.terms[place].length == 1 or part == place else known[place]

    each = [interval(part).scaled(weight) for part, weight in lower.items()]
    positive = reduce(np.logical_and, (x.low >= 0 for x in each))
    negative = reduce(np.logical_and, (x.high <= 0 for x in each))
    ratios = [upper.get(part, Fraction(0)) / weight for part, weight in lower.items()]
    return Interval.between(min(ratios), max(ratios)), positive | negative


def _weights_of(graph: Graph, above: int, below: int) -> int | None:
    """Give the w of `sum(w * x) / sum(x)`, if the quotient is that."""
    if not graph.terms[above].op == graph.terms[below].op == "total":
        return None
    product, x = graph.terms[graph.terms[above].operands[0]], graph.terms[below].operands[0]
    is_weighted = product.op == "product" and x in product.operands
    return (
        sum(product.operands) - x
        if is_weighted and product.length == graph.terms[x].length
        else None
    )


@lru_cache(maxsize=1024)
def parts_of(graph: Graph, place: int) -> tuple[dict[Part, Fraction], dict[Part, int]]:
    """Give a term as a weighted sum of parts that are no sums, and the term of each part."""
    left, weights = {place: Fraction(1)}, defaultdict[Part, Fraction](Fraction)
    homes: dict[Part, int] = {}
    while left:
        place = max(left)
        term, gain = graph.terms[place], left.pop(place)
        if term.op == "sum":
            for operand, weight in zip(term.operands, term.numbers, strict=False):
                left[operand] = left.get(operand, Fraction(0)) + gain * weight
            weights[None] += gain * term.numbers[-1]
            continue
        home = term.operands[0] if term.op == "total" else place
        given = graph.terms[home]
        parts: list[Part] = [place]
        if given.op == "input" and term.length == 1 and given.length <= _MOST_CHANNELS_LISTED:
            parts = [(given.source, channel) for channel in given.channels or range(given.length)]
        for part in parts:
            weights[part] += gain
            homes[part] = place if part == place else home
    return {part: weight for part, weight in weights.items() if weight}, homes
