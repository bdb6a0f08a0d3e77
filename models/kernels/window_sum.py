"""The sum of each window, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.fixed.integers import integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.stream import Process, Stream


def start(block: WindowSum, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    dtype = integer_type(*(block.most_samples * word.peak for word in source.words))
    sums = start_windows(block, source, in_force, np.add, lambda x: x.astype(dtype, copy=False))
    return lambda columns: [
        y.astype(word.dtype, copy=False)
        for y, word in zip(sums(columns), result.words, strict=True)
    ]
