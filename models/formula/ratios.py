"""Some quotients stay small however small their divisor is, which no division into boxes shows.

    a / (a + b)    (a - b) / (a + b)    x / sum(x)    x / max(x)    sum(w * x) / sum(x)    a / hypot(a, b)

Each is a mean with weights of one sign, and so lies among the numbers that it averages.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from beamdsp.models.formula.intervals import EVERYTHING, Interval, exactly
from beamdsp.models.formula.terms import Graph, Term

_ONE = -1
"""This stands for the constant among the parts of a sum."""


def ratio_limits(
    graph: Graph, term: Term, boxes: Sequence[Interval], known: Sequence[Interval]
) -> Interval:
    """Give an interval for a quotient in each box, which follows from its form alone."""
    above, below = term.operands
    divisor = graph.terms[below]
    if above in divisor.used and divisor.op in ("length", "abs"):
        return Interval.of(-1.0, 1.0)
    if divisor.op in ("total", "largest") and known[inner := divisor.operands[0]].low >= 0:
        if above == inner:
            return Interval.of(0.0, 1.0)
        dividend = graph.terms[above]
        if dividend.op == divisor.op == "total":
            weighted = graph.terms[dividend.operands[0]]
            if (
                weighted.op == "product"
                and inner in weighted.operands
                and weighted.length == graph.terms[inner].length
            ):
                weights = known[sum(weighted.operands) - inner]
                return Interval.of(weights.low, weights.high)
    upper, lower = _parts(graph, above), _parts(graph, below)
    if not upper.keys() <= lower.keys() or not lower:
        return EVERYTHING
    parts = [
        (exactly(1) if place == _ONE else boxes[place]).scaled(w) for place, w in lower.items()
    ]
    positive = reduce(np.logical_and, (part.low >= 0 for part in parts))
    negative = reduce(np.logical_and, (part.high <= 0 for part in parts))
    ratios = [upper.get(place, Fraction(0)) / weight for place, weight in lower.items()]
    return Interval.between(min(ratios), max(ratios)).where(positive | negative, EVERYTHING)


@lru_cache(maxsize=1024)
def _parts(graph: Graph, place: int) -> dict[int, Fraction]:
    """Give a term as a weighted sum of others that are no sums."""
    weights = defaultdict[int, Fraction](Fraction, {place: Fraction(1)})
    while sums := [k for k in weights if k != _ONE and graph.terms[k].op == "sum"]:
        term, gain = graph.terms[max(sums)], weights.pop(max(sums))
        for operand, weight in zip((*term.operands, _ONE), term.numbers, strict=True):
            weights[operand] += gain * weight
    return {k: weight for k, weight in weights.items() if weight}
