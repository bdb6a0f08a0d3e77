"""A matrix across the channels, as one product of arrays for each field."""

import numpy as np

from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.fixed.integers import integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Matrix, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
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
