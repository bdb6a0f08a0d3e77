"""Division on whole arrays."""

from collections.abc import Callable

import numpy as np

from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.kernels.rounding import start_rounding
from beamdsp.models.proof.division import Division


def start_division(
    division: Division, numerator: int, denominator: int
) -> Callable[[Array, Array], Array]:
    """For operands no larger than these."""
    up, down = division.multipliers
    dtype = integer_type(2 * (numerator + 1) * max(abs(up), 1), (denominator + 1) * down)
    largest = 2 * division.largest(numerator) + 3
    finish = start_rounding(division.rounder, 2, largest)

    def divide(above: Array, below: Array) -> Array:
        above, below = above.astype(dtype, copy=False), below.astype(dtype, copy=False)
        above, below = np.where(below == 0, 0, above * up), np.where(below == 0, 1, below) * down
        halves = above // below
        return finish(2 * halves + (halves * below != above))

    return divide
