"""Chooses each stage's structure: each candidate is sized, proved and priced. The cheapest wins.

The search starts from the literal chain, makes all stages sparse, and then tries the other
structures one stage at a time, keeping each that helps.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.sizing.fitting import Price, SizingRequest, Target, in_time
from beamdsp.models.sizing.merging import mergeable_pairs, rates_into, with_structures
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.joint import gain_of, taps_needed
from beamdsp.models.stages.keys import Structure

# A structure must cost less than this share of the best so far. Estimates are no closer than that.
_WORTHWHILE = 0.98
# Beyond this, doubles do not hold the taps, and the cores take long to price.
_WIDEST_WORD = 48
_MOST_TAPS_TRIED = 96
_MOST_TRIALS = 12

Choice = dict[str, Structure]


@dataclass(frozen=True)
class _Candidate:
    choice: Choice
    chain: Chain
    late: set[str]
    price: Price | None

    @property
    def cost(self) -> float:
        return self.price.cost if self.price else math.inf


def size_for(target: Target, request: SizingRequest) -> Chain:
    settled, reasons = _settled(request)
    free = [stage for stage in request.stages if stage.name not in settled]
    literal: Choice = {stage.name: settled.get(stage.name, "literal") for stage in request.stages}
    chain, late = in_time(target, request, with_structures(request, literal))
    is_narrow = all(
        w.format.width <= _WIDEST_WORD for w in [*chain.words.values(), request.input.word]
    )
    price = target.price(chain) if free and is_narrow else None
    if price is None:
        reason = "its words are too wide, or its core too large, to try others; give structure"
        return replace(chain, reasons=reasons | {stage.name: reason for stage in free})
    search = _Search(target, request, _Candidate(literal, chain, late, price))
    search.run(free)
    reasons |= {stage.name: search.reason(stage.name) for stage in free}
    return replace(search.best.chain, reasons=reasons)


def _settled(request: SizingRequest) -> tuple[Choice, dict[str, str]]:
    """The stages whose structure is not to be chosen, and why."""
    settled, reasons = Choice(), dict[str, str]()
    has_registers = any(stage.sizes_registers for stage in request.stages)
    for stage in request.stages:
        if stage.name in request.pins:
            found = request.pins[stage.name].structure, "it is pinned"
        elif stage.structure:
            found = stage.structure, "the design says so"
        elif stage.tunable:
            found = "literal", "it is tunable"
        elif stage.states_its_inside:
            found = "literal", "it states an inner width, a form, a look-ahead or a rounding"
        elif has_registers:
            found = "literal", "the design has registers, whose formats must not change"
        elif len(stage.own_structures) == 1:
            found = "literal", "it has no other"
        else:
            continue
        settled[stage.name], reasons[stage.name] = found
    # A stage that asks to be merged takes the one before it along, or else the one after.
    for stage in (
        s for s in request.stages if s.structure == "merged" and s.name not in request.pins
    ):
        others = [a if b is stage else b for a, b in mergeable_pairs(request) if stage in (a, b)]
        able = [other for other in others if not other.structure and other.name not in request.pins]
        if able and not any(settled.get(other.name) == "merged" for other in others):
            settled[able[0].name], reasons[able[0].name] = "merged", f"stage {stage.name!r} says so"
    return settled, reasons


class _Search:
    def __init__(self, target: Target, request: SizingRequest, literal: _Candidate) -> None:
        self.target, self.request, self.literal, self.best = target, request, literal, literal
        self.verdicts: dict[str, dict[Structure, str]] = defaultdict(dict)
        """What came of each structure that was tried for each stage."""

    def run(self, free: Sequence[Stage]) -> None:
        self._try({stage.name: "sparse" for stage in free})
        for change in itertools.islice(self._changes(free), _MOST_TRIALS):
            self._try(change)

    def reason(self, name: str) -> str:
        verdicts, chosen = self.verdicts[name], self.best.choice[name]
        tried = "; ".join(f"{structure} {text}" for structure, text in verdicts.items())
        why = "it is the cheapest" if chosen != "literal" else "no other is notably cheaper"
        return f"{why}. Against the cost of the literal core: {tried}"

    def _changes(self, free: Sequence[Stage]) -> Iterator[Choice]:
        rates, lanes = rates_into(self.request), self.target.lanes
        sources = {sized.name: sized.source for sized in self.literal.chain.stages}
        bits = max(word.format.width for word in self.literal.chain.words.values()) + 2

        def is_short(*run: Stage) -> bool:
            return taps_needed(run, rates[run[0].name], bits) <= _MOST_TAPS_TRIED

        # The joint filter goes first: if it wins, its stages have no more to try.
        for first, second in mergeable_pairs(self.request):
            is_long_anyway = all("fir" not in stage.own_structures for stage in (first, second))
            if first in free and second in free and (is_long_anyway or is_short(first, second)):
                yield {first.name: "merged", second.name: "merged"}
        for stage in free:
            for structure in stage.own_structures[2:]:
                is_possible = (
                    self.best.choice[stage.name] != "merged"
                    and stage.is_worth_trying(structure, sources[stage.name], lanes[stage.name])
                    and (structure != "fir" or is_short(stage))
                    and (structure != "factored" or gain_of(stage, rates[stage.name]))
                )
                if is_possible:
                    yield {stage.name: structure}

    def _try(self, change: Choice) -> None:
        choice, depths = self.best.choice | change, self.best.chain.stages
        try:
            stages = with_structures(self.request, choice)
            # The look-ahead that was found is where the next search for it starts.
            stages = [
                stage.as_deep_as(sized.stage) for stage, sized in zip(stages, depths, strict=True)
            ]
            chain, late = in_time(self.target, self.request, stages)
        except InputError:
            verdict = "cannot be sized"
        else:
            verdict = self._judge(_Candidate(choice, chain, late, self.target.price(chain)))
        for name, structure in change.items():
            if self.verdicts[name].get(structure) is None or self.best.choice == choice:
                self.verdicts[name][structure] = verdict

    def _judge(self, new: _Candidate) -> str:
        if objection := _objection(new, self.literal, self.request.targets):
            return objection
        if new.late - self.best.late:
            return "is too slow for the clock"
        if new.late < self.best.late or new.cost < _WORTHWHILE * self.best.cost:
            self.best = new
        return f"{new.cost / (self.literal.cost or 1):.0%}"


def _objection(new: _Candidate, literal: _Candidate, targets: Mapping[str, Fraction]) -> str | None:
    """A user must see no change but in the cost and the last bit."""
    if not (new.price and literal.price):
        return "is too large"
    if new.price.pauses > literal.price.pauses:
        return "would pause the input"
    for name, word in new.chain.words.items():
        old = literal.chain.words[name]
        if word.format != old.format:
            return "would change an output's format"
        is_within = word.bounds.error <= targets.get(name, word.format.lsb * Fraction(999, 1000))
        if (word.bounds.void and not old.bounds.void) or not (
            is_within or word.bounds.error <= old.bounds.error
        ):
            return "has a larger bound"
    if _count(new.chain, _saturates) > _count(literal.chain, _saturates):
        return "may saturate"
    if _count(new.chain, _is_wide) and not _count(literal.chain, _is_wide):
        return "has words of more than 64 bits"
    return None


def _count(chain: Chain, test: Callable[[Step], bool]) -> int:
    return sum(map(test, chain.steps))


def _saturates(step: Step) -> bool:
    return bool(step.block.overflow_risks(step.source, step.result))


def _is_wide(step: Step) -> bool:
    """The models are far slower then."""
    return any(word.dtype is object for word in step.result.fields.values())
