"""The mixer with a phase accumulator, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.oscillator import Oscillator
from beamdsp.models.blocks.waves import mixed
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Oscillator, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    word, turn, bits = result.words[0], block.first_turn, block.inner_bits
    quarter, whole = 1 << block.angle_bits - 2, 1 << block.turn_bits
    steepest = sum(max(map(abs, table)) for table in block.tables[1:]) + len(block.tables)
    wave_type = integer_type(8 * quarter, steepest << bits)
    dtype = integer_type(2 * (source.words[0].peak + 1) * block.wave_peak)
    tables = [np.array(table, wave_type) for table in reversed(block.tables)]

    def cosine(angle: Array) -> Array:
        quadrant, rest = angle >> block.angle_bits - 2 & 3, angle & quarter - 1
        rest = np.where(quadrant & 1 == 1, quarter - 1 - rest, rest)
        segment, u = (rest >> bits).astype(int), 2 * (rest & (1 << bits) - 1) + 1 - (1 << bits)
        y = tables[0][segment]
        for table in tables[1:]:
            y = table[segment] + (y * u >> bits)
        return np.where((quadrant == 1) | (quadrant == 2), -y, y).astype(dtype, copy=False)

    def run(columns: Columns) -> Columns:
        nonlocal turn
        advance, length = in_force[block.advance], len(columns[0])
        angle = (
            accumulated(turn, advance, length, block.turn_bits)
            >> block.turn_bits - block.angle_bits
        )
        angle, turn = angle.astype(wave_type), (turn + advance * length) % whole
        x = [column.astype(dtype, copy=False) for column in columns]
        results = mixed(x, source, cosine(angle), cosine(angle + quarter))
        return [y.astype(word.dtype, copy=False) for y in results]

    return run


def accumulated(first: int, step: int, length: int, bits: int) -> Array:
    """`first + n * step` modulo 2**bits. Unsigned 64-bit integers wrap, which does no harm."""
    return (np.arange(length).astype(np.uint64 if bits <= 64 else object) * step + first) & (
        1 << bits
    ) - 1
