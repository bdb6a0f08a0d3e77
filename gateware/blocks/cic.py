"""The CIC decimator. Every register has the result's width, and wraps.

x ─► integrator ─► ... ─► keep one in `factor` ─► comb ─► ... ─► y
"""

from beamdsp.gateware.datapath.delays import comb, integrate
from beamdsp.gateware.datapath.node import Lanes
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import keep_every
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.proof.signal import Word


def build(p: Pipeline, block: Cic, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    half = 1 << result.format.width - 1
    p.explain("The integrators wrap. The result is right modulo its own range, and so it is exact.")
    p.paragraph("the integrators, at the input rate")
    for number in range(1, block.order + 1):
        x = integrate(p, f"integrator{number}", x, -half, half - 1)
    p.paragraph(f"keep one sample in {block.factor}")
    x = keep_every(p, x, block.factor)
    p.paragraph("the combs, at the output rate")
    with p.modulo(-half, half - 1):
        for number in range(1, block.order + 1):
            x = comb(p, f"comb{number}", x, 1)
    return [y.narrowed(result.low, result.high) for y in x]
