"""This unwraps whole arrays. Only the count of turns needs a loop."""

import numpy as np

from beamdsp.models.blocks.unwrap import Unwrap, half_turn
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Unwrap, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    half, dtype = half_turn(word), integer_type(2 * result.peak)
    before, count = np.zeros(1, dtype), 0

    def run(x: Array) -> Array:
        nonlocal count
        x = x.astype(dtype, copy=False)
        steps = np.diff(x, prepend=before)
        counts = (steps < -half).astype(np.int64) - (steps > half)
        count = kernel(_count, np.int64)(counts, count, block.turns)
        before[:] = x[-1] if len(x) else before
        return (x + 2 * half * counts.astype(dtype)).astype(result.dtype, copy=False)

    return run


def _count(changes: Array, count: int, most: int) -> int:
    for n in range(len(changes)):
        count = changes[n] = min(max(count + changes[n], -most), most)
    return count
