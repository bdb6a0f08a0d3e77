"""Searches structures and inner widths together, for the cheapest chain that is accurate enough.

The structures are chosen as for 1 LSB, but for the error that is asked for. Then come the widths.
One more bit halves a width's share of the error, and has a price. The cheapest choice gives each
width a share in proportion to its price. The search starts there, and then trades single bits for
as long as the estimated cost falls. Every candidate is proved, or measured, in full.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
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
_WIDEST_TARGET = 1 << 12  # in units of --max-rms: a proved bound is far above an RMS error
Widths = dict[Source, int]


@dataclass
class Search:
    study: Study
    max_error: float | None
    max_rms: float | None
    progress: Progress
    costs: dict[tuple[object, ...], float] = field(default_factory=dict)

    def run(self) -> tuple[Chain, bool]:
        """The cheapest chain that meets the targets, or else the most accurate, and which it is."""
        targets = [self.max_error] if self.max_error else []
        if self.max_rms:
            ladder = (self.max_rms * _WIDEST_TARGET / 2**k for k in range(15))
            targets += [t for t in ladder if t < (self.max_error or math.inf)]
        for target in targets:
            attempt = self._attempts(self.study.design.chain, target)
            best = narrowest(attempt)
            if self._meets(best):
                restructured = self._attempts(self._structures_for(target), target)
                other = narrowest(restructured)
                if self._meets(other) and self._cost(other) < self._cost(best):
                    attempt, best = restructured, other
                return self._improved(attempt, best).chain, True
        return best.chain, False

    def _targets(self, target: float) -> dict[str, Fraction]:
        return dict.fromkeys(self.study.fields, Fraction(target))

    def _structures_for(self, target: float) -> Chain:
        design = self.study.design
        request = replace(design.request, pins={}, targets=self._targets(target))
        return sized_for(design.hardware, request)

    def _attempts(self, like: Chain, target: float) -> Attempt:
        """With the structures of that chain."""
        rate, stages = self.study.design.sample_rate, tuple(sized.stage for sized in like.stages)
        return Sizing(like.input, rate, stages, like.outputs, targets=self._targets(target)).attempt

    def _meets(self, outcome: Outcome) -> bool:
        output, own = outcome.chain.words, self.study.design.chain.words
        for name, word in output.items():
            if word.format != own[name].format:
                return False
            if name not in self.study.fields:
                if word.bounds.error > max(own[name].bounds.error, word.format.lsb):
                    return False
            elif self.max_error and (word.bounds.void or word.bounds.error > self.max_error):
                return False
        # A flag has no error of its own, so what counts is how near its limit it can be wrong.
        for sized in (sized for sized in outcome.chain.stages if sized.compared):
            given = self.study.design.chain.margins[sized.name] or 0
            if (outcome.chain.margins[sized.name] or 0) > max(given, sized.origin.unit.lsb):
                return False
        measured = self.max_rms and self.study.errors(outcome.chain)["rms_error"]
        return not self.max_rms or (measured is not None and measured <= self.max_rms)

    def _cost(self, outcome: Outcome) -> float:
        key = (*(s.stage.structure for s in outcome.chain.stages), *outcome.widths.items())
        if key not in self.costs:
            self.costs[key] = estimate(Core(outcome.chain, self.study.design.hardware)).cost
            self.progress("searching", len(self.costs), _MOST_ESTIMATES)
        return self.costs[key]

    def _improved(self, attempt: Attempt, best: Outcome) -> Outcome:
        prices = {}
        for source in best.widths:
            wider = attempt(best.widths | {source: best.widths[source] + 2})
            prices[source] = max(self._cost(wider) - self._cost(best), 1) / 2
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
                outcome if self._meets(outcome) and self._cost(outcome) < self._cost(best) else None
            )

        best = cheaper(_by_price(attempt, best, prices)) or best
        while better := next(
            filter(None, map(cheaper, _moves(best, prices, bool(self.max_rms)))), None
        ):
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


def _moves(best: Outcome, prices: dict[Source, float], measured: bool) -> Iterator[Widths]:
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
                if saves and (measured or max(after) <= 1.1):
                    yield widths | {dear: widths[dear] - 1, cheap: widths[cheap] + added}
