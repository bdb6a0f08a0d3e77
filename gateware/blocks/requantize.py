"""A change of format, on each lane."""

from beamdsp.gateware.arithmetic.rounding import convert
from beamdsp.gateware.datapath.node import Lanes, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.proof.stream import Word


def build(
    p: Pipeline, block: Requantize, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    shift, rounder = block.shift(word), block.rounder
    saturates = rounder.limit and not rounder.limit.holds(*rounder.rounded(word))
    steps = ["round"] if shift > 0 else ["extend"]
    p.paragraph(" and ".join([*steps, rounder.overflow] if saturates else steps))
    return [
        convert(p, lane_name("y", lane, len(x)), node, shift, rounder, result, block.tunable)
        for lane, node in enumerate(x)
    ]
