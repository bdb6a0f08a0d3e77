"""Searches structures and inner widths together, for the cheapest chain that is accurate enough.

The structures are chosen as for 1 LSB, but for the error that is asked for. Then come the widths.
One more bit halves a width's share of the error, and has a price. The cheapest choice gives each
width a share in proportion to its price. The search starts there, and then trades single bits for
as long as the estimated cost falls. Every candidate is proved in full.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from beamdsp.gateware.core import Core
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.target import sized_for
from beamdsp.host.process import Progress
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.proof.bounds import Source
from beamdsp.models.sizing.search import Attempt, Outcome, narrowest
from beamdsp.models.sizing.widths import Sizing
from beamdsp.study.point import Study

_MOST_ESTIMATES = 150
Widths = dict[Source, int]


def key_of(outcome: Outcome) -> tuple[object, ...]:
    """Give what tells the cores of one design apart."""
    return (*(s.stage.structure for s in outcome.chain.stages), *outcome.widths.items())


class Search:
    def __init__(self, study: Study, max_error: float | None, progress: Progress) -> None:
        self.study, self.max_error, self.progress = study, max_error, progress
        self.measured: tuple[str, ...] = ()
        """These fields have a measured target, so their bounds may grow."""
        self.costs: dict[tuple[object, ...], float] = {}

    def run(self) -> tuple[Chain, bool]:
        """Give the cheapest chain that meets the bound, or else the most accurate, and which."""
        targets = self.proved_targets()
        attempt = self.attempts(self.study.design.chain, targets)
        best = narrowest(attempt)
        if not self.keeps_promises(best.chain):
            return best.chain, False
        restructured = self.attempts(self.structures_for(targets), targets)
        other = narrowest(restructured)
        if self.keeps_promises(other.chain) and self.cost(other) < self.cost(best):
            attempt, best = restructured, other
        return self._improved(attempt, best).chain, True

    def proved_targets(self) -> dict[str, Fraction]:
        return dict.fromkeys(self.study.fields, Fraction(self.max_error)) if self.max_error else {}

    def structures_for(self, targets: Mapping[str, Fraction]) -> Chain:
        design = self.study.design
        return sized_for(design.hardware, replace(design.request, pins={}, targets=targets))

    def attempts(self, like: Chain, targets: Mapping[str, Fraction]) -> Attempt:
        """Give the way to try widths with the structures of that chain."""
        rate, stages = self.study.design.sample_rate, tuple(sized.stage for sized in like.stages)
        return Sizing(like.input, rate, stages, like.outputs, targets=targets).attempt

    def keeps_promises(self, chain: Chain) -> bool:
        """Tell whether it has the design's ports, and each bound is kept or meets the target."""
        given = self.study.design.chain
        for name, word in chain.words.items():
            if word.format != given.words[name].format:
                return False
            if self.max_error and name in self.study.fields:
                if word.bounds.void or word.bounds.error > self.max_error:
                    return False
            elif name not in self.measured and word.bounds.error > max(
                given.words[name].bounds.error, word.format.lsb
            ):
                return False
        # A flag has no error of its own, so what counts is how near its limit it can be wrong.
        return all(
            (sized.margin or 0) <= max(given.margins[sized.name] or 0, sized.origin.unit.lsb)
            for sized in chain.stages
            if sized.compared
        )

    def cost(self, outcome: Outcome) -> float:
        if (key := key_of(outcome)) not in self.costs:
            self.costs[key] = estimate(Core(outcome.chain, self.study.design.hardware)).cost
            self.progress("searching", len(self.costs), max(len(self.costs) + 1, _MOST_ESTIMATES))
        return self.costs[key]

    def _improved(self, attempt: Attempt, best: Outcome) -> Outcome:
        prices = {}
        for source in best.widths:
            wider = attempt(best.widths | {source: best.widths[source] + 2})
            prices[source] = max(self.cost(wider) - self.cost(best), 1) / 2
        tried: set[tuple[tuple[Source, int], ...]] = set()

        def cheaper(widths: Widths) -> Outcome | None:
            if (key := tuple(widths.items())) in tried or len(self.costs) >= _MOST_ESTIMATES:
                return None
            tried.add(key)
            try:
                outcome = attempt(widths)
            except InputError:
                return None
            return (
                outcome
                if self.keeps_promises(outcome.chain) and self.cost(outcome) < self.cost(best)
                else None
            )

        best = cheaper(_by_price(attempt, best, prices)) or best
        while better := next(filter(None, map(cheaper, _moves(best, prices))), None):
            best = better
        return best


def _by_price(attempt: Attempt, start: Outcome, prices: dict[Source, float]) -> Widths:
    """Each share in proportion to its price, and then the cheapest bits added until it fits."""
    widths, total = dict(start.widths), sum(prices.values())
    for source in widths:
        if load := start.load(source):
            widths[source] += math.floor(math.log2(load * total / prices[source]))
    for _ in range(4 * len(widths)):
        outcome = attempt(widths)
        if outcome.fits:
            break
        worst = max(outcome.loads, key=lambda load: sum(load.values()))
        widths = dict(outcome.widths)
        widths[max(worst, key=lambda source: worst[source] / prices.get(source, 1))] += 1
    return widths


def _moves(best: Outcome, prices: dict[Source, float]) -> Iterator[Widths]:
    """The dearest widths first: narrower by themselves, then paid for with bits of another."""
    widths = best.widths
    order = sorted(widths, key=lambda source: -prices.get(source, 0))
    for source in order:
        # A coefficient may round well, or have few digits, at a width far from its neighbours'.
        for change in (-3, -2, -1, 1) if source.cause == "coefficients" else (-1,):
            yield widths | {source: widths[source] + change}
    for dear in order:
        for cheap in reversed(order):
            for added in (1, 2):
                saves = prices.get(dear, 0) > added * prices.get(cheap, 0) / 2 and cheap != dear
                after = (
                    sum(load.values()) + load.get(dear, 0) - load.get(cheap, 0) * (1 - 2.0**-added)
                    for load in best.loads
                )
                if saves and max(after) <= 1.1:
                    yield widths | {dear: widths[dear] - 1, cheap: widths[cheap] + added}
