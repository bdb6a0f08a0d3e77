"""These kernels divide sums by a length that is in a register."""

from collections.abc import Callable

import numpy as np

from beamdsp.models.blocks.means import MovingMean, WindowMean, mean_division
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.division import start_division
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Columns, Process, Running, Stream, Word


def start_of_windows(
    block: WindowMean, source: Stream, result: Stream, in_force: RegisterValues
) -> Process:
    dtype, lengths = (
        integer_type(*(block.longest * word.peak for word in source.words)),
        list[int](),
    )
    sums = start_windows(
        block, source, in_force, np.add, lambda x: x.astype(dtype, copy=False), lengths
    )
    divisions = [_start_division(word, block.rounder, block.longest) for word in source.words]

    def run(columns: Columns) -> Columns:
        totals = sums(columns)
        ended = np.array(lengths[: len(totals[0])], np.int64)
        del lengths[: len(ended)]
        each = zip(divisions, totals, result.words, strict=True)
        return [divide(total, ended).astype(word.dtype, copy=False) for divide, total, word in each]

    return run


def start_moving(
    block: MovingMean, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    dtype, longest = integer_type(2 * word.peak * block.longest), block.longest
    divide, past = _start_division(word, block.rounder, longest), np.zeros(longest, dtype)

    def run(x: Array) -> Array:
        nonlocal past
        length, line = block.length_in_force(in_force), np.concatenate([past, x.astype(dtype)])
        changes = line[longest:] - line[longest - length : len(line) - length]
        totals, past = past[-length:].sum() + np.cumsum(changes), line[len(x) :]
        return divide(totals, np.array([length])).astype(result.dtype, copy=False)

    return run


def _start_division(word: Word, rounder: Rounder, longest: int) -> Callable[[Array, Array], Array]:
    return start_division(mean_division(word, rounder), word.peak * longest, longest)
