"""Chooses each stage's structure: each candidate is sized, proved and priced. The cheapest wins.

The search starts from the literal chain, makes all stages sparse, and then tries the other
structures, keeping each that helps.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.sizing.candidates import Candidate, Choice, objection
from beamdsp.models.sizing.changes import Changes, joined
from beamdsp.models.sizing.fitting import SizingRequest, Target, in_time
from beamdsp.models.sizing.held import Held, tied_to_registers
from beamdsp.models.sizing.merging import mergeable_pairs, with_structures
from beamdsp.models.sizing.truncation import adds_offset, truncatable, truncating
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.keys import Role, Structure
from beamdsp.models.stages.recursive import RecursiveStage

# A structure must cost less than this share of the best so far. Estimates are no closer than that.
_WORTHWHILE = 0.98
# Truncated products make the models and the ports slower, so they must save more.
_WORTH_TRUNCATING = 0.95
# Beyond this, doubles do not hold the taps, and the cores take long to price.
_WIDEST_WORD = 48
_MOST_TRIALS = 12


def size_for(target: Target, request: SizingRequest) -> Chain:
    if tied := tied_to_registers(request.stages):
        return _around_registers(target, request, tied)
    return _cheapest(request, _literal(target, request))


def literal_for(target: Target, request: SizingRequest) -> Chain:
    """Size a chain in which every stage that leaves its structure open is literal, to be quick."""
    settled, _ = settled_structures(request)
    reasons = {s.name: "max_latency needs that" for s in request.stages if s.name not in settled}
    stages = (
        stage.model_copy(update={"structure": "literal"}) if stage.name in reasons else stage
        for stage in request.stages
    )
    chain = size_for(target, replace(request, stages=tuple(stages)))
    return replace(chain, reasons={**chain.reasons, **reasons})


def _around_registers(target: Target, request: SizingRequest, tied: set[str]) -> Chain:
    """Derive the registers from the literal chain, and then size all else around them.

    The stages that are not `tied` to a register are sized as a design of their own.
    """
    choice = _literal_choice(request)
    first = replace(request, derives_registers=True)
    outcome, late = in_time(target, first, with_structures(request, choice))
    sized, reasons = {each.name: each for each in outcome.chain.stages}, dict[str, str]()
    for names in filter(None, (tied, sized.keys() - tied)):
        part = request.only(names)
        chain = part.chain_of([sized[stage.name] for stage in part.stages])
        start = Candidate(target, _literal_choice(part), chain, late & names)
        if any(not (stage.tunable or stage.name in part.pins) for stage in part.stages):
            part = replace(part, held=Held.of(chain, outcome.widths))
            with suppress(InputError):
                own = _literal(target, part)
                is_welcome = names != tied or own.cost() < start.cost()
                if is_welcome and not (own.late - start.late or objection(own, start, part)):
                    start = own
        best = _cheapest(part, start)
        sized |= {each.name: each for each in best.stages}
        reasons |= best.reasons
    return replace(request.chain_of([*sized.values()]), reasons=reasons)


def _literal_choice(request: SizingRequest) -> Choice:
    settled, _ = settled_structures(request)
    return {stage.name: settled.get(stage.name, "literal") for stage in request.stages}


def _literal(target: Target, request: SizingRequest) -> Candidate:
    choice = _literal_choice(request)
    outcome, late = in_time(target, request, with_structures(request, choice))
    return Candidate(target, choice, outcome.chain, late)


def _cheapest(request: SizingRequest, literal: Candidate) -> Chain:
    settled, reasons = settled_structures(request)
    free = [stage for stage in request.stages if stage.name not in settled]
    words = [*literal.chain.words.values(), request.input.word]
    if not (free and all(word.format.width <= _WIDEST_WORD for word in words) and literal.price):
        reason = "its words are too wide, or its core too large, to try others; give structure"
        return replace(literal.chain, reasons=reasons | {stage.name: reason for stage in free})
    search = _Search(request, literal)
    search.run(free)
    reasons |= {stage.name: search.reason(stage.name) for stage in free}
    return replace(search.best.chain, reasons=reasons)


def settled_structures(request: SizingRequest) -> tuple[Choice, dict[str, str]]:
    """Give the stages whose structure is not to be chosen, and why."""
    settled, reasons = Choice(), dict[str, str]()
    for stage in request.stages:
        if stage.name in request.pins:
            found = request.pins[stage.name].structure, "it is pinned"
        elif stage.structure:
            found = stage.structure, "the design says so"
        elif stage.tunable:
            found = "literal", "it is tunable"
        elif _states_its_inside(stage):
            found = "literal", "it states an inner width, a form, a look-ahead or a rounding"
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


def _states_its_inside(stage: Stage) -> bool:
    """Tell whether the keys of `stage` speak of the literal structure's own parts."""
    is_named = stage.stated(Role.LAYOUT) or "rounding" in stage.model_fields_set
    return bool(is_named or stage.coefficient_bits or stage.state_bits)


class _Search:
    def __init__(self, request: SizingRequest, literal: Candidate) -> None:
        self.target, self.request = literal.target, request
        self.literal = self.best = literal
        self.verdicts: dict[str, dict[str, str]] = defaultdict(dict)
        """This says what came of each structure that was tried for each stage."""
        self.trials_left = _MOST_TRIALS + 1
        self.truncated: Collection[str] = ()

    def run(self, free: Sequence[Stage]) -> None:
        self._try({stage.name: "sparse" for stage in free})
        for trial in Changes(self.request, self.literal.chain, free).trials(self.target.lanes):
            # A stage that has been merged has no more to try.
            merged = {name for name, chosen in self.best.choice.items() if chosen == "merged"}
            self._try_together([c for c in trial if len(c) > 1 or not merged & c.keys()])
        if names := truncatable(self.best.chain, free, self.target.busy):
            self._try_truncating(names)

    def reason(self, name: str) -> str:
        verdicts, chosen = self.verdicts[name], self.best.choice[name]
        tried = "; ".join(f"{structure} {text}" for structure, text in verdicts.items())
        why = "it is the cheapest" if chosen != "literal" else "no other is notably cheaper"
        if name in self.truncated:
            why = "with truncated products it is the cheapest"
        return f"{why}. Against the cost of the literal core: {tried}"

    def _try_truncating(self, names: Collection[str]) -> None:
        """Try the best structures so far with truncated products in these stages."""
        stages = [
            truncating(sized.stage) if sized.name in names else sized.stage
            for sized in self.best.chain.stages
        ]
        choice = {stage.name: stage.structure or "literal" for stage in stages}
        before = self.best
        verdict, new = self._sized(choice, lambda: stages, _WORTH_TRUNCATING)
        if new and adds_offset(new.chain, before.chain):
            verdict, self.best = "has a larger offset", before
        self.truncated = () if self.best is before else names
        for name in names:
            self.verdicts[name]["truncated"] = verdict

    def _try_together(self, together: Sequence[Choice], *, may_halve: bool = True) -> None:
        """Try all these changes at once, and then those that helped their own stages."""
        if not (together and self.trials_left):
            return
        before, new = self.best, self._try(joined(together))
        if len(together) == 1:
            return
        if new:
            helpful = [change for change in together if _helps(new, before, change)]
            saved = sum(before.cost(change) - new.cost(change) for change in helpful)
            is_promising = before.cost() - saved < _WORTHWHILE * self.best.cost()
            if is_promising and len(helpful) < len(together):
                self._try(joined(helpful), before)
        elif may_halve:  # one of them may have spoilt it for all
            middle = len(together) // 2
            for half in (together[:middle], together[middle:]):
                self._try_together(half, may_halve=False)

    def _try(self, change: Choice, base: Candidate | None = None) -> Candidate | None:
        """Try this change to `base`, or to the best. Give the result, unless it is refused."""
        base, self.trials_left = base or self.best, max(self.trials_left - 1, 0)
        choice = base.choice | change

        def stages() -> list[Stage]:
            # The look-ahead that was found is where the next search for it starts.
            pairs = zip(with_structures(self.request, choice), base.chain.stages, strict=True)
            return [_as_deep_as(s, sized.stage, self.target.lanes[s.name]) for s, sized in pairs]

        verdict, new = self._sized(choice, stages, _WORTHWHILE)
        for name, structure in change.items():
            if self.verdicts[name].get(structure) is None or self.best.choice == choice:
                self.verdicts[name][structure] = verdict
        return new

    def _sized(
        self, choice: Choice, stages: Callable[[], list[Stage]], share: float
    ) -> tuple[str, Candidate | None]:
        """Give the verdict on these stages, which are the best if they cost less than `share`."""
        try:
            outcome, late = in_time(self.target, self.request, stages())
        except InputError:
            return "cannot be sized", None
        new = Candidate(self.target, choice, outcome.chain, late)
        refusal = objection(new, self.literal, self.request) if new.price else "is too large"
        return (refusal, None) if refusal else (self._judge(new, share), new)

    def _judge(self, new: Candidate, share: float) -> str:
        if new.late - self.best.late:
            return "is too slow for the clock"
        if new.late < self.best.late or new.cost() < share * self.best.cost():
            self.best = new
        return f"{new.cost() / (self.literal.cost() or 1):.0%}"


def _as_deep_as(stage: Stage, other: Stage, lanes: int) -> Stage:
    """Give `stage` the look-ahead of `other`. A sparse loop is shorter, so it tries half that."""
    if not (isinstance(stage, RecursiveStage) and isinstance(other, RecursiveStage)):
        return stage
    depth = other.lookahead or lanes
    is_shorter = other.is_literal and stage.structure == "sparse" and not stage.lookahead
    return stage.model_copy(update={"lookahead": max(depth // 2, lanes) if is_shorter else depth})


def _helps(new: Candidate, old: Candidate, change: Mapping[str, Structure]) -> bool:
    is_in_time = not (new.late - old.late) & change.keys()
    return is_in_time and new.cost(change) < old.cost(change)
