"""The search for a target that is measured: an RMS error, or a loss of resolution.

A proved bound is far above an RMS error, so it serves only to find a start. From there the search
always drops the bit that saves most for the error that it adds. It then tries the result on
signals that it has not seen. Any on which that fails join the search, which goes back to
the last core that meets them too.
"""

import heapq
import math
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from beamdsp.host.process import Progress
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.proof.bounds import Source
from beamdsp.models.sizing.search import Attempt, Outcome, narrowest
from beamdsp.study.errors import is_flag
from beamdsp.study.minimize import Search, key_of
from beamdsp.study.point import Point, Study
from beamdsp.study.probes import Probe, Probes, Reading, Target
from beamdsp.study.slow import slow_fields
from beamdsp.study.trace import FEWEST_RESULTS

# Each round may use this part of the error that is allowed. The rest is for other signals.
_AIMS = (0.8, 0.7, 0.55, 0.35, 0.1)
# The free widths of the most accurate core are proved to add 2^-6 LSB at most.
_FINEST = -6
_BOUND_OVER_RMS = 1 << 10
_LEAST_SAVING, _LEAST_LOAD = 0.5, 1e-3


@dataclass(frozen=True)
class Found:
    chain: Chain
    met: bool
    target: Target
    """Its ranges are filled in."""
    check: Point
    """This says how the result was checked, as `widths.json` does."""
    figures: tuple[Point, Point]
    """The design as given and the result have these on the signals of that check."""


class MeasuredSearch(Search):
    def __init__(self, study: Study, target: Target, progress: Progress) -> None:
        super().__init__(study, target.max_error, progress)
        self.given, self.measured = study.design.chain, study.fields
        self._readings: dict[tuple[Probe, object], dict[str, Reading]] = {}
        self._rung = cache(self._sized_for_rung)
        self._aim = _AIMS[0]
        self._trail: list[Outcome] = []
        """These are the ever cheaper cores that the search has passed."""
        progress("making signals", 0, 1)
        guess = self.attempts(self.given, {})({})
        self._stated = {
            field: sum(e for s, e in word.bounds.budget.items() if s not in guess.widths)
            for field, word in guess.chain.words.items()
        }
        self.finest = narrowest(self.attempts(self.given, self._bounds(_FINEST))).chain
        self.supply = Probes(study, self.finest, target)
        self.probes = self.supply.for_the_search()
        self.measured = tuple(f for f in study.fields if any(f in p.fields for p in self.probes))
        if not self.measured:
            raise InputError(
                f"no signal gives {FEWEST_RESULTS} results of {', '.join(study.fields)} that can "
                "be measured: a number, within the bound's conditions. Give more --samples, "
                "higher --levels, or --max-error alone"
            )

    def find(self) -> Found:
        rounds = 0
        for aim in _AIMS:
            self._aim, rounds = aim, rounds + 1
            cheapest = self._cheapest()
            chain, failed = cheapest or self.finest, list[Probe]()
            given, own = list[dict[str, Reading]](), list[dict[str, Reading]]()
            for probe in self.supply.unseen():
                self.progress("checking on other signals", len(own), len(own) + 1)
                given.append(probe.read(self.given))
                own.append(readings := probe.read(chain))
                failed += [probe] * any(reading.load > 1 for reading in readings.values())
            if not (cheapest and failed):
                break
            self.probes[:0] = failed
        numbers = [field for field in self.study.fields if not is_flag(chain.words[field])]
        slow = slow_fields(chain, self.probes[0].repeats)
        check = {
            "signals": len(own),
            "rounds": rounds,
            "of_a_file": not self.study.record.beam,
            "signals_left_out": sum(not readings.keys() >= {*self.measured} for readings in own),
            "without_averaging": [field for field in slow if field in self.measured],
            "unmeasured": [field for field in numbers if field not in self.measured],
        }
        met = bool(cheapest) and not failed
        return Found(chain, met, self.supply.target, check, (_worst(given), _worst(own)))

    def _bounds(self, rung: int) -> dict[str, Fraction]:
        """Give each measured field a bound of 2^rung LSB more than the stated widths leave."""
        bounds = self.proved_targets()
        for field in self.measured:
            own = self._stated[field] + self.given.words[field].format.lsb * Fraction(2) ** rung
            bounds[field] = min(own, bounds.get(field, own))
        return bounds

    def _sized_for_rung(self, rung: int, *, restructured: bool = False) -> Outcome | None:
        try:
            like = self.structures_for(self._bounds(rung)) if restructured else self.given
            return narrowest(self.attempts(like, self._bounds(rung)))
        except InputError:  # an error this large may leave no proof
            return None

    def _cheapest(self) -> Chain | None:
        while self._trail and not self._is_good(self._trail[-1]):
            self._trail.pop()
        if not (self._trail or self._start()):  # then nothing can be kept for other signals
            self._aim = 1
            if not self._start():
                return None
        best = self._descended(self._trail[-1])
        given = Outcome(self.given, {}, [])
        saves_nothing = self.cost(given) <= self.cost(best) and self._is_good(given)
        return self.given if saves_nothing else best.chain

    def _start(self) -> bool:
        """Begin the trail with widths that were derived for a bound, if any are good."""
        rungs = range(_FINEST, self._coarsest_rung() + 1)
        good = bisect_left(rungs, True, key=lambda rung: not self._is_good(self._rung(rung)))
        if not good:
            return False
        # One rung finer leaves some error to give to the bits that save most.
        finer = (self._rung(rungs[max(good - 2, 0)], restructured=r) for r in (False, True))
        starts = [*filter(self._is_good, finer)] or [self._rung(rungs[good - 1])]
        self._trail.append(min(filter(None, starts), key=self.cost))
        return True

    def _coarsest_rung(self) -> int:
        target, sizes = self.supply.target, [1.0]
        for field, wanted in (item for probe in self.probes for item in probe.fields.items()):
            allowed = target.max_rms or (wanted.input_rms or 0) * (1 + (target.max_loss or 0))
            sizes.append(allowed / float(self.given.words[field].format.lsb))
        return math.ceil(math.log2(min(max(sizes), 2.0**100) * _BOUND_OVER_RMS))

    def _descended(self, best: Outcome) -> Outcome:
        """A bit's worth only falls as others go, so only the best so far needs a new trial."""
        attempt = self.attempts(best.chain, self._bounds(_FINEST))
        queue = [(-math.inf, source) for source in sorted(best.widths)]
        steps: dict[Source, tuple[float, Outcome] | None] = {}
        while queue:
            _, source = heapq.heappop(queue)
            if source not in steps:
                steps[source] = self._step(attempt, best, source)
            if not (step := steps[source]):
                continue
            worth, outcome = step
            if not queue or worth >= -queue[0][0]:
                best, steps = outcome, {}
                self._trail.append(best)
            heapq.heappush(queue, (-worth, source))
        return best

    def _step(
        self, attempt: Attempt, best: Outcome, source: Source
    ) -> tuple[float, Outcome] | None:
        """Narrow one width, and give what that saves for each part of the error that it uses."""
        if source not in best.widths:
            return None
        # A coefficient may round well, or have few digits, at a width far from its neighbours'.
        for bits in (1, 2, 3) if source.cause == "coefficients" else (1,):
            try:
                outcome = attempt(best.widths | {source: best.widths[source] - bits})
            except InputError:
                return None
            is_narrower = outcome.widths.get(source, -math.inf) < best.widths[source]
            if is_narrower and self._is_good(outcome) and self.cost(outcome) <= self.cost(best):
                saving = max(self.cost(best) - self.cost(outcome), _LEAST_SAVING)
                return saving / max(self._load(outcome) - self._load(best), _LEAST_LOAD), outcome
        return None

    def _is_good(self, outcome: Outcome | None) -> bool:
        if not (outcome and self.keeps_promises(outcome.chain) and self._is_safe(outcome.chain)):
            return False
        for probe in self.probes:
            if any(reading.load > self._aim for reading in self._read(probe, outcome).values()):
                self.probes.sort(key=lambda other: other is not probe)  # it may well fail again
                return False
        return True

    def _is_safe(self, chain: Chain) -> bool:
        """Tell whether it still has every bound, and is proved to overflow nowhere new."""
        own, stages = self.given.words, zip(chain.stages, self.given.stages, strict=True)
        return all(own[f].bounds.void or not w.bounds.void for f, w in chain.words.items()) and all(
            len(new.overflow_risks) <= len(old.overflow_risks) for new, old in stages
        )

    def _read(self, probe: Probe, outcome: Outcome) -> dict[str, Reading]:
        if (key := (probe, key_of(outcome))) not in self._readings:
            self._readings[key] = probe.read(outcome.chain)
        return self._readings[key]

    def _load(self, outcome: Outcome) -> float:
        readings = [self._read(probe, outcome) for probe in self.probes]
        return sum(max(r[field].load for r in readings if field in r) for field in self.measured)


def _worst(readings: list[dict[str, Reading]]) -> Point:
    every = [reading for each in readings for reading in each.values()]
    return {
        "unseen_rms_error": max((reading.rms_error for reading in every), default=None),
        "loss": max((r.loss for r in every if r.loss is not None), default=None),
    }
