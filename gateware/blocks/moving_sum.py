"""The moving sum: a delay line, a subtractor and an accumulator.

x ─┬────────────► + ─► accumulator ─► y
   └─► RAM ─► - ──┘
"""

from beamdsp.gateware.datapath.node import Lanes
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.delays import comb, integrate
from beamdsp.models.blocks.moving_sum import MovingSum
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: MovingSum, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.explain("Two adders serve for any length. Integers add exactly, so the total never drifts.")
    p.paragraph(f"x[n] - x[n-{block.length}]")
    change = comb(p, "change", x, block.length)
    p.paragraph("the running total")
    return integrate(p, "total", change, result.low, result.high)
