"""The CIC decimator. Every register has the result's width, and wraps.

x ─► integrator ─► ... ─► keep one in `factor` ─► comb ─► ... ─► y
"""

from ..models.cic import Cic
from ..models.signal import Word
from .decimate import keep_every
from .moving_sum import comb, integrate
from .pipeline import Lanes, Pipeline


def cic(p: Pipeline, block: Cic, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    half = 1 << result.format.width - 1
    for number in range(1, block.order + 1):
        x = integrate(p, f"integrator{number}", x, -half, half - 1)
    x = keep_every(p, x, block.factor)
    with p.modulo(-half, half - 1):
        for number in range(1, block.order + 1):
            x = comb(p, f"comb{number}", x, 1)
    return [p.narrowed(y, result.low, result.high) for y in x]
