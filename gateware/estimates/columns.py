"""A large matrix is estimated from a few of its columns, since each adds about as much."""

from collections.abc import Callable
from dataclasses import replace

from beamdsp.gateware.datapath.device import Resources
from beamdsp.gateware.schedule import Plan
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.chain.sized_stage import SizedStage

_FEW_COLUMNS, _MORE_COLUMNS = 2, 6
_ROUGH_ROWS = 4
_MOST_PRODUCTS_BUILT = 64


def from_columns(
    estimate: Callable[[SizedStage, Plan], Resources], sized: SizedStage, plan: Plan, *, rough: bool
) -> Resources:
    """Give what `estimate` would for the stage, but build only part of a large matrix.

    A `rough` result also takes few rows. Those share fewer adders, so it comes out higher.
    """
    block = plan.steps[0].step.block if plan.steps else None
    if not isinstance(block, Matrix) or plan.given.beats > 1:
        return estimate(sized, plan)
    if len({*map(abs, block.weights.codes)}) <= _MOST_PRODUCTS_BUILT:
        return estimate(sized, plan)
    rows = min(len(block.rows), _ROUGH_ROWS) if rough else len(block.rows)
    total = estimate(*_part(sized, plan, block, rows, min(block.channels, _MORE_COLUMNS)))
    if block.channels > _MORE_COLUMNS:
        few = estimate(*_part(sized, plan, block, rows, _FEW_COLUMNS))
        share = (block.channels - _FEW_COLUMNS) / (_MORE_COLUMNS - _FEW_COLUMNS)
        total = total.scaled(share) + few.scaled(1 - share)
    return total.scaled(len(block.rows) / rows)


def _part(
    sized: SizedStage, plan: Plan, block: Matrix, rows: int, columns: int
) -> tuple[SizedStage, Plan]:
    """Give the stage and its plan with so many rows and columns, from all over the matrix."""
    places = [
        row * len(block.rows) // rows * block.channels + column * block.channels // columns
        for row in range(rows)
        for column in range(columns)
    ]
    weights = replace(
        block.weights,
        codes=tuple(block.weights.codes[place] for place in places),
        ideal=tuple(block.weights.ideal[place] for place in places),
    )
    later = (timed.step.block for timed in plan.steps[1:])
    blocks = [replace(block, weights=weights, channels=columns), *later]
    streams = [replace(plan.steps[0].step.source, channels=columns)]
    streams += [replace(timed.step.result, channels=rows) for timed in plan.steps]
    steps = tuple(map(Step, blocks, streams, streams[1:], strict=False))
    timed = (each._replace(step=step) for each, step in zip(plan.steps, steps, strict=True))
    part = replace(sized, source=streams[0], result=streams[-1], steps=steps)
    return part, replace(plan, steps=tuple(timed))
