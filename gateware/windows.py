"""A periodic window drops most results of the blocks before it, so those need fewer lanes.

These functions find where that pays, also across two stages.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from amaranth.hdl import Signal

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.filters.gathering import Gathering, gatherings
from beamdsp.models.blocks.base import Step, is_pointwise
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.keep import needed
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.chain.joins import Link
from beamdsp.models.chain.markers import MarkerStage
from beamdsp.models.chain.sized_stage import SizedStage

# A gathering must save this many times its own cost. The estimates are no closer than that.
_WORTHWHILE = 1.2


class Run(NamedTuple):
    """A run is a row of steps that ends with a window, and works in the rounds of a gathering."""

    steps: int
    gathering: Gathering


def run_from(steps: Sequence[Step], timing: Timing, options: Options) -> Run | None:
    """Give the run that starts with the first of `steps`, if there is one that pays."""
    if timing.lanes == 1 or timing.beats > 1 or options.most_clocks == 1:
        return None
    count = next((k for k, step in enumerate(steps) if not _may_lead(step, is_first=not k)), None)
    if count is None:
        return None
    first, last = steps[0].block, steps[count].block
    if not (isinstance(last, WindowBlock) and last.is_fixed and GATEWARE.of(last).lane_cost):
        return None
    p, words = Pipeline(options), steps[0].source.fields.values()
    lane = sum(_lane_cost(p, step) for step in steps[: count + 1])
    width = max(word.format.width for word in words)
    earlier = first.earlier if isinstance(first, Fir) else 0
    gains = {
        way: (timing.lanes - way.lanes) * lane - _WORTHWHILE * way.cost(options.device, width)
        for way in gatherings(last.window, timing.lanes, earlier, options.most_clocks)
    }
    best = max(gains, key=gains.__getitem__, default=None)
    return Run(count + 1, best) if best and gains[best] > 0 else None


def _may_lead(step: Step, *, is_first: bool) -> bool:
    """Tell whether a step can work in rounds: first a filter, and then its gain and roundings."""
    block = step.block
    if is_first:
        return isinstance(block, Fir) and block.upsample == 1 and not (block.tunable or block.field)
    return isinstance(block, Fir | Requantize) and is_pointwise(block) and not block.tunable


def _lane_cost(p: Pipeline, step: Step) -> float:
    cost, word = GATEWARE.of(step.block).lane_cost, max(step.source.words, key=lambda w: w.peak)
    return cost(p, step.block, p.node(Signal(), word.low, word.high, 0, None)) if cost else 0


def with_window_moved(
    nodes: Sequence[SizedStage], sized: SizedStage, outputs: Collection[str]
) -> tuple[SizedStage, SizedStage] | None:
    """Give `sized` with the window of its only reader at its end, and that reader without it."""
    readers = [node for node in nodes if sized.name in node.reads]
    if len(readers) != 1 or sized.name in outputs or sized.takes_orders or not sized.steps:
        return None
    (reader,), steps = readers, readers[0].steps
    if reader.joins or not steps or needed(steps) != list(steps):
        return None
    is_followed = any(
        isinstance(node.stage, MarkerStage) and node.stage.follows.name in (sized.name, reader.name)
        for node in nodes
    )
    if is_followed or steps[0].block.tunable or not isinstance(steps[0].block, WindowBlock):
        return None
    result = steps[0].result
    return (
        replace(sized, steps=(*sized.steps, steps[0]), result=result),
        replace(reader, links=(Link.to(sized.name, result),), source=result, steps=steps[1:]),
    )
