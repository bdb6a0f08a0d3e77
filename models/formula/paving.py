"""A paving divides the inputs' ranges into boxes, finely only where that tightens a bound.

Any paving gives a sound bound. This search decides only how close that is to the truth.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.intervals import UNBOUNDED

_PIECES = 4
_WIDEST_TRIED, _NARROWEST_TRIED = 6, 4


class Boxes(NamedTuple):
    """Each array has a row for each input, and a column for each box."""

    low: Array
    high: Array

    def chosen(self, which: Array) -> Boxes:
        return Boxes(self.low[:, which], self.high[:, which])

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.low.shape[1]


Measure = Callable[[Boxes], tuple[Array, Array]]
"""This gives upper bounds, with a row for each figure of interest, and which boxes are possible."""
Excess = Callable[[Array, Array], Array]
"""This tells how far bounds are from the largest figures that are known to be reached."""


def paved(
    boxes: Boxes, sides: Sequence[int], measure: Measure, excess: Excess, rounds: int, each: int
) -> Boxes:
    """Divide `each` of the worst boxes in every round, along the one of `sides` that helps most."""
    figures, possible = measure(boxes)
    boxes, figures = boxes.chosen(possible), figures[:, possible]
    whole = np.maximum(
        boxes.high.max(axis=1, initial=-np.inf) - boxes.low.min(axis=1, initial=np.inf), 1e-300
    )
    reached, new = np.full(len(figures), -UNBOUNDED), boxes
    for _ in range(rounds if sides and len(figures) else 0):
        if new.count:
            at_centres, is_met = measure(_centres(new, sides))
            reached = np.maximum(reached, at_centres[:, is_met].max(axis=1, initial=-UNBOUNDED))
        scores = excess(figures, reached)
        worst = np.argsort(-scores, kind="stable")[:each]
        if not len(worst := worst[scores[worst] > 0]):
            break
        old = boxes.chosen(worst)
        widths = ((old.high - old.low) / whole[:, None])[list(sides)]
        order = np.argsort(-widths, axis=0, kind="stable")
        # The narrowest sides are those that have helped so far, and they may well again.
        order = np.vstack([order[:_WIDEST_TRIED], order[_WIDEST_TRIED:][-_NARROWEST_TRIED:]])
        trials = _pieces(old, np.array(sides)[order])
        found, possible = measure(trials)
        left = np.where(possible, excess(found, reached), 0).reshape(
            len(order), len(worst), _PIECES
        )
        # Of the sides that help about as much, the first is the widest.
        best = (left.sum(axis=2) <= left.sum(axis=2).min(axis=0) * 1.02).argmax(axis=0)
        taken = np.arange(trials.count).reshape(left.shape)[best, np.arange(len(worst))].ravel()
        taken, kept = taken[possible[taken]], np.delete(np.arange(boxes.count), worst)
        new = trials.chosen(taken)
        boxes = Boxes(*map(np.hstack, zip(boxes.chosen(kept), new, strict=True)))
        figures = np.hstack([figures[:, kept], found[:, taken]])
    return boxes


def _centres(boxes: Boxes, sides: Sequence[int]) -> Boxes:
    low, high = boxes.low.copy(), boxes.high.copy()
    low[list(sides)] = high[list(sides)] = ((boxes.low + boxes.high) / 2)[list(sides)]
    return Boxes(low, high)


def _pieces(boxes: Boxes, sides: Array) -> Boxes:
    """Cut each box along each side in its column of `sides`. The pieces share their faces."""
    own = np.tile(np.arange(boxes.count), len(sides)).repeat(_PIECES)
    side, piece = sides.ravel().repeat(_PIECES), np.arange(len(own)) % _PIECES
    (low, high), place = boxes.chosen(own), np.arange(len(own))
    first, last = low[side, place], high[side, place]

    def cut(k: Array) -> Array:
        return np.where(k == _PIECES, last, np.minimum(first + (last - first) * k / _PIECES, last))

    low[side, place], high[side, place] = cut(piece), cut(piece + 1)
    return Boxes(low, high)
