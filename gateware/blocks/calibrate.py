"""Calibration: one product and one adder, with the channel's own numbers."""

from beamdsp.gateware.datapath.arithmetic import addend, dot, summed
from beamdsp.gateware.datapath.node import Lanes, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.proof.signal import Word


def build(p: Pipeline, block: Calibrate, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    gain, offset = block.aligned(word, channel)
    p.paragraph("gain * x + offset")
    outputs = []
    for lane, node in enumerate(x):
        terms = dot(p, lane_name("x", lane, len(x)), [node], [gain])
        if offset:
            terms.append(addend(p, offset, terms[0].node if block.tunable else node))
        y = summed(p, lane_name("y", lane, len(x)), terms, node)
        outputs.append(y.narrowed(result.low, result.high))
    return outputs
