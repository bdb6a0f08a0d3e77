"""What the search must hold still, so that firmware finds the registers that it knows.

Their formats come from the literal chain. A tunable block then stays as it is there, and so does
the binary point of a signal that is compared with a register.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

from beamdsp.models.blocks.base import Block
from beamdsp.models.chain.advice import error_names
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.plugins.claims import no_proof
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.windowed import WindowStage

LEEWAY = Fraction(1, 4096)
"""A share may grow by this part of an LSB, so that stages which were exact need not stay so."""
# Another structure's errors have another spectrum, of which new taps may pass more.
_SHARE_INTO_A_FILTER = Fraction(3, 4)

Errors = dict[Source, Fraction]
Place = tuple[str, frozenset[str]]
"""A place is the name of a word, and the tunable stages on an error's way to it."""


@dataclass(frozen=True)
class Held:
    """By default, nothing is held."""

    blocks: Sequence[Block] = ()
    widths: dict[Source, int] = field(default_factory=dict)
    most_errors: Mapping[Place, Fraction] = field(default_factory=dict)
    """New settings scale the errors before a stage and not those after it, so neither may grow."""
    margins: Mapping[str, Fraction] = field(default_factory=dict)

    @classmethod
    def of(cls, literal: Chain, widths: Mapping[Source, int]) -> Self:
        """Hold the registers of `literal`, which has these free widths."""
        if not (blocks := _tunable_blocks(literal)):
            return cls()
        names = {block.name for block in blocks}
        held = {source: bits for source, bits in widths.items() if source.block in names}
        stages = {sized.name: sized for sized in literal.stages}
        links = (link for s in literal.stages if _compares(s.stage) for link in s.links)
        for link in (link for link in links if link.name in stages):
            for compared in link.fields.values():
                held |= _last_width(stages[link.name], compared, widths)
        tuned = {
            name
            for name, (bounds, _) in promised(literal).items()
            if any(source.block in names for source in bounds.budget)
        }
        most_errors, filtered = {}, _filtered(literal)
        for place, errors in _errors_by_place(literal).items():
            if place[0] in tuned or place[0] in filtered:
                share = _SHARE_INTO_A_FILTER if place[0] in filtered else Fraction(1)
                parts = (
                    e * share if s in widths and s not in held else e for s, e in errors.items()
                )
                most_errors[place] = sum(parts, Fraction(0))
        margins = {name: max(b.error, lsb) for name, (b, lsb) in _compared(literal).items()}
        return cls(blocks, held, most_errors, margins)

    def shares(self, chain: Chain) -> Iterator[tuple[Errors, Fraction, Fraction]]:
        """Give the errors of each place that new settings reach, their limit, and its LSB.

        Every chain gives the same places. The last of each word has what the literal chain lacks.
        """
        if not self.most_errors:
            return
        words, found = _watched(chain), _errors_by_place(chain)
        for place, most in self.most_errors.items():
            yield found.pop(place, {}), most, words[place[0]][1]
        for name in dict.fromkeys(name for name, _ in self.most_errors):
            new = (errors for place, errors in found.items() if place[0] == name)
            yield {s: e for errors in new for s, e in errors.items()}, Fraction(0), words[name][1]

    def objection(self, chain: Chain) -> str | None:
        if self.blocks and _tunable_blocks(chain) != self.blocks:
            return "would change a register"
        if any(sum(e.values()) > most + 2 * LEEWAY * lsb for e, most, lsb in self.shares(chain)):
            return "would leave less room to retune"
        compared = _compared(chain)
        if any(compared[name][0].error > most for name, most in self.margins.items()):
            return "has a larger margin"
        return None


def promised(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    """Give what must stay within an LSB, and that LSB: the outputs, and what meets a limit."""
    outputs = {name: (word.bounds, word.format.lsb) for name, word in chain.words.items()}
    return outputs | _compared(chain) | _unproved(chain)


def tied_to_registers(stages: Sequence[Stage]) -> set[str]:
    """Give the stages that are linked to one that sizes registers, other than by the input."""
    tied = {stage.name for stage in stages if sizes_registers(stage)}
    lines = [{s.name for s in line} for name, line in upstream(stages).items() if name]
    while more := [line for line in lines if line & tied and line - tied]:
        tied = tied.union(*more)
    return tied


def _compared(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    def lsb(sized: SizedStage, bounds: Bounds) -> Fraction:
        if stated := sized.stage.allowed_margin:
            return stated
        unit = sized.origin.unit
        # A value inside a stage may be in a unit of its own, and far smaller than the input.
        own = bounds.peak / (1 << unit.width - 1)
        return unit.lsb if sized.stage.decides or not own else min(unit.lsb, own)

    return {
        f"margin {k} of {sized.name}": (bounds, lsb(sized, bounds))
        for sized in chain.stages
        for k, bounds in enumerate(sized.compared)
    }


def _unproved(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    """Give the inputs of stages without a proof, since nothing tells how accurate those must be."""
    return {
        f"{field} into {sized.name}": (word.bounds, sized.origin.unit.lsb)
        for sized in chain.stages
        if any(w.bounds.void == no_proof(sized.name) for w in sized.result.fields.values())
        for field, word in sized.source.fields.items()
    }


def _filtered(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    """Give the inputs of tunable filters. New taps may pass errors that those at reset stop."""
    return {
        f"{field} into {sized.name}": (word.bounds, sized.origin.unit.lsb)
        for sized in chain.stages
        if sizes_registers(sized.stage) and sized.stage.is_filter
        for field, word in sized.source.fields.items()
    }


def _watched(chain: Chain) -> dict[str, tuple[Bounds, Fraction]]:
    return promised(chain) | _filtered(chain)


def _tunable_blocks(chain: Chain) -> list[Block]:
    steps = (step for sized in chain.stages if sizes_registers(sized.stage) for step in sized.steps)
    return [step.block for step in steps if step.block.tunable]


def _compares(stage: Stage) -> bool:
    """Tell whether a register of `stage` has the binary point of its input."""
    has_level = isinstance(stage, WindowStage) and stage.window.threshold is not None
    return bool(stage.tunable) and (stage.decides or has_level)


def _last_width(sized: SizedStage, field: str, widths: Mapping[Source, int]) -> dict[Source, int]:
    """Give the free width that decides the binary point of a stage's `field`, if there is one."""
    # A last rounding that drops no bit has a width, but no block.
    blocks = [f"{sized.name}_{field}_output", f"{sized.name}_output"]
    blocks += [step.block.name for step in sized.steps if step.block.acts_on(field)][-1:]
    for block in blocks:
        if (source := Source(block, "rounding")) in widths:
            return {source: widths[source]}
    return {}


def _errors_by_place(chain: Chain) -> dict[Place, Errors]:
    before = upstream(chain.stages)
    tunable = [sized.name for sized in chain.stages if sizes_registers(sized.stage)]
    feeders = {name: {sized.name for sized in before[name]} for name in tunable}
    ways = {
        block: frozenset(name for name in tunable if sized.name in feeders[name])
        for sized in chain.stages
        for block in error_names(sized)
    }
    found: dict[Place, Errors] = defaultdict(dict)
    for name, (bounds, _) in _watched(chain).items():
        for source, error in bounds.budget.items():
            found[name, ways.get(source.block, frozenset())][source] = error
    return found


def sizes_registers(stage: Stage) -> bool:
    """Tell whether the search for widths gives registers of `stage` their formats."""
    return bool(stage.tunable) and stage.has_sized_registers
