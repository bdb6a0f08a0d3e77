"""Starts the kernels of consecutive blocks."""

from collections.abc import Callable, Sequence

from beamdsp.models.blocks.base import Step, WordBlock
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.twins import KERNELS
from beamdsp.models.proof.stream import Columns, Process, column_by_column

Watch = Callable[[Sequence[Step], RegisterValues, Process], Process]
"""A watch wraps the running kernel of some steps, to see what it takes and gives."""


def unwatched(steps: Sequence[Step], in_force: RegisterValues, process: Process) -> Process:
    return process


def start_step(step: Step, in_force: RegisterValues) -> Process:
    """The bit-true model of a block, at rest. It looks at `in_force` for each piece of input."""
    block, source, result, start = (
        step.block,
        step.source,
        step.result,
        KERNELS.of(step.block).start,
    )
    if not isinstance(block, WordBlock):
        return start(block, source, result, in_force)
    return column_by_column(
        [
            start(block, source.fields[field], result.fields[field], channel, in_force)
            if block.acts_on(field)
            else lambda x: x
            for channel, field in source.columns
        ]
    )


def start_steps(
    steps: Sequence[Step], in_force: RegisterValues, watch: Watch = unwatched
) -> Process:
    """Steps in a line. Only the first may read a marker."""
    passes: list[tuple[list[Step], Process]] = []
    for before, step in zip([None, *steps], steps, strict=False):
        if before and (joint := _in_one_pass(before, step)):
            passes[-1] = [before, step], joint
        else:
            passes.append(([step], start_step(step, in_force)))
    processes = [watch(own, in_force, process) for own, process in passes]

    def run(columns: Columns) -> Columns:
        for process in processes:
            columns = process(columns)
        return columns

    return run


def _in_one_pass(first: Step, second: Step) -> Process | None:
    rounding, start = second.block, KERNELS.of(first.block).start_rounded
    if not (start and isinstance(rounding, Requantize)) or rounding.field or rounding.tunable:
        return None
    return start(first.block, first.source, rounding.rounder, second.result)
