"""The ratio of two electrodes, on whole arrays."""

from beamdsp.models.blocks.electrodes import electrode_pairs, electrode_word
from beamdsp.models.blocks.ratio import Ratio
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.division import start_division
from beamdsp.models.proof.stream import Process, Stream


def start(block: Ratio, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    most, pairs = 2 * electrode_word(source).peak, electrode_pairs(source)
    divide, dtype = start_division(block.division, most, most), result.words[0].dtype
    return lambda x: [divide(x[a] - x[b], x[a] + x[b]).astype(dtype, copy=False) for a, b in pairs]
