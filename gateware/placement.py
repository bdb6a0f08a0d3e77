# amaranth: UnusedElaboratable=no
"""A placement follows the schedule: it builds the copies of each stage, and the edges between."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from amaranth.hdl import Cat, Const, Value

from beamdsp.gateware.datapath.node import Bus, Lanes, Node, nodes_of, registered
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.parts import Group, groups_of
from beamdsp.gateware.schedule import Meeting, Plan, Schedule, is_gearbox
from beamdsp.gateware.stage import Copy, StageUnit
from beamdsp.gateware.streams.edge import Edge, after_bursts
from beamdsp.gateware.streams.gearbox import geared, split
from beamdsp.gateware.streams.hold import at_the_latest, hold
from beamdsp.gateware.streams.queues import side_by_side
from beamdsp.models.chain.graph import INPUT, INPUT_MARKER
from beamdsp.models.chain.joins import Link
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.proof.stream import Stream


@dataclass
class Placement:
    p: Pipeline
    schedule: Schedule
    sweeps: dict[int, Node]
    """A sweep brings the settings of interleaved channels to the stages with so many beats."""
    units: dict[str, list[StageUnit | Copy]] = field(default_factory=dict)
    """These are the copies of each stage."""

    def outputs(self, input: Edge, marker: Edge | None) -> dict[str, Edge]:
        """Build the whole graph, and give the edge that leads to each output."""
        chain, edges = self.schedule.chain, {INPUT: input, INPUT_MARKER: marker}
        ordered = _reached_by_orders(self.schedule.nodes)
        for sized in self.schedule.nodes:
            given = [edge for name in sized.reads if (edge := edges[name])]
            if sized.name not in ordered:
                given = [replace(edge, orders={}) for edge in given]
            plan = self.schedule.plans[sized.name]
            with self.p.scope(sized.label):
                edge, markers = self._arrival(sized, plan, given)
            edge = self._stage(sized, plan, edge, markers)
            with self.p.scope(sized.label):
                edges[sized.name] = geared(self.p, edge, plan.result)
        ends = {stream: edges[stage] for stream, stage in chain.outputs.items()}
        return {stream: replace(edge, orders={}) for stream, edge in ends.items() if edge}

    def overflow(self, stage: str) -> Value:
        pulses = [unit.overflow for unit in self.units[stage] if unit.overflow is not None]
        return Cat(pulses).any() if len(pulses) > 1 else next(iter(pulses), Const(0))

    def _arrival(self, sized: SizedStage, plan: Plan, given: list[Edge]) -> tuple[Edge, Lanes]:
        """Give the edge that a stage reads, and the lanes of its marker if it has one."""
        taken = [_taken(link, edge) for link, edge in zip(sized.links, given, strict=True)]
        if sized.is_holding:
            return self._held(sized, plan, *taken), []
        count, bus = len(plan.links.geared), Bus()
        edges = self._met(plan.links, taken[:count], [link.channels for link in sized.links])
        for link, edge in zip(sized.links, edges, strict=False):
            first = 0 if link.adds_fields else len(bus) // len(link.fields)
            for (slot, name), lanes in edge.bus.items():
                bus[first + slot, name] = [x.shifted(link.shift(name, sized.source)) for x in lanes]
        bus = _in_order(bus, sized.source)
        edge = replace(edges[0], bus=bus, channels=sized.source.channels, timing=plan.joined)
        edge = geared(self.p, edge, plan.arranged)
        if not plan.marker:
            return edge, []
        edge, marker = self._met(plan.marker, [edge, taken[-1]], [None, None])
        return edge, nodes_of(marker.bus)

    def _held(self, sized: SizedStage, plan: Plan, now: Edge, held: Edge, due: Edge) -> Edge:
        held = geared(self.p, replace(held, orders={}), plan.links.geared[0])
        if plan.links.backlogs:
            held, due = side_by_side(
                self.p, [at_the_latest(self.p, held), due], plan.links.backlogs
            )
        edge = hold(self.p, now, held, due)
        return replace(edge, bus=_in_order(edge.bus, sized.source))

    def _met(
        self, meeting: Meeting, edges: list[Edge], channels: Sequence[Sequence[int] | None]
    ) -> list[Edge]:
        for k, timing in enumerate(meeting.geared):
            with self.p.scope(f"link{k}"):
                edges[k] = geared(self.p, edges[k], timing, channels[k])
        if len(edges) == 1:
            return edges
        if meeting.backlogs:
            self.p.paragraph("the streams wait for each other in queues")
        return side_by_side(self.p, edges, meeting.backlogs)

    def _stage(self, sized: SizedStage, plan: Plan, edge: Edge, markers: Lanes) -> Edge:
        p, bus, built = self.p, Bus(), plan.built
        if is_gearbox(sized):
            with p.scope(sized.label):
                return split(p, edge, built, sized.result.channels // sized.source.channels)
        time = registered([*nodes_of(edge.bus), *markers])[0].time
        p.paragraph(f"Stage {sized.name}")
        # An upsampler that gives its phases in turn spaces the beats itself.
        in_turn = built.beats == 1 and built.trail > plan.given.trail
        pace, last = Pace(built.clocks, sources=() if in_turn else [edge.pace]), edge.last
        originals: dict[Hashable, StageUnit] = {}
        for suffix, group in groups_of(sized, edge.bus, plan, self.schedule.options).items():
            unit = self._unit(sized, group, plan, time, originals)
            p.attach(sized.label + suffix, unit)
            edge.pace.occupy(unit.clocks)
            self.units.setdefault(sized.name, []).append(unit)
            self._feed(unit, replace(edge, bus=group.bus), markers, time)
            valid = p.strobe(
                unit.out_valid, time + unit.latency, pace if built.beats == 1 else None
            )
            for key, ports in unit.outputs.items():
                bus.setdefault(key, []).extend(self._output(x, time, valid) for x in ports)
            if unit.own_last is not None:
                last = p.node(unit.own_last, 0, 1, valid.time, valid)

        orders = edge.orders
        if orders and (trail := built.trail - plan.given.trail):
            with p.scope(sized.label):
                orders = after_bursts(p, orders, edge.group_ends(p, time), time, trail)
        bus = _in_order(bus, sized.result)
        return Edge(
            bus, sized.result.channels, built, pace, last if built.beats > 1 else None, orders
        )

    def _unit(
        self,
        sized: SizedStage,
        group: Group,
        plan: Plan,
        time: int,
        originals: dict[Hashable, StageUnit],
    ) -> StageUnit | Copy:
        parts = [
            {key: [self._input(x, time) for x in part[key]] for key in part} for part in group.parts
        ]
        group = replace(group, parts=tuple(parts))
        build = partial(StageUnit, sized, group, plan, self.schedule.options)
        if sized.takes_orders or plan.marker or plan.given.beats > 1:
            return build()
        key = group.likeness, *((x.low, x.high, x.written) for x in nodes_of(group.bus))
        if key in originals:
            return Copy(originals[key], group.bus, build)
        originals[key] = build()
        return originals[key]

    def _input(self, node: Node, time: int) -> Node:
        """Give `node` as a unit sees it, whose clocks count from `time`."""
        written = None
        if node.room > 1:
            self.p.registers.held(node, time)
            written = self.p.registers.written(node, time)
        return replace(node, written=None if written is None else written - time)

    def _output(self, port: Node, start: int, valid: Node) -> Node:
        node = self.p.node(port.make(), port.low, port.high, valid.time, valid)
        return replace(node, written=None if port.written is None else port.written + start)

    def _feed(self, unit: StageUnit | Copy, edge: Edge, markers: Lanes, time: int) -> None:
        p = self.p
        p.m.d.comb += unit.in_valid.eq(p.valid(nodes_of(edge.bus)[0], time))
        links = list(zip(nodes_of(unit.inputs), nodes_of(edge.bus), strict=True))
        if isinstance(unit, Copy):
            p.m.d.comb += [port.make().eq(p.at(node, time)) for port, node in links]
            return
        own = unit.builder.settings
        links += zip(unit.markers, markers, strict=True)
        links += [(unit.last, edge.last)] if unit.last and edge.last else []
        links += [(port, edge.orders[name]) for name, port in unit.orders.items()]
        links += [(own.sweep, self.sweeps[edge.timing.beats])] if own.sweep else []
        links += [(port, p.settings.tables[name]) for name, port in own.tables.items()]
        p.m.d.comb += [port.make().eq(p.at(node, time)) for port, node in links]
        p.m.d.comb += [port.eq(p.settings.written[name]) for name, port in own.written.items()]


def _in_order(bus: Bus, stream: Stream) -> Bus:
    fields = list(stream.fields)
    return {key: bus[key] for key in sorted(bus, key=lambda k: (k[0], fields.index(k[1])))}


def _taken(link: Link, edge: Edge) -> Edge:
    """Give `edge` with only the fields that `link` takes, under the names that it gives them."""
    names = {given: own for own, given in link.fields.items()}
    return replace(edge, bus={(k, names[f]): x for (k, f), x in edge.bus.items() if f in names})


def _reached_by_orders(nodes: Sequence[SizedStage]) -> set[str]:
    """Give the stages that take orders from the bus, or must pass them on."""
    reached = set[str]()
    for sized in reversed(nodes):
        if sized.name in reached or sized.takes_orders:
            reached |= {sized.name, *sized.reads}
    return reached
