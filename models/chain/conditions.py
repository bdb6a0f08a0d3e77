"""What must be true of the input for the bound to hold, and for how long it must have been."""

import math
from collections.abc import Sequence
from fractions import Fraction

from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.proof.bounds import Condition


def stated_conditions(path: Sequence[SizedStage]) -> list[str]:
    steps = [step for sized in path for step in sized.steps]
    words = steps[-1].result.fields.values() if steps else ()
    conditions = dict.fromkeys(c for word in words for c in word.bounds.conditions)
    return [_with_duration(condition, steps) for condition in conditions]


def _with_duration(condition: Condition, steps: Sequence[Step]) -> str:
    first = [step.block.name for step in steps].index(condition.block)
    text, earlier = f"{condition.text} at {condition.block}", recalled(steps[first:])
    if earlier is None:
        return f"{text}, at every sample since reset"
    return f"{text}, at each of the last {earlier + 1} samples there" if earlier else text


def recalled(steps: Sequence[Step]) -> int | None:
    """How many earlier samples of their input a result depends on; None for all since reset."""
    samples, apart = Fraction(0), Fraction(1)
    is_evenly_spaced = True
    for step in steps:
        recalls, change = step.block.recalls, step.block.rate_change
        if recalls is None or (recalls and not is_evenly_spaced):
            return None
        samples += recalls * math.ceil(apart) if apart > 1 else recalls * apart
        apart /= change or 1
        is_evenly_spaced &= change is not None
    return math.ceil(samples)
