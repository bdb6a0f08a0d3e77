"""A threshold's comparisons are an expression. This latches their flags, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels import expression
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Threshold, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    compare = expression.start(block, source, result, in_force)
    held, clears = np.zeros((source.channels, 1), bool), in_force.clears

    def latched(columns: Columns) -> Columns:
        nonlocal clears
        if clears != in_force.clears:
            held[:], clears = False, in_force.clears
        flags = np.logical_or.accumulate(np.array(compare(columns), bool), axis=1) | held
        if flags.size:
            held[:] = flags[:, -1:]
        return list(flags.astype(np.int64))

    return latched if block.latch else compare
