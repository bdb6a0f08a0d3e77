"""The products that a filter's taps need."""

from collections.abc import Sequence
from typing import NamedTuple

from beamdsp.models.fixed.settings import Coefficient


class Pair(NamedTuple):
    """`tap * (x[n - age] ± x[n - mirror])`, or without a mirror `tap * x[n - age]`."""

    age: int
    mirror: int | None
    tap: Coefficient


def folded(taps: Sequence[Coefficient]) -> tuple[list[Pair], bool]:
    """One product for two taps if they are symmetric; and whether the mirror is subtracted."""
    ages = [age for age, tap in enumerate(taps) if tap]
    both = ages[0] + ages[-1] if ages else 0
    for negative in (False, True):
        if all(taps[both - k] == (-taps[k] if negative else taps[k]) for k in ages):
            half = (k for k in ages if 2 * k <= both)
            return [Pair(k, both - k if 2 * k < both else None, taps[k]) for k in half], negative
    return [Pair(age, None, taps[age]) for age in ages], False
