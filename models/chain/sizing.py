"""Chooses the free widths of a chain, so that its proved error stays below 1 LSB.

Every trial is a complete proof, which also says how much of the bound each width causes. The
search widens the worst offenders until the bound is met, then takes back every bit that it can.
Its guesses decide only how narrow the result is, never whether the bound holds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from beamdsp.models.chain.chain import MARKER, Chain
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.layout import lay_out
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import magnitude_bits
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.builder import Trial

# The bound stays this far below 1 LSB, so that it still reads as below 1 when it is printed.
_TARGET = Fraction(995, 1000)
_LEAST_ROOM = Fraction(1, 64)
_MAX_WIDENINGS = 40
_BLIND_LEAP = 8
# Filters are designed to more bits, until what remains is this small a part of an LSB.
_NEGLIGIBLE = Fraction(1, 2**30)
_MOST_DESIGN_BITS = 4096


@dataclass(frozen=True)
class Outcome:
    chain: Chain
    widths: dict[Source, int]
    loads: list[dict[Source, Fraction]]
    """For each output field, the part of its allowance that each free width uses."""

    @property
    def fits(self) -> bool:
        return all(sum(load.values()) <= 1 for load in self.loads)

    def load(self, source: Source) -> Fraction:
        return max(load.get(source, Fraction(0)) for load in self.loads)


Attempt = Callable[[dict[Source, int]], Outcome]


@dataclass(frozen=True)
class Sizing:
    """A chain whose free widths are to be chosen. `targets` are errors to meet, not 1 LSB."""

    input: Input
    rate: Fraction
    stages: tuple[Stage, ...]
    outputs: Mapping[str, str]
    pins: Mapping[str, Pin] = field(default_factory=dict)
    targets: Mapping[str, Fraction] = field(default_factory=dict)
    rounds_twice: bool = False
    least_design_bits: int = DESIGN_BITS

    def attempt(self, widths: dict[Source, int]) -> Outcome:
        """Proves a choice of widths."""
        bits, first = self._start
        return self._attempt(widths, bits) if widths else first

    @cached_property
    def _start(self) -> tuple[int, Outcome]:
        """The bits to design filters to, and the outcome of guessing every width."""
        _check_marker(self.input, self.stages)
        bits = self.least_design_bits
        outcome = self._attempt({}, bits)
        while bits < _MOST_DESIGN_BITS and _design_error(outcome.chain) > _NEGLIGIBLE:
            finer = self._attempt({}, 2 * bits)
            if _design_error(finer.chain) > _design_error(outcome.chain) / 2:
                break  # the error is that of pinned coefficients
            bits, outcome = 2 * bits, finer
        return bits, outcome

    def _attempt(self, widths: dict[Source, int], design_bits: int) -> Outcome:
        trial = Trial(widths, self.input.format.width + 8, design_bits, self.rounds_twice)
        sized = lay_out(self.input, self.rate, self.stages, self.pins, trial, self.outputs.values())
        retry = _Retry(self.input, self.rate, self.stages, self.outputs, self.pins)
        chain = Chain(self.input, sized, self.outputs, retry)
        return Outcome(chain, trial.used, _loads(chain, trial.used, self.targets))


@dataclass(frozen=True)
class _Retry:
    input: Input
    rate: Fraction
    stages: tuple[Stage, ...]
    outputs: Mapping[str, str]
    pins: Mapping[str, Pin]

    def __call__(self, name: str, keys: dict[str, Any]) -> tuple[SizedStage, ...]:
        """The stages with other keys in one. It loses its pins, and so do those after it."""
        place = [stage.name for stage in self.stages].index(name)
        stages = list(self.stages)
        stages[place] = stages[place].model_copy(update=keys)
        kept = {s.name: self.pins[s.name] for s in stages[:place] if s.name in self.pins}
        return size_chain(self.input, self.rate, stages, self.outputs, kept).stages


def size_chain(
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    outputs: Mapping[str, str],
    pins: Mapping[str, Pin],
) -> Chain:
    """The bit-true chain. Stages named in `pins` keep the blocks given there."""
    sizing = Sizing(input, rate, tuple(stages), outputs, pins)
    chain = narrowest(sizing.attempt).chain
    if not (pins or _keeps_promise(chain)) and _design_error(chain) > _LEAST_ROOM:
        # Behind a root, the guessed widths' own errors hide that of the design.
        sizing = replace(sizing, least_design_bits=_MOST_DESIGN_BITS)
        chain = narrowest(sizing.attempt).chain
    ends = (sized for sized in chain.stages if sized.name in outputs.values())
    if _keeps_promise(chain) or not any(map(_may_round_twice, ends)):
        return chain
    # Truncation alone takes all but the whole LSB, and leaves no room for any other error.
    other = narrowest(replace(sizing, rounds_twice=True).attempt).chain
    return other if _keeps_promise(other) else chain


def _promised(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    """What must stay within an LSB, and that LSB: the outputs, and what is held against a limit."""
    found = {name: (word.bounds, word.format.lsb) for name, word in chain.words.items()}
    for sized in chain.stages:
        if sized.stage.decides:
            found[f"margin of {sized.name}"] = sized.source.words[0].bounds, sized.origin.unit.lsb
    return found


def _keeps_promise(chain: Chain) -> bool:
    return all(word.bounds.error < word.format.lsb for word in chain.words.values())


def _may_round_twice(last: SizedStage) -> bool:
    stage = last.stage
    is_fixed = last.is_pinned or stage.tunable or stage.coefficient_bits or stage.state_bits
    return stage.rounding in ("floor", "zero") and not (is_fixed or last.hazards)


def _design_error(chain: Chain) -> Fraction:
    """In LSBs of the output."""
    return max(
        sum(
            (error for source, error in bounds.budget.items() if source.cause == "design"),
            Fraction(0),
        )
        / lsb
        for bounds, lsb in _promised(chain).values()
    )


def narrowest(attempt: Attempt) -> Outcome:
    best = attempt(_rebalanced(attempt({}), may_narrow=True))
    for _ in range(_MAX_WIDENINGS):
        if best.fits:
            break
        best = attempt(_rebalanced(best, may_narrow=False))
    else:
        raise InputError("no inner widths were found that bound the error; state them")

    settled: set[Source] = set()
    leaping, one_by_one = set(best.widths), False
    while batch := _affordable(best, settled)[: 1 if one_by_one else None]:
        if one_by_one and batch[0] in leaping:
            if leapt := _leapt(attempt, best, batch[0]):
                best = leapt
                continue
            leaping.remove(batch[0])
        drops = {source: 1 if one_by_one else _drop(best.load(source)) for source in batch}
        narrower = attempt(best.widths | {s: best.widths[s] - drop for s, drop in drops.items()})
        moved = {s for s in batch if narrower.widths.get(s, 0) < best.widths[s]}
        if narrower.fits:
            best = narrower
            settled |= set(batch) - moved
        elif list(drops.values()) == [1]:
            settled |= set(batch)
        else:
            one_by_one = True
    return best


def _leapt(attempt: Attempt, best: Outcome, source: Source) -> Outcome | None:
    """With many bits less for one width, if its error is still too small to matter then."""
    load = best.load(source)
    if (drop := _drop(load) if load else _BLIND_LEAP) == 1:
        return None
    narrower = attempt(best.widths | {source: best.widths[source] - drop})
    has_moved = narrower.widths.get(source, 0) < best.widths[source]
    return narrower if has_moved and narrower.fits and narrower.load(source) < 2**-12 else None


def _drop(load: Fraction) -> int:
    """A width whose error is far too small to matter loses many bits at once."""
    return max(-magnitude_bits(load * 2**16), 1)


def _check_marker(input: Input, stages: Sequence[Stage]) -> None:
    for stage in stages:
        if not stage.reads_marker:
            continue
        if MARKER in input.fields:
            raise InputError(f"[input]: the name {MARKER!r} is taken by the trigger; rename it")
        for earlier in upstream(stages)[stage.name][:-1]:
            if (
                (earlier.rate_change or 0) < 1
                or earlier.first_result
                or (earlier.kind == "cic" and earlier.tunable)
            ):
                raise InputError(
                    f"stage {stage.name!r}: its markers come with the input samples, and stage "
                    f"{earlier.name!r} drops most of those; use a periodic or a threshold window"
                )


def _loads(
    chain: Chain, free: Mapping[Source, int], targets: Mapping[str, Fraction]
) -> list[dict[Source, Fraction]]:
    loads = []
    for name, (bounds, lsb) in _promised(chain).items():
        shares = {source: error / lsb for source, error in bounds.budget.items()}
        stated = sum((share for source, share in shares.items() if source not in free), Fraction(0))
        # Where stated widths leave no room below the target, the free ones add a little to them.
        allowance = _TARGET - stated if stated <= _TARGET - _LEAST_ROOM else stated / 16
        if name in targets:
            allowance = targets[name] / lsb - stated
            allowance = allowance if allowance > 0 else stated / 1024
        loads.append({source: shares[source] / allowance for source in shares if source in free})
    return loads


def _rebalanced(outcome: Outcome, *, may_narrow: bool) -> dict[Source, int]:
    """The widths at which every source would use an equal share of the allowance."""
    sources = max(map(len, outcome.loads))
    widths = dict(outcome.widths)
    for source in widths:
        if load := outcome.load(source):
            change = magnitude_bits(load * sources)
            widths[source] += change if may_narrow else max(change, 0)
    return widths


def _affordable(outcome: Outcome, settled: set[Source]) -> list[Source]:
    """Widths that could all lose a bit, if each one's error then doubles."""
    spare = [1 - sum(load.values(), Fraction(0)) for load in outcome.loads]
    batch = []
    for source in sorted(outcome.widths, key=outcome.load):
        left = [room - load.get(source, 0) for room, load in zip(spare, outcome.loads, strict=True)]
        if source not in settled and min(left) >= 0:
            batch.append(source)
            spare = left
    return batch
