"""These functions find the stages whose products are worth a trial without their low bits."""

import itertools
from collections.abc import Collection, Sequence
from fractions import Fraction

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.chain import Chain
from beamdsp.models.stages.base import Stage, WeightedStage

# The products' errors add up, so of the bits that a rounding drops they need some as a guard.
_LEAST_GAIN = 6
_MOST_OFFSET = Fraction(3, 100)


def truncatable(chain: Chain, free: Sequence[Stage], busy: Collection[str]) -> set[str]:
    """Give those of the `free` stages that drop many bits of a filter's sum.

    Only a `busy` one has an adder for each tap, which a narrower sum makes cheaper.
    """
    able = {s.name for s in free if isinstance(s, WeightedStage) and s.truncate is None}
    steps = {sized.name: sized.steps for sized in chain.stages}
    names = set[str]()
    for sized in chain.stages:
        run = sized.stage.merged or [sized.stage]  # of merged stages, the first has the filter
        if sized.name == run[0].name and sized.name in able and sized.name in busy:
            pairs = itertools.pairwise(step for stage in run for step in steps[stage.name])
            if any(_gain(*pair) >= _LEAST_GAIN for pair in pairs):
                names.add(sized.name)
    return names


def _gain(step: Step, following: Step) -> int:
    """Give about how many bits each product of `step` could lose."""
    fir, rounding = step.block, following.block
    if not (isinstance(fir, Fir) and fir.earlier and isinstance(rounding, Requantize)):
        return 0
    return rounding.shift(step.result.words[0]) - fir.earlier.bit_length()


def truncating(stage: Stage) -> Stage:
    """Give `stage` with truncated products, which a literal stage does not choose for itself."""
    return stage.model_copy(
        update={"truncate": True, "structure": "sparse" if stage.is_literal else stage.structure}
    )


def adds_offset(new: Chain, old: Chain) -> bool:
    """Tell whether an output gets an offset, as when each phase of an upsampler has its own."""
    return any(
        word.bounds.offset > max(_MOST_OFFSET * word.format.lsb, old.words[name].bounds.offset)
        for name, word in new.words.items()
    )
