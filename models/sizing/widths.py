"""Sizes a chain, so that its proved error stays below 1 LSB.

Every attempt is a complete proof, which also says how much of the bound each free width causes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.markers import require_markers_to_reach
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.formats import log2
from beamdsp.models.proof.bounds import Source
from beamdsp.models.sizing.held import LEEWAY, Held, promised
from beamdsp.models.sizing.layout import lay_out
from beamdsp.models.sizing.search import Outcome, filling_ports, narrowest
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.building.builder import Trial

# The bound stays this far below 1 LSB, so that it still reads as below 1 when it is printed.
_TARGET = Fraction(995, 1000)
_LEAST_ROOM = Fraction(1, 64)
# Users average an output to see less than an LSB, so its mean error has a limit of its own.
_MOST_OFFSET = Fraction(1, 40)
# Filters are designed to more bits, until what remains is this small a part of an LSB.
_NEGLIGIBLE = Fraction(1, 2**30)
_MOST_DESIGN_BITS = 4096


@dataclass(frozen=True)
class Sizing:
    """A chain whose free widths are to be chosen. `targets` are errors to meet, not 1 LSB."""

    input: Input
    rate: Fraction
    stages: tuple[Stage, ...]
    outputs: Mapping[str, str]
    pins: Mapping[str, Pin] = field(default_factory=dict)
    targets: Mapping[str, Fraction] = field(default_factory=dict)
    held: Held = field(default_factory=Held)
    derives_registers: bool = False
    """The search that derives registers must never change. It weighs no costs and no offsets."""
    rounds_twice: bool = False
    register_words: int = 1
    least_design_bits: int = DESIGN_BITS
    at_ports: Mapping[Source, int] = field(default_factory=dict)
    """These widths are held where they just fit a DSP block."""

    def attempt(self, widths: dict[Source, int]) -> Outcome:
        """Proves a choice of widths."""
        bits, first = self._start
        return self._attempt(widths, bits) if widths else first

    def best(self) -> Outcome:
        """Give the narrowest widths that keep the promise, or meet the targets."""
        sizing = self._within_ports()
        best = narrowest(sizing.attempt)
        if self.targets:
            return best
        if (
            not (self.pins or _keeps_promise(best.chain))
            and _error_by(best.chain, "design") > _LEAST_ROOM
        ):
            # Behind a root, the guessed widths' own errors hide that of the design.
            sizing = replace(sizing, least_design_bits=_MOST_DESIGN_BITS)
            best = narrowest(sizing.attempt)
        if not _keeps_promise(best.chain) and _error_by(best.chain, "register") > _LEAST_ROOM:
            sizing = replace(sizing, register_words=2)
            best = narrowest(sizing.attempt)
        ends = (sized for sized in best.chain.stages if sized.name in self.outputs.values())
        if _keeps_promise(best.chain) or not any(map(_may_round_twice, ends)):
            return best
        # Truncation alone takes all but the whole LSB, and leaves no room for any other error.
        other = narrowest(replace(sizing, rounds_twice=True).attempt)
        return other if _keeps_promise(other.chain) else best

    def _within_ports(self) -> Sizing:
        """Hold each width that would just pass a DSP block's port, if the others can make up."""
        first = self._start[1]
        if not first.ports or self.derives_registers:
            return self
        found = filling_ports(self.attempt, first)
        return replace(self, at_ports=found) if found else self

    def chain_of(self, sized: Sequence[SizedStage]) -> Chain:
        """Give the chain of these stages, which tries its advice with the same structures."""
        stages = tuple(each.stage for each in sized)
        plain = Sizing(self.input, self.rate, stages, self.outputs, self.pins)
        return Chain(self.input, tuple(sized), self.outputs, plain.with_keys)

    def with_keys(self, name: str, keys: dict[str, Any]) -> tuple[SizedStage, ...]:
        """Size the stages with other keys in one. It loses its pins, and so do those after it."""
        place = [stage.name for stage in self.stages].index(name)
        stages = list(self.stages)
        stages[place] = stages[place].model_copy(update=keys)
        kept = {s.name: self.pins[s.name] for s in stages[:place] if s.name in self.pins}
        return replace(self, stages=tuple(stages), pins=kept).best().chain.stages

    @cached_property
    def _start(self) -> tuple[int, Outcome]:
        """The bits to design filters to, and the outcome of guessing every width."""
        require_markers_to_reach(self.input, self.stages)
        bits = self.least_design_bits
        outcome = self._attempt({}, bits)
        while bits < _MOST_DESIGN_BITS and _error_by(outcome.chain, "design") > _NEGLIGIBLE:
            finer = self._attempt({}, 2 * bits)
            if _error_by(finer.chain, "design") > _error_by(outcome.chain, "design") / 2:
                break  # the error is that of pinned coefficients
            bits, outcome = 2 * bits, finer
        return bits, outcome

    def _attempt(self, widths: dict[Source, int], design_bits: int) -> Outcome:
        held, precision = self.held, self.input.format.width + 8
        fixed, choices = {**self.at_ports, **held.widths}, (self.rounds_twice, self.register_words)
        trial = Trial(widths | fixed, precision, design_bits, *choices, not self.derives_registers)
        sized = lay_out(self.input, self.rate, self.stages, self.pins, trial, self.outputs.values())
        chain = self.chain_of(sized)
        free = {source: bits for source, bits in trial.used.items() if source not in fixed}
        loads = _loads(chain, free, self.targets) + _held_loads(chain, free, held)
        if not (self.targets or self.derives_registers):
            loads += _offset_loads(chain, free)
        ports = {source: steps for source, steps in trial.ports.items() if source in free}
        return Outcome(chain, free, loads, self.derives_registers, ports)


def size_chain(
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    outputs: Mapping[str, str],
    pins: Mapping[str, Pin],
) -> Chain:
    """Give the bit-true chain. Stages named in `pins` keep the blocks given there."""
    return Sizing(input, rate, tuple(stages), outputs, pins).best().chain


def _keeps_promise(chain: Chain) -> bool:
    return all(word.bounds.error < word.format.lsb for word in chain.words.values())


def _may_round_twice(last: SizedStage) -> bool:
    stage = last.stage
    is_fixed = last.is_pinned or stage.tunable or stage.coefficient_bits or stage.state_bits
    return stage.rounding in ("floor", "zero") and not (is_fixed or last.overflow_risks)


def _error_by(chain: Chain, cause: str) -> Fraction:
    """Give the largest part of a bound that has this cause, in LSBs."""
    return max(
        sum(
            (error for source, error in bounds.budget.items() if source.cause == cause),
            Fraction(0),
        )
        / lsb
        for bounds, lsb in promised(chain).values()
    )


def _loads(
    chain: Chain, free: Mapping[Source, int], targets: Mapping[str, Fraction]
) -> list[dict[Source, float]]:
    loads = []
    for name, (bounds, lsb) in promised(chain).items():
        stated = (
            sum((e for source, e in bounds.budget.items() if source not in free), Fraction(0)) / lsb
        )
        # Where stated widths leave no room below the target, the free ones add a little to them.
        allowance = _TARGET - stated if stated <= _TARGET - _LEAST_ROOM else stated / 16
        if name in targets:
            allowance = targets[name] / lsb - stated
            allowance = allowance if allowance > 0 else stated / 1024
        allowed = allowance * lsb
        loads.append({s: _share(e, allowed) for s, e in bounds.budget.items() if s in free})
    return loads


def _held_loads(chain: Chain, free: Mapping[Source, int], held: Held) -> list[dict[Source, float]]:
    loads = []
    for errors, most, lsb in held.shares(chain):
        stated = sum(error for source, error in errors.items() if source not in free)
        allowed = max(most - stated, LEEWAY * lsb)
        loads.append({s: _share(error, allowed) for s, error in errors.items() if s in free})
    return loads


def _offset_loads(chain: Chain, free: Mapping[Source, int]) -> list[dict[Source, float]]:
    loads = []
    for word in chain.words.values():
        offsets = word.bounds.offsets
        stated = sum(offset for source, offset in offsets.items() if source not in free)
        most = _MOST_OFFSET * word.format.lsb
        allowed = most - stated if stated < most / 2 else most
        loads.append({s: _share(offset, allowed) for s, offset in offsets.items() if s in free})
    return loads


def _share(error: Fraction, allowed: Fraction) -> float:
    """Kept within the range of a double."""
    return 2.0 ** min(max(log2(error) - log2(allowed), -900), 900) if error else 0.0
