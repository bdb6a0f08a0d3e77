"""The search for the narrowest free widths.

It widens the worst offenders until the bound is met, and then takes back every bit that it can.
Its guesses decide only how narrow the result is, never whether the bound holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.proof.bounds import Source
from beamdsp.models.sizing.prices import bit_prices

_MAX_WIDENINGS = 40
# Behind an exponential, a coarse guess makes errors look far larger than finer widths leave them.
_LONGEST_STEP = 128
# A width that has shown no error so far loses this many bits at once.
_BLIND_LEAP = 8
_NEGLIGIBLE_LOAD = 2.0**-9


@dataclass(frozen=True)
class Outcome:
    chain: Chain
    widths: dict[Source, int]
    loads: list[dict[Source, float]]
    """For each output field, the part of its allowance that each free width uses."""
    has_equal_prices: bool = False

    @property
    def fits(self) -> bool:
        return all(sum(load.values()) <= 1 for load in self.loads)

    def load(self, source: Source) -> float:
        return max(load.get(source, 0.0) for load in self.loads)

    @cached_property
    def prices(self) -> dict[Source, float]:
        if self.has_equal_prices:
            return dict.fromkeys(self.widths, 1.0)
        return bit_prices(self.chain, self.widths)


Attempt = Callable[[dict[Source, int]], Outcome]


def narrowest(attempt: Attempt) -> Outcome:
    best = attempt(_rebalanced(attempt({}), may_narrow=True))
    for _ in range(_MAX_WIDENINGS):
        if best.fits:
            return _taken_back(attempt, best)
        best = attempt(_rebalanced(best, may_narrow=False))
    raise InputError("no inner widths were found that bound the error; state them")


def _rebalanced(outcome: Outcome, *, may_narrow: bool) -> dict[Source, int]:
    """The widths at which each source's share of the allowance would go with its price."""
    prices, widths = outcome.prices, dict(outcome.widths)
    totals = [sum(prices[source] for source in load) for load in outcome.loads]
    for source in widths:
        pairs = zip(outcome.loads, totals, strict=True)
        if excess := max(load.get(source, 0) * total for load, total in pairs):
            change = math.ceil(math.log2(excess / prices[source]))
            # The search that derives registers must never change.
            change = change if outcome.has_equal_prices else min(change, _LONGEST_STEP)
            widths[source] += change if may_narrow else max(change, 0)
    return widths


def _taken_back(attempt: Attempt, best: Outcome) -> Outcome:
    settled, idle, wary = set[Source](), set[Source](), set[Source]()

    def drop(source: Source) -> int:
        if source in wary:
            return 1
        if load := best.load(source):
            return max(math.floor(math.log2(_NEGLIGIBLE_LOAD / load)), 1)
        return _BLIND_LEAP if source in idle else 1

    while drops := {source: drop(source) for source in _affordable(best, settled)}:
        while drops:
            tried = attempt(best.widths | {s: best.widths[s] - bits for s, bits in drops.items()})
            # Many bits at once must not use up what dearer widths could have had.
            failed = [s for s in drops if drops[s] > 1 and tried.load(s) > 8 * _NEGLIGIBLE_LOAD]
            if tried.fits and not failed:
                settled |= {s for s in drops if tried.widths.get(s, math.inf) >= best.widths[s]}
                idle |= {source for source in drops if not tried.load(source)}
                best = tried
                break
            for source in failed or _to_blame(best, tried, list(drops)):
                (wary if drops.pop(source) > 1 else settled).add(source)
    return best


def _to_blame(before: Outcome, after: Outcome, narrowed: list[Source]) -> list[Source]:
    """The fewest whose growth explains why `after` does not fit."""
    blamed: list[Source] = []
    for old, new in zip(before.loads, after.loads, strict=True):
        growth = {source: new.get(source, 0) - old.get(source, 0) for source in narrowed}
        excess = sum(new.values()) - 1 - sum(growth[source] for source in blamed)
        for source in sorted(narrowed, key=lambda s: -growth[s] / before.prices[s]):
            if excess > 0 and source not in blamed:
                blamed.append(source)
                excess -= growth[source]
                if growth[source] <= 0:  # its effect shows elsewhere, so try the rest without it
                    break
    return blamed


def _affordable(outcome: Outcome, settled: set[Source]) -> list[Source]:
    """Widths that could all lose a bit, if each one's error then doubles."""
    spare = [1 - sum(load.values()) for load in outcome.loads]
    batch = []
    for source in sorted(outcome.widths, key=lambda s: outcome.load(s) / outcome.prices[s]):
        left = [room - load.get(source, 0) for room, load in zip(spare, outcome.loads, strict=True)]
        if source not in settled and min(left) >= 0:
            batch.append(source)
            spare = left
    return batch
