"""The section in delta form, with products of 64 or of 128 bits."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from beamdsp.models.blocks.delta import Delta
from beamdsp.models.fixed.integers import Array, integer_type, is_native
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.kernels.scalars import divide_products
from beamdsp.models.proof.stream import Running, Word


def start(
    block: Delta, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    return _starter(block, word, result)()


@lru_cache(maxsize=8)
def _starter(block: Delta, word: Word, result: Word) -> Callable[[], Running]:
    """Work out once what all channels have in common, since there may be thousands."""
    up, weights = block.fraction_bits - word.fraction_bits, block.aligned_weights
    peaks = [max(-low, high, 1) for low, high in block.inner_ranges(word)]
    sums = [4 * max(-low, high) for low, high in block.sum_ranges(word)]
    # For each integrator: its step, the bits that a product drops, and how it is read.
    integrators = [
        (step.codes[0] << max(-shift, 0), max(shift, 0), max(finer, 0), max(-finer, 0))
        for step, shift, finer in zip(
            block.steps, block.step_shifts, block.read_shifts, strict=True
        )
    ]
    steps, scales = [each[0] for each in integrators], [1 << max(each[1:]) for each in integrators]
    largest_sum = sum(abs(w) * peak for w, peak in zip(weights, peaks, strict=True))
    dtype = integer_type(largest_sum, 4 * max(peaks), word.peak << up, *sums, *steps, *scales)
    narrow = is_native(max(steps) * max(peaks))
    loop = _first_order if len(integrators) == 1 else _second_order

    def run(state: Array, x: Array) -> Array:
        x, y = np.ascontiguousarray(x, dtype), np.empty(len(x), dtype)
        kernel(loop, dtype)(
            x, y, state, up, tuple(weights), *integrators, narrow or dtype is object
        )
        return y.astype(result.dtype, copy=False)

    return lambda: partial(run, np.zeros(2, dtype))


Integrator = tuple[int, int, int, int]


def _first_order(
    x: Array, y: Array, state: Array, up: int, w: tuple[int, ...], of_low: Integrator, narrow: bool
) -> None:
    (k, shift, down, back), total = of_low, state[0]
    low = total >> down << back
    for n in range(len(x)):
        high = (x[n] << up) - low
        total += k * high >> shift if narrow else divide_products((k,), (high,), shift)[0]
        low = total >> down << back
        y[n] = w[0] * high + w[1] * low
    state[0] = total


def _second_order(
    x: Array,
    y: Array,
    state: Array,
    up: int,
    w: tuple[int, ...],
    of_band: Integrator,
    of_low: Integrator,
    narrow: bool,
) -> None:
    (k1, shift1, down1, back1), (k2, shift2, down2, back2) = of_band, of_low
    bands, lows = state[0], state[1]
    for n in range(len(x)):
        band = bands >> down1 << back1
        lows += k2 * band >> shift2 if narrow else divide_products((k2,), (band,), shift2)[0]
        low = lows >> down2 << back2
        high = (x[n] << up) - band - low
        bands += k1 * high >> shift1 if narrow else divide_products((k1,), (high,), shift1)[0]
        y[n] = w[0] * high + w[1] * band + w[2] * low
    state[0], state[1] = bands, lows
