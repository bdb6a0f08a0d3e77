"""The sum of each window, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.fixed.integers import integer_type
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.signal import Process, Signal


def start(block: WindowSum, source: Signal, result: Signal, panel: Panel) -> Process:
    dtype = integer_type(*(block.most_samples * word.peak for word in source.words))
    sums = start_windows(block, source, panel, np.add, lambda x: x.astype(dtype, copy=False))
    return lambda columns: [
        y.astype(word.dtype, copy=False)
        for y, word in zip(sums(columns), result.words, strict=True)
    ]
