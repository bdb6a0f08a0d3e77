"""The energy of each window, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.energy import Energy
from beamdsp.models.fixed.integers import integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Energy, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    aligned = [block.aligned(word) for word in source.words]
    most = max(block.largest_sum(word) << block.aligned(word)[0] for word in source.words)
    dtype = integer_type(most)
    sums = start_windows(
        block, source, in_force, np.add, lambda x: np.square(x.astype(dtype, copy=False))
    )

    def run(columns: Columns) -> Columns:
        return [
            np.maximum((total << shift) - min(in_force[bias], most), 0).astype(
                word.dtype, copy=False
            )
            for total, (shift, bias), word in zip(sums(columns), aligned, result.words, strict=True)
        ]

    return run
