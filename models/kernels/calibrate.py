"""Calibration on whole arrays."""

from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues, largest
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Calibrate, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    gain, offset = block.aligned(word, channel)
    dtype = integer_type(word.peak, largest(gain) * (word.peak + 1), largest(offset))

    def run(x: Array) -> Array:
        return (x.astype(dtype) * in_force[gain] + in_force[offset]).astype(
            result.dtype, copy=False
        )

    return run
