"""A part of a large matrix, from which the cost of the whole follows."""

from dataclasses import replace

from beamdsp.gateware.schedule import Plan
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.chain.sized_stage import SizedStage

FEW_COLUMNS, MORE_COLUMNS = 2, 6
_MOST_WEIGHTS_BUILT = 256


def is_sampled(sized: SizedStage, plan: Plan) -> bool:
    """Tell whether a stage has so many products side by side that only some are worth building."""
    block = sized.steps[0].block
    if not isinstance(block, Matrix) or plan.given.beats > 1 or block.channels <= MORE_COLUMNS:
        return False
    return len({*map(abs, block.weights.codes)}) > _MOST_WEIGHTS_BUILT


def with_columns(sized: SizedStage, plan: Plan, count: int) -> tuple[SizedStage, Plan]:
    """Give the stage and its plan with only `count` columns of the matrix, from all over it."""
    first = sized.steps[0]
    block = first.block
    assert isinstance(block, Matrix)
    columns = [k * block.channels // count for k in range(count)]
    rows = range(0, len(block.weights.codes), block.channels)
    places = [row + column for row in rows for column in columns]
    weights = replace(
        block.weights,
        codes=tuple(block.weights.codes[place] for place in places),
        ideal=tuple(block.weights.ideal[place] for place in places),
    )
    source = replace(first.source, channels=count)
    step = Step(replace(block, weights=weights, channels=count), source, first.result)
    return (
        replace(sized, source=source, steps=(step, *sized.steps[1:])),
        replace(plan, steps=(plan.steps[0]._replace(step=step), *plan.steps[1:])),
    )
