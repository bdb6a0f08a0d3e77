"""The search for the narrowest free widths.

It widens the worst offenders until the bound is met, and then takes back every bit that it can.
Its guesses decide only how narrow the result is, never whether the bound holds.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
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
# To save DSP blocks, so much of an allowance may go to their operands. That costs all other
# widths two bits at most.
_MOST_LOAD_AT_PORTS = 0.75
# At a port, a table may be fitted so well that it gains this many bits.
_BITS_OF_LUCK = 5


@dataclass(frozen=True)
class Outcome:
    chain: Chain
    widths: dict[Source, int]
    loads: list[dict[Source, float]]
    """For each output field, the part of its allowance that each free width uses."""
    has_equal_prices: bool = False
    ports: dict[Source, list[int]] = field(default_factory=dict)
    """At each of these widths, one bit more takes another DSP block for each product."""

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
    best = _balanced(attempt, attempt({}))
    for _ in range(_MAX_WIDENINGS):
        if best.fits:
            return _taken_back(attempt, best)
        best = attempt(_rebalanced(best, may_narrow=False))
    raise InputError("no inner widths were found that bound the error; state them")


def filling_ports(attempt: Attempt, first: Outcome) -> dict[Source, int]:
    """Give the widths that are better off at a port of a DSP block than just beyond it."""
    balanced, found = _balanced(attempt, first), dict[Source, int]()
    for source in sorted(balanced.ports, key=lambda source: -balanced.prices[source]):
        width = balanced.widths[source]
        for port in balanced.ports[source]:
            if port < width and balanced.load(source) <= 2.0 ** (port - width + _BITS_OF_LUCK):
                held = found | {source: port}
                loads = attempt(balanced.widths | held).loads
                if all(sum(load.get(s, 0) for s in held) <= _MOST_LOAD_AT_PORTS for load in loads):
                    found = held
                    break
    return found


def _balanced(attempt: Attempt, first: Outcome) -> Outcome:
    outcome = attempt(_rebalanced(first, may_narrow=True))
    if outcome.has_equal_prices:
        return outcome
    # Behind a divisor, a first guess that is far too coarse makes some errors look far larger.
    widths = _rebalanced(outcome, may_narrow=True)
    is_close = all(bits - widths[source] <= 1 for source, bits in outcome.widths.items())
    return outcome if is_close else attempt(widths)


def _rebalanced(outcome: Outcome, *, may_narrow: bool) -> dict[Source, int]:
    """The widths at which each source's share of the allowance would go with its price."""
    prices, widths = outcome.prices, dict(outcome.widths)
    totals = [sum(prices[source] for source in load) for load in outcome.loads]
    for source in widths:
        pairs = zip(outcome.loads, totals, strict=True)
        if excess := max(load.get(source, 0) * total for load, total in pairs):
            change = math.ceil(math.log2(excess / prices[source]))
            # The search that derives registers must never change.
            if not outcome.has_equal_prices:
                change = min(change, _LONGEST_STEP) if change > 0 else -_safe(source, -change)
            widths[source] += change if may_narrow else max(change, 0)
    return widths


def _safe(source: Source, bits: int) -> int:
    """Give the drop that loses no more than so many bits. A CORDIC step can be worth two."""
    return (bits + 1) // 2 if source.cause == "steps" else bits


def _taken_back(attempt: Attempt, best: Outcome) -> Outcome:
    settled, idle, wary = set[Source](), set[Source](), set[Source]()

    def drop(source: Source, planned: int) -> int:
        if source in wary:
            return 1
        if not (load := best.load(source)):
            return _BLIND_LEAP if source in idle else 1
        if best.has_equal_prices:
            return max(math.floor(math.log2(_NEGLIGIBLE_LOAD / load)), 1)
        return _safe(source, max(planned - 1, 1))  # errors only about double with each bit

    while drops := {s: drop(s, bits) for s, bits in _affordable(best, settled).items()}:
        blind = [s for s in drops if drops[s] > 1 and (best.has_equal_prices or not best.load(s))]
        while drops:
            tried = attempt(best.widths | {s: best.widths[s] - bits for s, bits in drops.items()})
            # Many bits at once must not use up what dearer widths could have had.
            failed = [s for s in blind if s in drops and tried.load(s) > 8 * _NEGLIGIBLE_LOAD]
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


def _affordable(outcome: Outcome, settled: set[Source]) -> dict[Source, int]:
    """Give the bits that widths could lose together, if an error doubles with each.

    The next bit always comes from the width that saves most for the error that it adds.
    """
    spare = [1 - sum(load.values()) for load in outcome.loads]
    sources, planned = [s for s in outcome.widths if s not in settled], dict[Source, int]()
    queue = sorted((outcome.load(s) / outcome.prices[s], k, s) for k, s in enumerate(sources))
    while queue:
        cost, order, source = heapq.heappop(queue)
        bits = planned.get(source, 0)
        pairs = zip(spare, outcome.loads, strict=True)
        left = [room - math.ldexp(load.get(source, 0), bits) for room, load in pairs]
        if min(left) >= 0:
            planned[source], spare = bits + 1, left
            if cost and not outcome.has_equal_prices:
                heapq.heappush(queue, (2 * cost, order, source))
    return planned
