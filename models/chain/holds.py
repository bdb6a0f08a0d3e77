"""A held input comes to a formula by side streams, since only they know when a result is due.

    input ─► count ─┬─► the time of each held result ─► hold ─► the others' way ─► formula
                    └───────────────────────────────────▲ ▲
    the held stage ───────────────────────────────────────┘

The hold gives the latest held result for every sample of the input. That stream passes the same
changes of rate as the formula's other inputs, and so arrives in step with them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.following import TIME, Count, Hits, Last, Later
from beamdsp.models.blocks.marker import MARKER, Marker
from beamdsp.models.blocks.reduce import Reduce, Reduced
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.chain.graph import INPUT
from beamdsp.models.chain.joins import Link, joined
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.filters.drift import Drift
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.ideal.following import keep_the_later, start_counting, start_window_ends
from beamdsp.models.ideal.sampling import start_keeping
from beamdsp.models.proof.stream import Cadence, Process, Stream, column_by_column
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.builder import Builder, Trial


class SideStage(Stage):
    """This stage is made for a side stream, together with its blocks."""

    start: Callable[[], Process]

    def ideal(self, source: Stream, result: Stream) -> Process:
        return self.start()

    def build(self, builder: Builder) -> None:
        raise TypeError("a side stream's blocks are derived from the stage that it follows")


def with_hold_stages(stages: Sequence[SizedStage]) -> tuple[SizedStage, ...]:
    """Give `stages` with each held link replaced by one from the side stream that brings it."""
    return _Sides(stages).nodes if any(sized.is_holding for sized in stages) else tuple(stages)


class _Sides:
    def __init__(self, stages: Sequence[SizedStage]) -> None:
        self._stages = {sized.name: sized for sized in stages}
        self._made: dict[str, SizedStage] = {}
        for self._reader in stages:
            links = [self._brought(link) if link.is_held else link for link in self._reader.links]
            self._made[self._reader.name] = replace(self._reader, links=(*links,))
        self.nodes = tuple(self._made.values())

    def _node(
        self,
        name: str,
        links: Sequence[Link],
        blocks: Sequence[Block],
        start: Callable[[], Process],
        cadence: Cadence | None = None,
    ) -> Link:
        """Add a node, unless it is there, and give the link from it."""
        if name not in self._made:
            is_hold = any(link.is_held for link in links)
            source = (
                _held_stream(*links[:2])
                if is_hold
                else joined([k for k in links if k.input != MARKER])
            )
            stage = SideStage.model_construct(
                kind="side", name=name, start=start, tunable=any(b.tunable for b in blocks)
            )
            builder = Builder(stage, source, self._reader.reference, Trial({}, 0, 0), final=False)
            for block in blocks:
                builder.add(block)
            result = replace(builder.signal, cadence=cadence or builder.signal.cadence)
            parts: dict[str, Any] = {
                "links": (*links,),
                "steps": (*builder.steps,),
                "drift": Drift(),
            }
            self._made[name] = replace(
                self._reader, stage=stage, source=source, result=result, **parts
            )
        return Link.to(name, self._made[name].result)

    def _brought(self, held: Link) -> Link:
        whole = next(iter(self._stages.values())).links[0].whole
        first = next(iter(whole.fields))
        one_word = Link(INPUT, whole, {first: first}, channels=(0,) if whole.channels > 1 else None)
        now = self._node("input.time", [one_word], [Count(name="input_time_count")], start_counting)
        due = self._along(held.name, now, TIME)
        others = [link for link in self._reader.links if not link.is_held]
        # The side stream's own names for the fields cannot clash with its time.
        fields = {f"held{k}": given for k, given in enumerate(held.fields.values())}
        tag = f"{self._reader.name}_held{self._reader.links.index(held)}"
        links = [now, *(replace(k, is_held=True) for k in (replace(held, fields=fields), due))]
        side = self._node(
            f"{self._reader.name}.hold{self._reader.links.index(held)}", links, [], lambda: list
        )
        side = self._joined(self._reader, others, side, tag)
        return replace(side, fields=dict(zip(held.fields, fields, strict=True)), adds_fields=True)

    def _along(self, stage: str, side: Link, tag: str) -> Link:
        """Take `side` from the input's rate to that of a stage's result."""
        if stage == INPUT:
            return side
        sized, name = self._stages[stage], f"{stage}.{tag}"
        if name in self._made:
            return Link.to(name, self._made[name].result)
        links = [link for link in sized.links if link.input != MARKER and not link.is_held]
        side = self._joined(sized, links, side, tag)
        changes = [step.block for step in sized.steps if step.block.sampling.changes_timing]
        if not changes:
            return side
        blocks = [_following(f"{block.name}_{tag}", block) for block in changes]
        marker = [link for link in sized.links if link.input == MARKER]
        if isinstance(window := changes[0], WindowBlock) and window.window.trigger == "level":
            marker = [replace(self._hits(sized, window), input=MARKER)]
        start = partial(_ideal, blocks, len(side.stream.columns))
        return self._node(name, [side, *marker], blocks, start, sized.result.cadence)

    def _joined(self, sized: SizedStage, links: Sequence[Link], side: Link, tag: str) -> Link:
        """Take `side` to where `links` are joined. A joined sample is due with the latest."""
        apart = {link.stream.cadence.changes: link for link in links}.values()
        first, *others = (self._along(link.name, side, tag) for link in apart)
        for k, other in enumerate(others):
            name, fields = f"{sized.name}.{tag}_later{k}", list(first.fields)
            both = [
                replace(own, fields={f"{f}{place}": f for f in fields}, adds_fields=True)
                for place, own in enumerate((first, other))
            ]
            start = partial(partial, keep_the_later, fields)
            first = self._node(name, both, [Later(name=name.replace(".", "_"))], start)
        return first

    def _hits(self, sized: SizedStage, block: WindowBlock) -> Link:
        """Give a marker for each sample that reaches the level of a stage's window."""
        source, level = sized.source, float(block.window.threshold)
        levels = tuple(block.thresholds(source)[: len(source.fields)])
        hits = Hits(name=f"{block.name}_hits", thresholds=levels, tunable=block.is_retunable)
        each = self._node(
            f"{sized.name}.hits",
            sized.links,
            [hits],
            lambda: lambda x: [1.0 * (np.abs(x).max(axis=0) >= level)] * source.channels,
        )
        any_channel = Reduce(
            name=f"{block.name}_any", results=(Reduced(MARKER, "largest", MARKER),)
        )
        return self._node(f"{sized.name}.any", [each], [any_channel], lambda: lambda x: x[:1])


def _held_stream(now: Link, held: Link) -> Stream:
    """The side stream keeps the time beside the held fields, for a join that is out of step."""
    return replace(
        now.stream,
        fields={**held.stream.fields, **now.stream.fields},
        channels=held.stream.channels,
    )


def _following(name: str, block: Block) -> Block:
    if isinstance(block, WindowBlock):
        return Last.of(name, block)
    if (factor := int(block.sampling.ratio)) > 1:
        return Fir(
            name=name, taps=Coefficients.rounded((Fraction(1),) * factor, 0), upsample=factor
        )
    return Marker(name=name, follows=block, gathers=False, tunable=not block.sampling.is_steady)


def _ideal(blocks: Sequence[Block], words: int) -> Process:
    def of(block: Block) -> Process:
        ratio, first = block.sampling.ratio, block.sampling.first
        if isinstance(block, Last):
            return start_window_ends(block.window, words)
        if ratio > 1:
            return lambda columns: [np.repeat(x, int(ratio)) for x in columns]
        return column_by_column([start_keeping(ratio.denominator, first) for _ in range(words)])

    processes = [*map(of, blocks)]
    return lambda columns: reduce(lambda x, process: process(x), processes, columns)
