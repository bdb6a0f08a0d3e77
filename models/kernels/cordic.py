"""The CORDIC, one step at a time for all samples, and without a branch."""

import numpy as np

from beamdsp.models.blocks.cordic import Cordic, vector_columns
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Cordic, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    word, pairs, half = source.fields["i"], vector_columns(source), 1 << block.angle_bits
    guard, largest = block.fraction_bits - word.fraction_bits, block.largest_x(word)
    dtype = integer_type(largest, 4 * half, 1 << guard)
    angles: Array = np.array(block.angles, dtype)

    def convert(i: Array, q: Array) -> Columns:
        x, y = np.abs(i) << guard, np.abs(q) << guard
        phase = np.where(i < 0, 1, 0).astype(dtype) * half
        mirrored = np.where((i < 0) != (q < 0), -1, 0).astype(dtype)
        kernel(_rotate, dtype)(x, y, phase, mirrored, angles, largest.bit_length() + 1)
        phase = np.where(x == 0, 0, (phase + half) % (2 * half) - half)
        words = result.fields.values()
        return [z.astype(w.dtype, copy=False) for z, w in zip((x, phase), words, strict=True)]

    return lambda columns: [
        z for i, q in pairs for z in convert(columns[i].astype(dtype), columns[q].astype(dtype))
    ]


def _rotate(x: Array, y: Array, phase: Array, mirrored: Array, angles: Array, top: int) -> None:
    """`mirrored` is -1 where the direction is negative, and otherwise 0."""
    for k in range(len(angles) - 1):
        shift = min(k, top)
        for n in range(len(x)):
            turned = y[n] + ~(x[n] >> shift)
            x[n] += y[n] >> shift
            phase[n] += (angles[k] ^ mirrored[n]) - mirrored[n]
            y[n] = turned ^ (turned >> top)
            mirrored[n] ^= turned >> top
    phase += (angles[-1] ^ mirrored) - mirrored
