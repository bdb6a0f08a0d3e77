"""One pass over the graph gives every edge its timing, before any gateware is built.

    links ─► gearboxes ─► queues ─► gearbox ─► the stage's blocks ─► gearbox ─► result
                                        marker ─┘

A gearbox or a queue is built only where the timings on its two sides differ.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.timing import TimedStep, Timing, together
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.lanes import LaneRules, input_timing, require_lanes
from beamdsp.gateware.streams.boundaries import Boundaries, boundaries_of
from beamdsp.gateware.windows import run_from, with_window_moved
from beamdsp.models.blocks.base import Block, Step
from beamdsp.models.blocks.keep import needed
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.blocks.split import Split
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import INPUT, INPUT_MARKER
from beamdsp.models.chain.joins import Link, backlogs
from beamdsp.models.chain.markers import MarkerStage
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, located
from beamdsp.models.proof.stream import CHANNEL_LIMITS, MAX_CHANNELS_IN_A_BEAT, Stream


@dataclass(frozen=True)
class Meeting:
    """At a meeting, several edges get the same timing."""

    geared: tuple[Timing, ...]
    """Each edge has this timing behind its own gearbox."""
    backlogs: tuple[int, ...]
    """At most so many beats of each wait for the others. Edges with one rhythm need no queues."""

    @classmethod
    def of(cls, timings: Sequence[Timing], streams: Sequence[Stream]) -> Self:
        if len({timing.rhythm for timing in timings}) == 1:
            return cls(tuple(timings), ())
        whole = together(timings)

        def beats(timing: Timing, samples: int) -> int:
            groups = -(-(samples + whole.withheld + whole.owed) // timing.lanes)
            # An interleaved edge is also ahead by the sample that has begun.
            return (groups + (timing.beats > 1)) * timing.beats

        return cls(tuple(timings), tuple(map(beats, timings, backlogs(streams), strict=False)))


@dataclass(frozen=True)
class Plan:
    """A plan has the timings around one stage and inside it, in the order of the diagram above."""

    links: Meeting
    joined: Timing
    arranged: Timing
    marker: Meeting | None
    given: Timing
    steps: tuple[TimedStep, ...]
    result: Timing

    @property
    def built(self) -> Timing:
        return self.steps[-1].result if self.steps else self.given


class Schedule:
    """A schedule has a plan for each stage of a chain, and the timing of each port.

    The core may take `interval` clocks for each beat of input; by default all that there are.
    """

    def __init__(
        self, chain: Chain, hardware: Hardware, options: Options | None = None, interval: int = 0
    ) -> None:
        rate, stages = chain.source.rate, [sized.stage for sized in chain.stages]
        assert rate
        self.chain, self.hardware, self.options = chain, hardware, options or hardware.options()
        self.input = input_timing(hardware, rate, interval)
        self.interval = self.input.clocks // self.input.beats
        self._lanes = LaneRules(hardware, stages, chain.outputs.values(), self.input, self.options)
        self.plans: dict[str, Plan] = {}
        self._timings = {INPUT: self.input, INPUT_MARKER: self.input}
        self.nodes = list(chain.nodes)
        """These are the chain's, but a filter takes the window after it where that pays."""
        for sized in self.nodes:
            self.plans[sized.name] = self._plan_with_window(sized)
            self._timings[sized.name] = self.plans[sized.name].result
        self.outputs = {name: self._output(stage) for name, stage in chain.outputs.items()}

    def check(self) -> None:
        """Refuse what no core can have."""
        for sized in self.nodes:
            plan, channels = self.plans[sized.name], sized.source.channels
            with located(f"stage {sized.owner!r}"):
                if channels > MAX_CHANNELS_IN_A_BEAT * plan.given.beats:
                    raise InputError(f"it reads {channels} channels, and {CHANNEL_LIMITS}")
                for timed in plan.steps:
                    require_lanes(timed.step.block.sampling, timed.given.lanes)
                    if check := GATEWARE.of(timed.step.block).check:
                        check(timed.step.block, timed.step, timed.given.lanes, timed.given.beats)
        self.registers.check()

    def with_options(self, **changes: Any) -> Schedule:
        return Schedule(self.chain, self.hardware, replace(self.options, **changes), self.interval)

    def without_pauses(self) -> Schedule:
        return Schedule(self.chain, self.hardware, self.options, 1)

    @cached_property
    def boundaries(self) -> Boundaries:
        return boundaries_of(self.chain, self.nodes, self.input.lanes, self._withholdings)

    @cached_property
    def table_rows(self) -> dict[str, int]:
        """These blocks have their settings in RAM, with a row for each of so many beats."""
        tables = RegisterMap(self.chain).tables
        steps = (timed for plan in self.plans.values() for timed in plan.steps)
        beats = ((timed.step.block.name, timed.given.beats) for timed in steps)
        return {block: rows for block, rows in beats if block in tables and rows > 1}

    @cached_property
    def registers(self) -> RegisterMap:
        is_framed, has_rams = self.input.beats > 1, bool(self.table_rows)
        orders_wait = is_framed or has_rams or self.boundaries.period > 1
        return RegisterMap(self.chain, is_framed, orders_wait, has_rams)

    @property
    def needs_whole_samples(self) -> bool:
        """It does if it stores a sample's beats, or counts on those of two edges to match."""
        return any(
            plan.links.backlogs or plan.result.trail or plan.result.beats != self.input.beats
            for plan in self.plans.values()
        ) or any(timing.trail for timing in self.outputs.values())

    def _withholdings(self, sized: SizedStage) -> list[int]:
        """Give the lanes that the samples must fill before each step of a stage, and after all."""
        plan = self.plans[sized.name]
        timings = [*(timed.given for timed in plan.steps), plan.result]
        return [timing.lanes if timing.withheld else 1 for timing in timings]

    def _plan_with_window(self, sized: SizedStage) -> Plan:
        plan = self._plan(sized)
        if plan.result.lanes == 1:
            return plan
        if moved := with_window_moved(self.nodes, sized, self.chain.outputs.values()):
            steps = needed(moved[0].steps)
            if any(run_from(steps[k:], t.given, self.options) for k, t in enumerate(plan.steps)):
                named = {node.name: node for node in moved}
                self.nodes[:] = [named.get(node.name, node) for node in self.nodes]
                return self._plan(moved[0])
        return plan

    def _plan(self, sized: SizedStage) -> Plan:
        if sized.is_holding:
            return self._hold(sized)
        links = [link for link in sized.links if link.input != MARKER]
        streams, steps = [link.stream for link in links], needed(sized.steps)
        meeting = Meeting.of(self._geared(links), streams)
        joined = together(meeting.geared)
        if len(links) > 1 and joined.beats > 1 and not links[0].adds_fields:
            joined = replace(joined, parts=tuple(stream.channels for stream in streams))
        followed = (
            self.plans[sized.stage.follows.name] if isinstance(sized.stage, MarkerStage) else None
        )
        given = arranged = _like(joined, followed.given) if followed else _arranged(joined, steps)
        marker = None
        for link in sized.links[len(links) :]:
            own = _like(self._timings[link.name], arranged, arranged.beats)
            marker = Meeting.of([arranged, own], [sized.source, link.stream])
            given = together(marker.geared)
        timed = tuple(self._timed(sized, steps, given))
        result = timed[-1].result if timed else given
        if followed:
            result = _like(result, followed.result)
        elif result.beats < given.beats and not is_gearbox(
            sized
        ):  # it has mixed the beats of a sample into one
            result = result.geared(
                result.lanes, _most_beats(sized.result.channels, self.input.beats)
            )
        given = next((each.given for each in timed if each.step.block.sampling.ratio > 1), given)
        return Plan(meeting, joined, arranged, marker, given, timed, result)

    def _hold(self, sized: SizedStage) -> Plan:
        """The held results meet their times in one beat. The result has the timing of the input."""
        now, held, due = (self._timings[link.name] for link in sized.links)
        if due.trail or due.withheld:
            raise InputError(
                f"stage {sized.owner!r}: a result of {sized.links[1].title!r} may leave later than "
                "the clock in which it is due, so it cannot be held; use lanes that divide its "
                "change of rate"
            )
        streams = [link.stream for link in sized.links[1:]]
        return Plan(
            Meeting.of([held.geared(due.lanes, 1), due], streams), now, now, None, now, (), now
        )

    def _geared(self, links: Sequence[Link]) -> list[Timing]:
        """Give the timings of `links` with equal lanes, and with equal beats in a sample."""
        timings = self._lanes.equal([self._timings[link.name] for link in links])
        if len(links) == 1 and not links[0].channels:
            return timings
        most = max(timing.beats for timing in timings)
        beats = _most_beats(math.gcd(*(link.stream.channels for link in links)), most)
        return [
            t.burst(t.lanes, beats) if link.channels and t.beats > 1 else t.geared(t.lanes, beats)
            for link, t in zip(links, timings, strict=True)
        ]

    def _timed(self, sized: SizedStage, steps: list[Step], timing: Timing) -> Iterator[TimedStep]:
        for step in steps:
            block, given = step.block, timing
            if isinstance(block, Split):
                yield TimedStep(step, given, _split(timing, block.count, step.result.channels))
                continue
            if timing.beats > 1 and _mixes_beats(block):
                timing = timing.burst(timing.lanes, 1)
            elif timing.beats > 1 and block.reading.channels is None:
                timing = timing.burst(timing.lanes, timing.beats)
            if block.sampling.ratio > 1:
                given, timing = self._lanes.upsampled(sized.name, timing, block.sampling)
            else:
                cadence = sized.result.cadence
                timing = timing.after(block.sampling, (cadence.origin, cadence.changes))
            timing = replace(timing, parts=()) if len(block.reading.inputs) > 1 else timing
            yield TimedStep(step, given, timing)

    def _output(self, stage: str) -> Timing:
        timing = self._timings[stage]
        return timing.geared(self.hardware.output_lanes or timing.lanes, timing.beats)


def _split(timing: Timing, count: int, channels: int) -> Timing:
    """Give the timing of a split's result, which has as many beats as there is time for."""
    whole = timing.framed(count)
    return whole.burst(whole.lanes, _most_beats(channels, max(whole.beats, int(whole.spacing))))


def _mixes_beats(block: Block) -> bool:
    return GATEWARE.of(block).build_over_beats is not None


def _most_beats(channels: int, limit: int) -> int:
    """Give the most beats, up to `limit`, among which so many channels divide evenly."""
    return next(beats for beats in range(min(channels, limit), 0, -1) if channels % beats == 0)


def _arranged(timing: Timing, steps: list[Step]) -> Timing:
    """Give the timing in which each result of a stage finds all its words in one beat."""
    if timing.beats == 1 or (steps and _mixes_beats(steps[0].block)):
        return timing
    if not steps:
        return timing.geared(timing.lanes, timing.beats)
    readings, channels = [step.block.reading for step in steps], steps[0].source.channels
    group = max(reading.channels or 1 for reading in readings)
    inputs = max(len(reading.inputs) for reading in readings)
    beats = _most_beats(channels // inputs // group, timing.beats)
    return timing.geared(timing.lanes, beats, parts=(channels // inputs,) * inputs * (inputs > 1))


def _like(marker: Timing, samples: Timing, beats: int = 0) -> Timing:
    """Give the timing of a marker on the lanes of the `samples` that it belongs to."""
    wide = marker.gathered(-(-marker.lanes // samples.lanes) * samples.lanes)
    gap = max(min(samples.clocks, wide.clocks * samples.lanes // wide.lanes), 1)
    return marker.geared(samples.lanes, beats or marker.beats, gap)


def is_gearbox(sized: SizedStage) -> bool:
    """Tell whether a node only rearranges words, and so has no module of its own."""
    return any(isinstance(step.block, Split) for step in sized.steps)
