"""Chooses the free widths of a chain, so that its proved error stays below 1 LSB.

Every trial is a complete proof, which also says how much of the bound each width causes. The
search widens the worst offenders until the bound is met, then takes back every bit that it can.
Its guesses decide only how narrow the result is, never whether the bound holds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .block import Block
from .bounds import Source
from .builder import Builder, Trial
from .chain import MARKER, Chain, SizedStage
from .coding import Input
from .errors import InputError, located
from .formats import magnitude_bits
from .stages.base import Stage

# The bound stays this far below 1 LSB, so that it still reads as below 1 when it is printed.
_TARGET = Fraction(995, 1000)
_MAX_WIDENINGS = 40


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


def size_chain(
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    pinned: Mapping[str, Sequence[Block]] | None = None,
) -> Chain:
    """The bit-true chain. Stages named in `pinned` keep the blocks given there."""
    return narrowest(attempts(input, rate, stages, pinned or {})).chain


def attempts(
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    pinned: Mapping[str, Sequence[Block]],
    targets: Mapping[str, Fraction] | None = None,
) -> Attempt:
    """The function that proves a choice of widths. `targets` are errors to meet, not 1 LSB."""
    _check_marker(input, stages)

    def attempt(widths: dict[Source, int]) -> Outcome:
        trial = Trial(widths, input.format.width + 8, input.format)
        signal, sized = input.signal(rate), []
        for stage in stages:
            builder = Builder(stage, signal, trial, final=stage is stages[-1])
            with located(f"stage {stage.name!r}"):
                if stage.name in pinned:
                    for block in pinned[stage.name]:
                        builder.add(block)
                else:
                    stage.build(builder)
            sized.append(SizedStage(stage, signal, builder.signal, tuple(builder.steps)))
            signal = builder.signal
        chain = Chain(input, tuple(sized))
        return Outcome(chain, trial.used, _loads(chain, trial.used, targets or {}))

    return attempt


def narrowest(attempt: Attempt) -> Outcome:
    best = attempt(_rebalanced(attempt({}), may_narrow=True))
    for _ in range(_MAX_WIDENINGS):
        if best.fits:
            break
        best = attempt(_rebalanced(best, may_narrow=False))
    else:
        raise InputError("no inner widths were found that bound the error; state them")

    settled: set[Source] = set()
    one_by_one = False
    while batch := _affordable(best, settled)[: 1 if one_by_one else None]:
        narrower = attempt(best.widths | {source: best.widths[source] - 1 for source in batch})
        moved = {s for s in batch if narrower.widths.get(s, 0) < best.widths[s]}
        if narrower.fits:
            best = narrower
            settled |= set(batch) - moved
        elif len(batch) == 1:
            settled |= set(batch)
        else:
            one_by_one = True
    return best


def _check_marker(input: Input, stages: Sequence[Stage]) -> None:
    for index, stage in enumerate(stages):
        if not stage.reads_marker:
            continue
        if MARKER in input.fields:
            raise InputError(f"[input]: the name {MARKER!r} is taken by the trigger; rename it")
        for earlier in stages[:index]:
            if (earlier.rate_change or 0) < 1:
                raise InputError(
                    f"stage {stage.name!r}: its markers come with the input samples, and stage "
                    f"{earlier.name!r} drops most of those; use a periodic or a threshold window"
                )


def _loads(
    chain: Chain, free: Mapping[Source, int], targets: Mapping[str, Fraction]
) -> list[dict[Source, Fraction]]:
    loads = []
    for field, word in chain.output.fields.items():
        shares = {source: error / word.format.lsb for source, error in word.bounds.budget.items()}
        stated = sum((share for source, share in shares.items() if source not in free), Fraction(0))
        # Where stated widths leave no room below the target, the free ones add a little to them.
        allowance = _TARGET - stated if stated <= Fraction(15, 16) else stated / 16
        if field in targets:
            allowance = targets[field] / word.format.lsb - stated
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
