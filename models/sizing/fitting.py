"""Sizes a chain for given hardware, whose lanes and clock decide the keys that are left out."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count
from typing import NamedTuple, Protocol, Self

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.sizing.held import Held
from beamdsp.models.sizing.search import Outcome
from beamdsp.models.sizing.widths import Sizing
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.recursive import RecursiveStage

_MAX_DOUBLINGS = 4


class Price(NamedTuple):
    costs: Mapping[str, float]
    """Each stage has one. They serve only to compare the structures of one design."""
    pauses: bool
    """Whether the core would hold its input back."""


class Target(Protocol):
    """All that sizing knows of the hardware."""

    @property
    def lanes(self) -> Mapping[str, int]:
        """The samples that come to each stage in one clock."""

    @property
    def busy(self) -> Collection[str]:
        """These stages get a sample in every clock, so that no product can wait for its turn."""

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
    held: Held = field(default_factory=Held)
    derives_registers: bool = False

    def sized(self, stages: Iterable[Stage]) -> Outcome:
        return self._sizing(stages).best()

    def chain_of(self, sized: Sequence[SizedStage]) -> Chain:
        return self._sizing(self.stages).chain_of(sized)

    def _sizing(self, stages: Iterable[Stage]) -> Sizing:
        given = self.input, self.rate, tuple(stages), self.outputs, self.pins, self.targets
        return Sizing(*given, self.held, self.derives_registers)

    def only(self, names: Collection[str]) -> Self:
        """Give the request for these stages, which must read no others."""
        return replace(
            self,
            stages=tuple(stage for stage in self.stages if stage.name in names),
            outputs={stream: end for stream, end in self.outputs.items() if end in names},
            pins={name: pin for name, pin in self.pins.items() if name in names},
        )


def in_time(
    target: Target, request: SizingRequest, stages: Sequence[Stage]
) -> tuple[Outcome, set[str]]:
    """Size the chain, with any look-ahead that is not stated doubled until its loop is in time.

    The stages that are still late come with the outcome.
    """
    free = {s.name for s in request.stages if s.on_lanes(1) != s} - request.pins.keys()
    settled = {stage.name: stage.on_lanes(target.lanes[stage.name]) for stage in stages}
    for doublings in count():
        outcome = request.sized(settled.values())
        late = target.late(outcome.chain)
        loops = (
            s for s in settled.values() if isinstance(s, RecursiveStage) and s.name in late & free
        )
        deeper = {loop.name: more for loop in loops if (more := loop.with_more_time())}
        if not deeper or doublings == _MAX_DOUBLINGS:
            break
        settled |= deeper
    return outcome, late
