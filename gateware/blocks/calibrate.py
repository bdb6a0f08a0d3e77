"""Calibration: one product and one adder, with the channel's own numbers."""

from beamdsp.gateware.arithmetic.by_channel import of_channel
from beamdsp.gateware.arithmetic.scaling import scaled
from beamdsp.gateware.arithmetic.sums import addend, dot, summed
from beamdsp.gateware.datapath.node import Lanes, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Calibrate, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.paragraph("gain * x + offset")
    place = channel, len(block.gains.codes), x[0]
    gain = of_channel(p, "gain", lambda c: block.aligned(word, c)[0], *place)
    offset = of_channel(p, "offset", lambda c: block.aligned(word, c)[1], *place)
    outputs = []
    for lane, node in enumerate(x):
        name = lane_name("x", lane, len(x))
        if isinstance(gain, int) and gain:
            terms = [scaled(p, name, node, gain)]
        else:
            terms = dot(p, name, [node], [gain])
        if offset:
            terms.append(addend(p, offset, terms[0].node if block.tunable else node))
        y = summed(p, lane_name("y", lane, len(x)), terms, node)
        outputs.append(y.narrowed(result.low, result.high))
    return outputs
