# amaranth: UnusedElaboratable=no
"""Places the copies of each stage in a core, and wires them to the stream that they read."""

import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial, reduce

from amaranth.hdl import Cat, Const, Value

from beamdsp.gateware.datapath.node import Bus, Lanes, Node, nodes_of, registered
from beamdsp.gateware.datapath.pace import Pace, Timing
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.parts import Group, groups_of
from beamdsp.gateware.stage import Copy, StageUnit
from beamdsp.gateware.streams.alignment import aligned
from beamdsp.models.chain.joins import backlogs, in_step
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True)
class Edge:
    bus: Bus
    timing: Timing
    pace: Pace


@dataclass
class Placement:
    p: Pipeline
    markers: Lanes
    units: dict[str, list[StageUnit | Copy]] = field(default_factory=dict)
    """The copies of each stage."""
    trails: dict[str, int] = field(default_factory=dict)
    """The clocks from each stage's first beat of results to the last, for one beat of input."""

    def place(self, sized: SizedStage, stream: Edge) -> Edge:
        p, result, timing = self.p, Bus(), stream.timing
        time = registered(nodes_of(stream.bus))[0].time
        p.paragraph(f"Stage {sized.name}")
        after = reduce(lambda t, step: t.after(step.block, p.options), sized.steps, timing)
        pace, self.trails[sized.name] = Pace(after.room(p.options)), after.trail - timing.trail
        if after.trail == timing.trail:  # otherwise an upsampler spaces the beats itself
            pace.faster = stream.pace
        originals: dict[Hashable, StageUnit] = {}
        for suffix, group in groups_of(sized, stream.bus, timing, p.options).items():
            unit = self._unit(sized, group, timing, time, originals)
            p.attach(sized.name + suffix, unit)
            stream.pace.occupy(unit.clocks)
            self.units.setdefault(sized.name, []).append(unit)
            self._feed(unit, group.bus, time)
            valid = p.strobe(unit.out_valid, time + unit.latency, pace)
            for key, ports in unit.outputs.items():
                result.setdefault(key, []).extend(self._output(x, time, valid) for x in ports)
        return Edge(dict(sorted(result.items(), key=_place_in(sized.result))), after, pace)

    def _unit(
        self,
        sized: SizedStage,
        group: Group,
        timing: Timing,
        time: int,
        originals: dict[Hashable, StageUnit],
    ) -> StageUnit | Copy:
        parts = [
            {key: [self._input(x, time) for x in part[key]] for key in part} for part in group.parts
        ]
        group = replace(group, parts=tuple(parts))
        build = partial(StageUnit, sized, group, self.p.options, timing)
        if sized.stage.has_bus or sized.stage.reads_marker or self.p.options.interleave > 1:
            return build()
        key = group.likeness, *((x.low, x.high, x.written) for x in nodes_of(group.bus))
        if key in originals:
            return Copy(originals[key], group.bus, build)
        originals[key] = build()
        return originals[key]

    def _input(self, node: Node, time: int) -> Node:
        """As a unit sees it, whose clocks count from `time`."""
        written = None
        if node.room > 1:
            self.p.held(node, time)
            written = self.p.written(node, time)
        return replace(node, written=None if written is None else written - time)

    def _output(self, port: Node, start: int, valid: Node) -> Node:
        node = self.p.node(port.make(), port.low, port.high, valid.time, valid)
        return replace(node, written=None if port.written is None else port.written + start)

    def join(self, sized: SizedStage, streams: list[Edge]) -> Edge:
        buses, whole, bus, first = [stream.bus for stream in streams], sized.source, Bus(), 0
        if not in_step(sized.parts):
            self.p.paragraph(f"The streams that {sized.name} joins wait for each other in queues")
            with self.p.scope(sized.name):
                buses = aligned(self.p, buses, backlogs(sized.parts))
        for link, words in zip(sized.links, buses, strict=True):
            part = link.stream
            for channel, name in itertools.product(range(part.channels), whole.fields):
                places = link.shift(name, whole)
                bus[first + channel, name] = [
                    x.shifted(places) for x in words[channel, link.fields[name]]
                ]
            first += part.channels
        return replace(min(streams, key=lambda stream: stream.timing.spacing), bus=bus)

    def _feed(self, unit: StageUnit | Copy, part: Bus, time: int) -> None:
        p = self.p
        p.m.d.comb += unit.in_valid.eq(p.valid(nodes_of(part)[0], time))
        links = list(zip(nodes_of(unit.inputs), nodes_of(part), strict=True))
        if isinstance(unit, Copy):
            p.m.d.comb += [port.make().eq(p.at(node, time)) for port, node in links]
            return
        own = unit.builder.settings
        if unit.markers:  # after upsampling, a marker stays on the first lane of its sample
            spread = unit.markers[:: len(unit.markers) // len(self.markers)]
            links += zip(spread, self.markers, strict=True)
        shared = p.settings
        beside = [(unit.builder.frames.last, p.frames.last), (own.commit, shared.commit)]
        beside += [(own.clear, shared.clear), (own.sweep, shared.sweep)]
        links += [(port, node) for port, node in beside if port and node]
        links += [(port, shared.tables[name]) for name, port in own.tables.items()]
        p.m.d.comb += [port.make().eq(p.at(node, time)) for port, node in links]
        p.m.d.comb += [port.eq(p.settings.written[name]) for name, port in own.written.items()]

    def overflow(self, stage: str) -> Value:
        pulses = [unit.overflow for unit in self.units[stage] if unit.overflow is not None]
        return Cat(pulses).any() if len(pulses) > 1 else next(iter(pulses), Const(0))


def _place_in(signal: Stream) -> Callable[[tuple[tuple[int, str], Lanes]], tuple[int, int]]:
    fields = list(signal.fields)
    return lambda entry: (entry[0][0], fields.index(entry[0][1]))
