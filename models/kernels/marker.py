"""This kernel counts the markers, and looks where the count has grown between kept samples."""

import numpy as np

from beamdsp.models.blocks.marker import Marker
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.decimate import start_decimation
from beamdsp.models.proof.stream import Process, Running, Stream, column_by_column


def start(block: Marker, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    return column_by_column([_start_word(block, in_force) for _ in source.columns])


def _start_word(block: Marker, in_force: RegisterValues) -> Running:
    factor, pending = block.factor_in_force(in_force), 0
    keep = start_decimation(factor, block.sampling.first)

    def run(x: Array) -> Array:
        nonlocal factor, keep, pending
        if not len(x):
            return x
        if factor != block.factor_in_force(in_force):
            factor = block.factor_in_force(in_force)
            keep = start_decimation(factor)
        if not block.gathers:
            return keep(x)
        counts = pending + np.cumsum(x)
        kept = np.concatenate([[0], keep(counts)])
        pending = int(counts[-1] > kept[-1])
        return (np.diff(kept) > 0).astype(np.int64)

    return run
