"""The IQ mixer, with its tables laid out in the order of use and as long as a piece."""

from functools import lru_cache

import numpy as np

from beamdsp.models.blocks.mixer import Mixer
from beamdsp.models.blocks.waves import mixed
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Mixer, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    word, period, phase = result.words[0], block.period, 0
    dtype = integer_type(word.peak, 2 * (source.words[0].peak + 1) << block.fraction_bits)

    @lru_cache(maxsize=2)
    def waves(harmonic: int, turns: int) -> list[Array]:
        places = np.arange(period) * harmonic % period
        return [np.tile(np.array(table, dtype)[places], turns) for table in block.tables.values()]

    def run(columns: Columns) -> Columns:
        nonlocal phase
        start, stop = phase, phase + len(columns[0])
        phase = stop % period
        cosine, sine = waves(in_force[block.step], len(columns[0]) // period + 2)
        x = [column.astype(dtype, copy=False) for column in columns]
        results = mixed(x, source, cosine[start:stop], sine[start:stop])
        return [y.astype(word.dtype, copy=False) for y in results]

    return run
