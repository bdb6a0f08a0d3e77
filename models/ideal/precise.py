"""Second-order sections in pairs of doubles, for the ideal model of a narrow filter.

A number is a double and the small rest that it misses, which makes some 100 bits.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from beamdsp.models.filters.sections import Biquad
from beamdsp.models.fixed.integers import Array
from beamdsp.models.kernels.compiler import kernel
from beamdsp.models.kernels.scalars import fused_multiply_add


def start_precise_sections(sections: Sequence[Biquad]) -> Callable[[Array], Array]:
    def pair(value: Fraction) -> tuple[float, float]:
        return float(value), float(value - Fraction(float(value)))

    # The newest result comes last, so that the rest of the sum need not wait for it.
    weights = np.array([[*map(pair, (*s.b, -s.poles.a2, -s.poles.a1))] for s in sections])
    lines = np.zeros(weights.shape)

    def run(x: Array) -> Array:
        y = np.array(x, float)
        kernel(_run_sections, float)(y, weights, lines)
        return y

    return run


def _run_sections(samples: Array, weights: Array, lines: Array) -> None:
    """A section's line has x[n], x[n-1], x[n-2], y[n-2] and y[n-1]."""
    for n in range(len(samples)):
        value, rest = samples[n], 0.0
        for s in range(len(weights)):
            lines[s, 0, 0], lines[s, 0, 1] = value, rest
            total = lost = 0.0
            for k in range(5):
                weight, x = weights[s, k, 0], lines[s, k, 0]
                product = weight * x
                missed = fused_multiply_add(weight, x, -product)
                missed = fused_multiply_add(weights[s, k, 1], x, missed)
                missed = fused_multiply_add(weight, lines[s, k, 1], missed)
                before, total = total, total + product
                added = total - before
                lost += missed + ((before - (total - added)) + (product - added))
            value = total + lost
            rest = lost - (value - total)
            for part in range(2):
                lines[s, 2, part], lines[s, 1, part] = lines[s, 1, part], lines[s, 0, part]
                lines[s, 3, part] = lines[s, 4, part]
            lines[s, 4, 0], lines[s, 4, 1] = value, rest
        samples[n] = value
