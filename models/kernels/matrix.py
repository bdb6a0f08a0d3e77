"""A matrix across the channels, as one product of arrays for each field."""

import numpy as np

from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.fixed.integers import integer_type
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.signal import Columns, Process, Signal


def start(block: Matrix, source: Signal, result: Signal, panel: Panel) -> Process:
    gain, fields = max(sum(map(abs, row)) for row in block.rows), len(source.fields)
    dtype = integer_type((gain + 1) * (1 + max(word.peak for word in source.words)))
    weights = np.array(block.rows, dtype)

    def run(x: Columns) -> Columns:
        products = [weights @ np.array(x[field::fields], dtype) for field in range(fields)]
        columns = (y for row in zip(*products, strict=True) for y in row)
        return [
            y.astype(word.dtype, copy=False) for y, word in zip(columns, result.words, strict=True)
        ]

    return run
