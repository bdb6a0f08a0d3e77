"""Sizes a chain for given hardware, whose lanes and clock decide the keys that are left out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from typing import NamedTuple, Protocol

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.pins import Pin
from beamdsp.models.sizing.widths import size_chain
from beamdsp.models.stages.base import Stage

_MAX_DOUBLINGS = 4


class Price(NamedTuple):
    cost: float
    """It serves only to compare the structures of one design."""
    pauses: bool
    """Whether the core would hold its input back."""


class Target(Protocol):
    """All that sizing knows of the hardware."""

    @property
    def lanes(self) -> Mapping[str, int]:
        """The samples that come to each stage in one clock."""

    def late(self, chain: Chain) -> set[str]:
        """The stages whose feedback is too slow for the clock."""

    def price(self, chain: Chain) -> Price | None:
        """None if the core is too large to be built for a trial."""


@dataclass(frozen=True)
class SizingRequest:
    """What a design file asks for. `targets` are errors to meet instead of 1 LSB."""

    input: Input
    rate: Fraction
    stages: tuple[Stage, ...]
    outputs: Mapping[str, str]
    pins: Mapping[str, Pin]
    targets: Mapping[str, Fraction] = field(default_factory=dict)

    def sized(self, stages: Iterable[Stage]) -> Chain:
        return size_chain(self.input, self.rate, [*stages], self.outputs, self.pins, self.targets)


def in_time(
    target: Target, request: SizingRequest, stages: Sequence[Stage]
) -> tuple[Chain, set[str]]:
    """The chain, with any look-ahead that is not stated doubled until its loop is in time.

    Also the stages that are still late.
    """
    free = {s.name for s in request.stages if s.on_lanes(1) != s} - request.pins.keys()
    settled = {stage.name: stage.on_lanes(target.lanes[stage.name]) for stage in stages}
    for doublings in count():
        chain = request.sized(settled.values())
        late = target.late(chain)
        deeper = {name: more for name in late & free if (more := settled[name].with_more_time())}
        if not deeper or doublings == _MAX_DOUBLINGS:
            break
        settled |= deeper
    return chain, late
