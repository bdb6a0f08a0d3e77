"""The ratio of two electrodes, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.electrodes import electrode_pairs, electrode_word
from beamdsp.models.blocks.ratio import Ratio
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.kernels.requantize import start_rounding
from beamdsp.models.proof.signal import Columns, Process, Signal


def start(block: Ratio, source: Signal, result: Signal, panel: Panel) -> Process:
    word, pairs, (up, down) = electrode_word(source), electrode_pairs(source), block.multipliers
    dtype = integer_type(4 * (word.peak + 1) * max(abs(up), down))
    largest = 2 * block.largest_quotient(word) + 1
    finish = start_rounding(block.rounder, 2, -largest, largest)

    def divide(a: Array, b: Array) -> Array:
        total = a + b
        numerator = np.where(total == 0, 0, (a - b) * up)
        denominator = np.where(total == 0, 1, total) * down
        halves = numerator // denominator
        quarters = 2 * halves + (halves * denominator != numerator)
        return finish(quarters).astype(result.fields["position"].dtype, copy=False)

    def run(columns: Columns) -> Columns:
        return [divide(columns[a].astype(dtype), columns[b].astype(dtype)) for a, b in pairs]

    return run
