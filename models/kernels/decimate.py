"""Decimation by slicing."""

from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Decimate, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    return start_decimation(block.factor, block.offset)


def start_decimation(factor: int, offset: int = 0) -> Running:
    skip = offset

    def run(x: Array) -> Array:
        nonlocal skip
        kept = x[skip::factor].copy()
        skip += len(kept) * factor - len(x)
        return kept

    return run
