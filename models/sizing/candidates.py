"""A sized choice of structures, and the reasons to refuse it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import Chain
from beamdsp.models.sizing.fitting import Price, SizingRequest, Target
from beamdsp.models.stages.keys import Structure

Choice = dict[str, Structure]


@dataclass(frozen=True)
class Candidate:
    target: Target
    choice: Choice
    chain: Chain
    late: set[str]

    @cached_property
    def price(self) -> Price | None:
        return self.target.price(self.chain)

    def cost(self, stages: Iterable[str] = ()) -> float:
        """Give the cost of these stages, or else of all."""
        if not self.price:
            return math.inf
        return sum(self.price.costs[name] for name in [*stages] or self.price.costs)


def objection(new: Candidate, literal: Candidate, request: SizingRequest) -> str | None:
    """Give what a user would see of `new`, besides its cost and its last bit."""
    if new.price and literal.price and new.price.pauses > literal.price.pauses:
        return "would pause the input"
    for name, word in new.chain.words.items():
        old = literal.chain.words[name]
        if word.format != old.format:
            return "would change an output's format"
        most = request.targets.get(name, word.format.lsb * Fraction(999, 1000))
        if (word.bounds.void and not old.bounds.void) or word.bounds.error > max(
            most, old.bounds.error
        ):
            return "has a larger bound"
    if _count(new.chain, _saturates) > _count(literal.chain, _saturates):
        return "may saturate"
    if _count(new.chain, _is_wide) and not _count(literal.chain, _is_wide):
        return "has words of more than 64 bits"
    return request.held.objection(new.chain)


def _count(chain: Chain, test: Callable[[Step], bool]) -> int:
    return sum(map(test, chain.steps))


def _saturates(step: Step) -> bool:
    return bool(step.block.overflow_risks(step.source, step.result))


def _is_wide(step: Step) -> bool:
    """Tell whether a result is so wide that the models are far slower."""
    return any(word.dtype is object for word in step.result.fields.values())
