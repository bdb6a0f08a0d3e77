"""A delay is a row of registers, or a RAM."""

from beamdsp.gateware.datapath.node import Lanes
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.delays import delay
from beamdsp.models.blocks.delay import Delay
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Delay, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.paragraph(f"x[n-{block.samples}]")
    return delay(p, "past", x, block.samples)
