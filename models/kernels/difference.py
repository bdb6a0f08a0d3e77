"""The difference of two electrodes, on whole arrays."""

from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import electrode_pairs
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.signal import Process, Signal


def start(block: Difference, source: Signal, result: Signal, panel: Panel) -> Process:
    pairs, dtype = electrode_pairs(source), result.fields["position"].dtype
    return lambda columns: [(columns[a] - columns[b]).astype(dtype) for a, b in pairs]
