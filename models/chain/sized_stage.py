"""A stage together with the blocks that it is built of."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.joins import Link, start_hold, start_join
from beamdsp.models.chain.pins import Origin
from beamdsp.models.filters.drift import Drift
from beamdsp.models.fixed.formats import rounded_up
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.rounder import OverflowRisk
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.reference import Reference


@dataclass(frozen=True)
class SizedStage:
    stage: Stage
    links: tuple[Link, ...]
    source: Stream
    """This is what its links bring to the input `x`, joined."""
    result: Stream
    steps: tuple[Step, ...]
    drift: Drift
    origin: Origin
    reference: Reference
    """For the stages after it."""
    is_pinned: bool

    @property
    def name(self) -> str:
        return self.stage.name

    @property
    def owner(self) -> str:
        """This is the stage of the design file, also for a part of that such as `cic.marker`."""
        return self.name.partition(".")[0]

    @property
    def label(self) -> str:
        """This is its name in Verilog and C, where it cannot have a dot."""
        return self.name.replace(".", "_")

    def part(self, role: str, links: Sequence[Link], steps: Sequence[Step]) -> SizedStage:
        """Give a node that does some of this stage's work. Without a `role`, it has its name."""
        stage = (
            self.stage.model_copy(update={"name": f"{self.name}.{role}"}) if role else self.stage
        )
        source, result = steps[0].source, steps[-1].result if role else self.result
        return replace(
            self, stage=stage, links=(*links,), source=source, steps=(*steps,), result=result
        )

    @property
    def is_holding(self) -> bool:
        return any(link.is_held for link in self.links)

    @property
    def reads_marker(self) -> bool:
        return any(step.block.reading.marker for step in self.steps)

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(link.name for link in self.links)

    @property
    def parts(self) -> list[Stream]:
        return [link.stream for link in self.links]

    @property
    def inputs(self) -> dict[str, Stream]:
        """These are the streams that its first block reads, by name."""
        return {
            link.input: link.stream if link.input == MARKER else self.source for link in self.links
        }

    @property
    def takes_orders(self) -> bool:
        """It does if the bus commits its settings, or clears its flags."""
        return any(step.block.tunable or step.block.memory.latches for step in self.steps)

    @property
    def joins(self) -> bool:
        """It does unless it takes one stream as that stands."""
        return len(self.links) > 1 or not self.links[0].is_whole

    @cached_property
    def overflow_risks(self) -> list[OverflowRisk]:
        found = (
            h for step in self.steps for h in step.block.overflow_risks(step.source, step.result)
        )
        return list(dict.fromkeys(found))

    @cached_property
    def compared(self) -> list[Bounds]:
        """These are the values that its blocks compare with a limit."""
        return [bounds for step in self.steps for bounds in step.block.compared(step.source)]

    @property
    def margin(self) -> float | None:
        """Within this distance of a limit, a comparison may be wrong. None means anywhere."""
        if any(bounds.void or bounds.circular for bounds in self.compared):
            return None
        return float(rounded_up(max((b.error for b in self.compared), default=Fraction(0))))

    @property
    def has_drifted(self) -> bool:
        """Whether the ideal coefficients in its blocks are notably off from the true ones."""
        peak = max(word.bounds.peak for word in self.source.words)
        return 16 * self.drift.gain * peak > min(word.format.lsb for word in self.result.words)

    def prove(self, source: Stream) -> Stream:
        """The result for another source, such as one that has an error already."""
        signal = source
        for step in self.steps:
            signal = step.block.prove(signal)
        return signal.drifted(self.stage.name, self.drift.gain, source)

    def _kept_ideal(self) -> Process:
        process = self.stage.ideal(self.source, self.result)
        fields = self.stage.fields_after(tuple(self.source.fields))
        if not self.stage.fields or len(fields) <= len(self.result.fields):
            return process
        is_kept = [field in self.result.fields for field in fields] * self.result.channels
        return lambda columns: list(itertools.compress(process(columns), is_kept))

    def start_join(self, *, codes: bool) -> Callable[[Sequence[Columns]], Columns]:
        if self.is_holding:
            return start_hold(self.links, codes=codes)
        return start_join(self.links, self.inputs, codes=codes)

    def ideal(self, *, saturate: bool) -> Process:
        """With `saturate`, it clips where the bit-true stage warns that it does."""
        process = self._kept_ideal()
        limits = {risk.limit for risk in self.overflow_risks}
        if not (saturate and limits):
            return process

        def clip(columns: Columns) -> Columns:
            return [
                np.clip(x, float(word.format.min_value), float(word.format.max_value))
                if word.format in limits and not word.bounds.circular
                else x
                for x, word in zip(process(columns), self.result.words, strict=True)
            ]

        return clip
