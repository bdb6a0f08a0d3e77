"""What must be true of the input for the bound to hold, and for how long it must have been."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from beamdsp.models.blocks.base import Block, Step
from beamdsp.models.chain.graph import walk_back
from beamdsp.models.chain.joins import backlogs
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.proof.bounds import TUNED, Condition


def stated_conditions(stages: Sequence[SizedStage], outputs: Mapping[str, str]) -> list[str]:
    results, ends = (
        {sized.name: sized.result for sized in stages},
        dict[Condition, dict[str, str]](),
    )
    for output, stage in outputs.items():
        for word in results[stage].fields.values():
            if word.bounds.void not in (None, TUNED):  # it has no bound to hold
                continue
            for condition in word.bounds.conditions:
                ends.setdefault(condition, {})[output] = stage
    return [_with_duration(condition, stages, names) for condition, names in ends.items()]


def _with_duration(
    condition: Condition, stages: Sequence[SizedStage], ends: Mapping[str, str]
) -> str:
    """Say for how long it must have held, and for which outputs if others have no memory."""
    found = {output: _reach(condition, stages, end) for output, end in ends.items()}
    earlier, stage = max(found.values())
    text = f"{condition.text} at stage {stage!r}"
    if not earlier:
        return text
    recalling = [repr(output) for output, (own, _) in found.items() if own]
    text += f"; for output {' and '.join(recalling)}" * (len(recalling) < len(found))
    if earlier == math.inf:
        return f"{text}, at every sample since reset"
    return f"{text}, at each of the last {int(earlier) + 1} samples there"


def _reach(condition: Condition, stages: Sequence[SizedStage], end: str) -> tuple[float, str]:
    """Give the earlier samples at the condition's stage that go into `end`, and that stage."""
    earlier, stage = 0.0, ""

    def back(sized: SizedStage, samples: float) -> list[float]:
        nonlocal earlier, stage
        for step in reversed(sized.steps):
            samples = _before(step.block, samples)
            if step.block.name == condition.block:
                earlier, stage = samples, sized.name
        # A joined sample may have waited for another stream's, and is that much older.
        waits = backlogs([link.stream for link in sized.links if not link.is_held])
        return [samples + waited for waited in waits] + [math.inf] * (len(sized.links) - len(waits))

    walk_back(stages, {end: 0.0}, back, max)
    return earlier, stage


def _before(block: Block, results: float) -> float:
    """The earlier input samples that the newest result, and so many before it, depend on."""
    change = block.sampling.rate_change if block.sampling.is_steady else None
    if block.memory.recalls is None or results == math.inf or (results and not change):
        return math.inf
    return block.memory.recalls + math.ceil(int(results) / (change or 1))


def recalled(steps: Sequence[Step]) -> int | None:
    """How many earlier samples of their input a result depends on; None for all since reset."""
    samples = reduce(lambda results, step: _before(step.block, results), reversed(steps), 0.0)
    return None if samples == math.inf else int(samples)
