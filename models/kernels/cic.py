"""The CIC decimator: integrate `order` times, decimate, and take `order` differences.

The integrators wrap, which is harmless: the result is right modulo its own range, and so exact.
"""

import numpy as np

from beamdsp.models.blocks.cic import Cic
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.kernels.decimate import start_decimation
from beamdsp.models.proof.signal import Running, Word


def start(block: Cic, word: Word, result: Word, channel: int, panel: Panel) -> Running:
    modulus = 1 << result.format.width
    dtype = integer_type(word.peak, modulus)
    totals: Array = np.zeros(block.order, dtype)
    earlier: Array = np.zeros(block.order, dtype)
    keep = start_decimation(block.factor)

    def run(x: Array) -> Array:
        if not len(x):
            return x.astype(result.dtype)
        x = x.astype(dtype)
        for k in range(block.order):
            x[:1] += totals[k : k + 1]
            totals[k] = np.cumsum(x, out=x)[-1] % modulus
        y = keep(x)
        for k in range(block.order):
            line = np.concatenate([earlier[k : k + 1], y])
            earlier[k], y = line[-1], np.diff(line)
        return ((y - result.low) % modulus + result.low).astype(result.dtype, copy=False)

    return run
