"""The moving sum, as the running total of a difference."""

import numpy as np

from beamdsp.models.blocks.moving_sum import MovingSum
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.delay import start_delay
from beamdsp.models.proof.stream import Running, Word


def start(
    block: MovingSum, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    dtype = integer_type(word.peak * block.length)
    delay = start_delay(block.length, dtype)
    total = 0

    def run(x: Array) -> Array:
        nonlocal total
        x = x.astype(dtype, copy=False)
        y = np.cumsum(x - delay(x)) + total
        total = y[-1] if len(y) else total
        return y.astype(result.dtype, copy=False)

    return run
