"""The difference of two electrodes, on whole arrays."""

from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import electrode_pairs
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Process, Stream


def start(block: Difference, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    pairs, dtype = electrode_pairs(source), result.fields["position"].dtype
    return lambda columns: [(columns[a] - columns[b]).astype(dtype) for a, b in pairs]
