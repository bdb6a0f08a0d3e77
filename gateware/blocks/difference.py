"""Position from two electrodes, by a subtractor."""

from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.datapath.node import Bus, Lanes, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import electrode_field


def build(p: Pipeline, block: Difference, step: Step, bus: Bus) -> Bus:
    pair, a, b = electrodes(step, bus)
    p.paragraph("a - b")
    lanes = [
        add(p, lane_name("y", lane, len(a)), Term(a[lane]), Term(b[lane], negative=True)).node
        for lane in range(len(a))
    ]
    return {(pair, "position"): lanes}


def electrodes(step: Step, bus: Bus) -> tuple[int, Lanes, Lanes]:
    """The number of the pair that is on `bus`, and its two words."""
    field, first = electrode_field(step.source), min(channel for channel, _ in bus)
    return first // 2, bus[first, field], bus[first + 1, field]
