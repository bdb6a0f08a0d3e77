"""The quotient of two halves of the channels, on whole arrays."""

from beamdsp.models.blocks.quotient import Quotient, halves
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.division import start_division
from beamdsp.models.proof.stream import Process, Stream


def start(block: Quotient, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    most, pairs = max(word.peak for word in source.words), halves(source)
    divide = start_division(block.division, most, most)
    return lambda x: [
        divide(x[a], x[b]).astype(word.dtype, copy=False)
        for (a, b), word in zip(pairs, result.words, strict=True)
    ]
