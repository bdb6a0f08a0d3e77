"""How many samples it takes to see each stage at a chain's output, and how many a run gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.sized_stage import SizedStage

DEFAULT_SAMPLES = 1000
MOST_WORDS = 1 << 23
"""In one stimulus, of all channels together."""
_RESULTS_WANTED = 24
# Noise should carry a tap's last bit across a rounding step about half this many times.
_CHANCES = 32
_MOST_CHANCES = 8192
_TURNS_OF_A_TABLE = 16
# A run that cannot reach the end of a memory anyway stops here.
_SHORT_RUN = 1 << 16
# Retuning changes the settings about this often.
_RETUNINGS = 9


def default_lengths(chain: Chain) -> tuple[int, int]:
    """The samples that give some results, and those that also fill every delay line."""
    per_result = 1 / min(chain.ratios)
    memory = sum(step.block.memory.samples / step.source.ratio for step in chain.steps)
    wanted = min(_RESULTS_WANTED * per_result, max(3 * per_result, Fraction(20_000)))
    usual = max(DEFAULT_SAMPLES, math.ceil(wanted))
    long = usual + math.ceil(memory * Fraction(9, 8))
    return min(usual, MOST_WORDS), min(long, MOST_WORDS)


def _results_for_last_bits(step: Step, sized: SizedStage) -> int:
    """An error in a coefficient's last bit changes only some results, because they are rounded."""
    block = step.block
    if not isinstance(block, Fir) or block.memory.samples == 1:
        return 0
    peak = max(word.peak * word.format.lsb for word in step.source.fields.values())
    result_lsb = max(word.format.lsb for word in sized.result.fields.values())
    chance = min(peak * block.taps.format.lsb / result_lsb, Fraction(1))
    return min(math.ceil(_CHANCES / chance), _MOST_CHANCES) if chance else 0


@dataclass(frozen=True)
class Depth:
    """What a chain needs, in samples of its input."""

    stages: dict[str, int]
    """Until every tap, word of memory and table entry of a stage has reached the output."""
    filled: int
    """Until a result has come that all of the memory had a part in."""
    stride: int
    """From one result to the next, where the rate is lowest."""

    @property
    def deepest(self) -> int:
        return max([self.filled, *self.stages.values()])

    @property
    def retuned(self) -> int:
        return _RETUNINGS * self.filled


def depth_of(chain: Chain) -> Depth:
    depths = [*map(_depth_along, chain.routes)]
    stages = {
        s.name: min(d.stages[s.name] for d in depths if s.name in d.stages) for s in chain.stages
    }
    return Depth(stages, max(d.filled for d in depths), max(d.stride for d in depths))


def _depth_along(path: Sequence[SizedStage]) -> Depth:
    def up_to_a_result(samples: Fraction, stride: Fraction) -> int:
        return math.ceil(max(math.ceil(samples / stride), 1) * stride) + 1

    steps, ratios = [(sized, step) for sized in path for step in sized.steps], [Fraction(1)]
    for _, step in steps:
        # A triggered window does not open again at once.
        ratios.append(
            ratios[-1] * (step.block.sampling.rate_change or step.block.sampling.ratio / 2)
        )
    stages, filled = {sized.name: 1 for sized in path}, Fraction(0)
    for index, (sized, step) in enumerate(steps):
        stride, cycle = 1 / min(ratios[index:]), step.block.memory.cycle or 1
        filled += step.block.memory.warm_up / ratios[index]
        needed = filled + _results_for_last_bits(step, sized) * stride
        if cycle > 1:
            needed += _TURNS_OF_A_TABLE * cycle / ratios[index]
        stages[sized.name] = max(stages[sized.name], up_to_a_result(needed, stride))
    stride = 1 / min(ratios)
    return Depth(stages, up_to_a_result(filled, stride), math.ceil(stride))


@dataclass(frozen=True)
class Budget:
    """The most samples that an engine is given in one stimulus."""

    samples: int
    slow_samples: int
    """For slow noise, which takes little memory."""
    least: int = DEFAULT_SAMPLES
    """What a stimulus gets, whatever that costs."""


@dataclass(frozen=True)
class Lengths:
    """The samples in each stimulus. With 0, there is no such stimulus."""

    usual: int
    noise: int
    retuned: int
    held: int = 0
    """How long each rail is held, and how far back the worst case reaches."""
    slow_noise: int = 0
    ties: int = 0
    """The most; it is as long as what a search finds."""
    resets: bool = False

    @classmethod
    def all(cls, samples: int) -> Lengths:
        return cls(samples, samples, 3 * samples)

    @property
    def longest_noise(self) -> int:
        return max(self.noise, self.slow_noise)


def plan(chain: Chain, budget: Budget, *, stages_alone: bool = False) -> Lengths:
    return replace(_lengths(chain, budget, stages_alone), resets=True)


def _lengths(chain: Chain, budget: Budget, stages_alone: bool) -> Lengths:
    """With `stages_alone`, the stages have runs of their own, and this one shows their joints."""
    depth, most = depth_of(chain), max(budget.samples, 8 * budget.least)
    usual = default_lengths(chain)[0]
    if usual > most // 8:
        usual = max(most // 8 if depth.stride < most // 8 else 0, budget.least)
    wanted = usual + (depth.filled if stages_alone else depth.deepest)
    retuned = max(4 * usual, depth.retuned if depth.retuned <= most else 0)

    slow = 0
    if depth.stride > 1 and depth.filled <= max(budget.slow_samples, most):
        results = 0 if stages_alone else 2 * _RESULTS_WANTED
        slow = max(min(wanted + results * depth.stride, most), depth.filled)
    if stages_alone and slow and wanted > _SHORT_RUN:
        return Lengths(usual, usual, retuned, slow_noise=slow)
    if depth.filled > most:
        return Lengths(usual, max(usual, min(_SHORT_RUN, most)), retuned, slow_noise=slow)
    held = depth.filled if depth.filled > usual // 4 and not stages_alone else 0
    ties = 0 if stages_alone else min(_SHORT_RUN // 4, most // 8)
    return Lengths(usual, min(wanted, most), retuned, held, slow, ties)
