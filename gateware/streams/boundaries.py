"""An order from the bus acts between two beats, so it waits until no gearbox holds half of one."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from beamdsp.models.blocks.keep import needed
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError

_MOST_PLACES_TRIED = 1 << 12


class Boundaries(NamedTuple):
    """An order can enter after `phase + k * period` beats of input, and before the first."""

    period: int = 1
    phase: int = 0

    def at_or_before(self, beats: int) -> int:
        return max(beats - (beats - self.phase) % self.period, 0)


class _Count(NamedTuple):
    """A count gives the samples that an edge has had, from those that the input has."""

    of: Callable[[int], int] | None
    """This is None where the data or the registers decide that."""
    ratio: Fraction = Fraction(1)
    period: int = 1
    """After so many more samples of input, the count has grown by the same again."""
    lanes: int = 1
    """It must be a multiple of these."""
    burst: int = 1
    """It is always a multiple of this, as an upsampler's count is."""


def boundaries_of(
    chain: Chain,
    nodes: Sequence[SizedStage],
    lanes: int,
    withholdings: Callable[[SizedStage], list[int]],
) -> Boundaries:
    """Find the boundaries for an input on so many `lanes`.

    `withholdings` gives the lanes that must be full before each step of a stage, and after all.
    """
    needs: dict[str, list[_Count]] = {}

    def through(sized: SizedStage, given: tuple[_Count, list[_Count]]) -> Any:
        (count, full), widths = given, withholdings(sized)
        for step, width in zip([*needed(sized.steps), None], widths, strict=True):
            full = [*full, count._replace(lanes=width)] if width > 1 else full
            if step and (step.block.tunable or step.block.memory.latches):
                needs[sized.name] = full
            count = _after(count, step.block.sampling) if step else count
        return count, full

    def join(sized: SizedStage, given: list[tuple[_Count, list[_Count]]]) -> Any:
        counts = [count for k, (count, _) in zip(sized.links, given, strict=True) if not k.is_held]
        return _least(counts), [*{c: 0 for _, own in given for c in own}]

    chain.walk(nodes, (_Count(lambda samples: samples), list[_Count]()), through, join)
    found, counts = Boundaries(), list[_Count]()
    for stage, own in needs.items():
        counts += own
        if not (together := _search(counts, lanes)):
            owner = next(sized.owner for sized in nodes if sized.name == stage)
            raise InputError(
                f"stage {owner!r}: an order from the bus acts on all lanes of a beat at once, and "
                "the samples that come to it may always lie across two beats; try another offset "
                "in a decimation or a window before it, or use fewer lanes"
            )
        found = together
    return found


def _after(count: _Count, sampling: Sampling) -> _Count:
    before, ratio = count.of, count.ratio * sampling.ratio
    if not (before and sampling.is_steady):
        is_burst = sampling.is_steady and sampling.ratio.denominator == 1
        return _Count(None, burst=count.burst * int(sampling.ratio) if is_burst else 1)
    period = math.lcm(count.period, ratio.denominator)
    return _Count(lambda n: math.ceil((before(n) - sampling.first) * sampling.ratio), ratio, period)


def _least(counts: list[_Count]) -> _Count:
    known = [cache(count.of) for count in counts if count.of]
    if len(known) < len(counts):
        return _Count(None, burst=math.gcd(*(count.burst for count in counts)))
    period = math.lcm(*(count.period for count in counts))
    return _Count(lambda n: min(each(n) for each in known), counts[0].ratio, period)


def _search(counts: list[_Count], lanes: int) -> Boundaries | None:
    if any(count.burst % count.lanes for count in counts if not count.of):
        return None
    known = [(count.of, count) for count in counts if count.of]
    periods = (math.lcm(c.period, (c.lanes / c.ratio).numerator) for _, c in known)
    period, phase = math.lcm(lanes, *periods) // lanes, 0
    inputs = range(0, period * lanes, lanes)
    for _ in range(_MOST_PLACES_TRIED):
        short = [(of, missing) for of, c in known if (missing := -of(inputs[phase]) % c.lanes)]
        if not short:
            return Boundaries(period, phase)
        phase = max(bisect_left(inputs, of(inputs[phase]) + more, key=of) for of, more in short)
        if phase == period:
            break
    return None
