"""Sizes a chain for given hardware, whose lanes and clock decide the keys that are left out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.chain.sizing import size_chain
from beamdsp.models.stages.base import Stage

_MAX_DOUBLINGS = 4


@dataclass(frozen=True)
class Target:
    """All that sizing knows of the hardware."""

    lanes: Mapping[str, int]
    """The samples that come to each stage in one clock."""
    is_late: Callable[[SizedStage, Chain], bool]
    """Whether a stage's feedback is too slow for the clock."""


def size_for(
    target: Target,
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    outputs: Mapping[str, str],
    pins: Mapping[str, Pin],
) -> Chain:
    """The chain, with any look-ahead that is not stated doubled until its loop is in time."""
    settled = {stage.name: stage.on_lanes(target.lanes[stage.name]) for stage in stages}
    free = {stage.name for stage in stages if settled[stage.name] != stage} - pins.keys()
    chain = size_chain(input, rate, [*settled.values()], outputs, pins)
    for _ in range(_MAX_DOUBLINGS):
        deeper = {
            sized.name: stage
            for sized in chain.stages
            if sized.name in free and (stage := sized.stage.with_more_time())
            if target.is_late(sized, chain)
        }
        if not deeper:
            break
        settled |= deeper
        chain = size_chain(input, rate, [*settled.values()], outputs, pins)
    return chain
