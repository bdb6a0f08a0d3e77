"""Limits on whole arrays."""

import numpy as np

from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Threshold, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    limits = [block.limits(channel) for channel in range(source.channels)]
    held, clears, beyond = [False] * source.channels, in_force.clears, source.words[0].peak + 1

    def flags(channel: int, x: Array) -> Array:
        hits = np.zeros(len(x), bool)
        for sign, limit in limits[channel]:
            hits |= sign * x > min(max(sign * in_force[limit], -beyond), beyond)
        if block.latch and len(x):
            hits = np.logical_or.accumulate(hits) | held[channel]
            held[channel] = hits[-1]
        return hits.astype(np.int64)

    def run(columns: Columns) -> Columns:
        nonlocal clears
        if clears != in_force.clears:
            held[:], clears = [False] * len(held), in_force.clears
        return [flags(channel, x) for channel, x in enumerate(columns)]

    return run
