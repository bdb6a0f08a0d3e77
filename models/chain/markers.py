"""The marker is a stream of one bit, with a stage of its own beside each that changes the rate.

    input ──► cic ──► fir ──► peak
    marker ─► cic.marker ─────┘

After a join, it goes on with the first of the joined streams.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from pydantic import InstanceOf

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.marker import MARKER, Marker, marker_of
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.chain.graph import INPUT_MARKER, routes
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.joins import Link
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.filters.drift import Drift
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.ideal.sampling import start_marking, with_zeros
from beamdsp.models.proof.stream import Process, Stream
from beamdsp.models.stages.base import Stage, each_column
from beamdsp.models.stages.building.builder import Builder, Trial
from beamdsp.models.stages.windowed import WindowStage


class MarkerStage(Stage):
    """This stage does to the marker what the stage that it `follows` does to the samples."""

    follows: InstanceOf[SizedStage]

    def ideal(self, source: Stream, result: Stream) -> Process:
        sampling = self.sampling
        if sampling.ratio > 1:
            return each_column(source, lambda: lambda x: with_zeros(x, int(sampling.ratio)))
        return each_column(
            source, lambda: start_marking(sampling.ratio.denominator, sampling.first)
        )

    def build(self, builder: Builder) -> None:
        for block in _changes_of_rate(self.follows):
            name, factor = f"{block.name}_{MARKER}", int(block.sampling.ratio)
            if factor > 1:  # the marker stays on its sample, and the new ones have none
                one = Coefficients.rounded((Fraction(1),), 0)
                builder.add(Fir(name=name, taps=one, upsample=factor))
            else:
                builder.add(Marker(name=name, follows=block, tunable=block.tunable))

    @property
    def sampling(self) -> Sampling:
        return self.follows.stage.sampling


def _changes_of_rate(sized: SizedStage) -> list[Block]:
    return [step.block for step in sized.steps if step.block.sampling.changes_timing]


def with_marker_stages(stages: Sequence[SizedStage]) -> tuple[SizedStage, ...]:
    """Give `stages` linked to the markers that they read, each followed by the marker's own."""
    added: dict[str, SizedStage] = {}

    def linked(sized: SizedStage) -> SizedStage:
        if not sized.stage.reads_marker:
            return sized
        route = routes(stages, [sized.name])[0]
        link = Link.to(INPUT_MARKER, marker_of(route[0].links[0].whole))
        for earlier in route[:-1]:
            if earlier.stage.sampling.changes_timing or _changes_of_rate(earlier):
                own = added.setdefault(earlier.name, _beside(earlier, link))
                link = Link.to(own.name, own.result)
        return replace(sized, links=(*sized.links, replace(link, input=MARKER)))

    readers = [*map(linked, stages)]
    return tuple(node for sized in readers for node in (sized, added.get(sized.name)) if node)


def _beside(sized: SizedStage, link: Link) -> SizedStage:
    """Give the stage that takes the marker on `link` through the changes of rate in `sized`."""
    name, is_steady = sized.name + INPUT_MARKER, sized.stage.sampling.is_steady
    if not is_steady and link.stream.cadence != sized.source.cadence:
        raise InputError(
            f"stage {sized.name!r}: a new factor would reach the marker and the samples at "
            "different places, because one of the streams that are joined before it runs ahead"
        )
    stage = MarkerStage.model_construct(
        kind=MARKER, name=name, follows=sized, tunable=not is_steady
    )
    builder = Builder(stage, link.stream, sized.reference, Trial({}, 0, 0), final=False)
    stage.build(builder)
    result = builder.signal if is_steady else replace(builder.signal, cadence=sized.result.cadence)
    return replace(
        sized,
        stage=stage,
        links=(link,),
        source=link.stream,
        result=result,
        steps=tuple(builder.steps),
        drift=Drift(),
    )


def require_markers_to_reach(input: Input, stages: Sequence[Stage]) -> None:
    for stage in (stage for stage in stages if stage.reads_marker):
        if MARKER in input.fields:
            raise InputError(f"[input]: the name {MARKER!r} is taken by the trigger; rename it")
        for earlier in routes(stages, [stage.name])[0][:-1]:
            sampling = earlier.sampling
            is_even = sampling.is_steady and sampling.ratio.numerator == 1
            if isinstance(earlier, WindowStage) and not is_even:
                raise InputError(
                    f"stage {stage.name!r}: a marker marks a place among evenly spaced samples, "
                    f"and the windows of stage {earlier.name!r} are not evenly spaced; give those "
                    'a whole, constant period, or read earlier samples, as with from = "input"'
                )
