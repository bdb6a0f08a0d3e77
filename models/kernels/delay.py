"""A delay is a ring, so that the cost of a piece does not grow with its length."""

import numpy as np

from beamdsp.models.blocks.delay import Delay
from beamdsp.models.fixed.integers import Array, DType
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Delay, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    return start_delay(block.samples, word.dtype) if block.samples else lambda x: x


def start_delay(length: int, dtype: DType) -> Running:
    ring = np.zeros(length, dtype)
    oldest = 0

    def run(x: Array) -> Array:
        nonlocal oldest
        count = min(len(x), length)
        places = (oldest + np.arange(count)) % length
        delayed = np.concatenate([ring[places], x[: len(x) - count]])
        ring[places] = x[len(x) - count :]
        oldest = (oldest + count) % length
        return delayed

    return run
