"""Cuts a stage into parts that need nothing of each other, and groups those that take turns."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from beamdsp.gateware.datapath.node import Bus, lane_name, tags, words_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.schedule import Plan
from beamdsp.models.blocks.base import Step, is_pointwise, pole_pairs
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.blocks.formula import DEAR, FormulaPass
from beamdsp.models.blocks.keep import needed
from beamdsp.models.blocks.section import sections_of
from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.settings import Coefficient, Setting

_MOST_TURNS = 16
# A loop with feedback needs about this many clocks for each turn.
_CLOCKS_FOR_A_LOOP = 16


@dataclass(frozen=True)
class Group:
    """What one copy of a stage works on."""

    parts: tuple[Bus, ...]
    """They take turns from the step `first_shared` on, if there are several."""
    first_shared: int
    likeness: Hashable
    """Equal for groups that can have the same logic."""

    @property
    def bus(self) -> Bus:
        return {key: lanes for part in self.parts for key, lanes in part.items()}


def groups_of(sized: SizedStage, bus: Bus, plan: Plan, options: Options) -> dict[str, Group]:
    """Give the group of each copy of a stage, by the suffix of the copy's name."""
    steps, parts = needed(sized.steps), _split(sized, bus, plan.given)
    first, most = _turns(steps, plan.built, options)
    alike: dict[Hashable, list[str]] = {}
    # Constants that differ are cheapest built in, unless dearer logic would be repeated with them.
    looks_up = most > 1 and not first and any(_multiplies_signals(step) for step in steps)
    for suffix, part in parts.items():
        alike.setdefault(_likeness(steps, part, looks_up=looks_up), []).append(suffix)
    groups = {}
    for suffixes in alike.values():
        size = math.ceil(len(suffixes) / math.ceil(len(suffixes) / most))
        for start in range(0, len(suffixes), size):
            own = suffixes[start : start + size]
            words: Bus = {key: [] for suffix in own for key in parts[suffix]}
            places = tuple((key[0] - min(words)[0], tag) for key, tag in tags(words).items())
            likeness = tuple(_likeness(steps, parts[suffix]) for suffix in own)
            group = Group(tuple(parts[suffix] for suffix in own), first, (likeness, places))
            groups[own[0], own[-1]] = group
    order = {suffix: place for place, suffix in enumerate(parts)}
    return {
        "" if len(groups) == 1 else head if head == tail else f"{head}_to{tail}": groups[head, tail]
        for head, tail in sorted(groups, key=lambda ends: order[ends[0]])
    }


def _split(sized: SizedStage, bus: Bus, timing: Timing) -> dict[str, Bus]:
    """The parts of `bus` that need nothing of each other, by a suffix that names each."""
    steps, source, parts = needed(sized.steps), sized.source, dict[str, Bus]()
    blocks, read = [step.block for step in steps], steps[0].source if steps else sized.result
    together = max((block.reading.channels or source.channels for block in blocks), default=1)
    if any(block.reading.serves_all_channels for block in blocks):
        together = source.channels
    by_field = len(source.fields) > 1 and not any(block.reading.mixes_fields for block in blocks)
    by_lane = all(is_pointwise(block) for block in blocks)
    inputs = max((len(block.reading.inputs) for block in blocks), default=1)
    channels = source.channels // timing.beats // inputs
    for (channel, field), lanes in words_of(bus, read.fields).items():
        suffix = ""
        if channels > together:
            suffix = f"_{'ch' if together == 1 else 'group'}{channel % channels // together}"
        if by_field:
            suffix += f"_{field}"
        for lane, node in enumerate(lanes):
            name = lane_name(suffix, lane, len(lanes)) if by_lane else suffix
            parts.setdefault(name, {}).setdefault((channel, field), []).append(node)
    return parts


def _turns(steps: Sequence[Step], timing: Timing, options: Options) -> tuple[int, int]:
    """Give the first step that parts may share, behind every change of rate, and how many may."""
    changes = [k for k, step in enumerate(steps) if step.block.sampling.changes_timing]
    first = max(changes, default=-1) + 1
    blocks = [step.block for step in steps[first:]]
    is_dear = any(
        step.block.operations(step.result.words[0]) > 2
        or pole_pairs(step.block)
        or step.block.settings
        or any(weight(constant) > 2 for constant in step.block.constants)
        for step in steps[first:]
    )
    sections = [section for block in blocks for section in sections_of(block)]
    is_free = options.shares_settings or not any(step.block.tunable for step in steps)
    is_free &= not any(block.memory.latches for block in blocks)
    if timing.lanes > 1 or not (is_dear and is_free) or any(s.stride > 1 for s in sections):
        is_sum = any(isinstance(step.block, Cic | WindowSum) for step in steps)
        # Sums take no turns, but side by side in one module they need only one counter.
        return (len(steps), _MOST_TURNS) if is_sum and not is_dear else (first, 1)
    each = _CLOCKS_FOR_A_LOOP if any(block.memory.recalls is None for block in blocks) else 1
    return first, max(min(min(timing.room, options.most_clocks) // each, _MOST_TURNS), 1)


def _likeness(steps: Sequence[Step], part: Bus, *, looks_up: bool = False) -> Hashable:
    """All that the logic of a part depends on, besides its inputs' own ranges."""
    channels = sorted({channel for channel, _ in part})
    fields = [field for channel, field in part if channel == channels[0]]
    facts: list[Hashable] = [len(channels), len(fields)]
    for step in steps:
        merged = max(steps[0].source.channels // step.source.channels, 1)
        if not looks_up:
            facts += [_unnamed(step.block.of_channel(channel // merged)) for channel in channels]
        for signal, field in itertools.product((step.source, step.result), fields):
            word = signal.fields.get(field)
            facts.append(word and (word.format, word.low, word.high, step.block.acts_on(field)))
    return tuple(facts)


def _unnamed(coefficients: Sequence[Coefficient]) -> Hashable:
    """Give what the logic depends on: a constant's value, but only a setting's format."""
    return tuple(c.format if isinstance(c, Setting) else c for c in coefficients)


def _multiplies_signals(step: Step) -> bool:
    """Tell whether a step has a product, a quotient or a root that no constant makes cheap."""
    if not isinstance(step.block, FormulaPass):
        return False
    terms = step.block.formula.graph.terms
    return any(
        terms[place].op in DEAR and all(terms[k].op != "list" for k in terms[place].used)
        for place in step.block.own.terms
    )
