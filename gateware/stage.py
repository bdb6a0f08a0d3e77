# amaranth: UnusedElaboratable=no
"""One stage as a component, for as few channels and lanes as it can work on by itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import wiring

from beamdsp.gateware.datapath.module import Unit
from beamdsp.gateware.datapath.node import (
    MARKERS,
    Bus,
    Lanes,
    Node,
    lane_name,
    nodes_of,
    registered,
    shape_of,
    tags,
)
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.parts import Group
from beamdsp.gateware.schedule import Plan
from beamdsp.gateware.steps import build_shared, build_steps, channel_share
from beamdsp.gateware.streams.edge import Orders
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import counted
from beamdsp.models.proof.stream import Stream

_OWN_PORTS = ("valid", "last", "marker", "commit", "clear", "sweep", "overflow")

COPIES_LEFT_EMPTY = object()
"""The platform of those who know to look at the original of a `Copy`."""


class StageUnit(Unit):
    """`inputs` and `outputs` are its ports, as buses. Its outputs come straight from registers.

    Its input beats must be `clocks` apart, of the `room` that they are known to be.
    """

    builder: Pipeline

    def __init__(self, sized: SizedStage, group: Group, plan: Plan, options: Options) -> None:
        p = self.builder = Pipeline(replace(options, interleave=plan.given.beats))
        p.title, self._ports = sized.label, dict[str, Any]()
        p.paragraph("Valid and the inputs, delayed for the steps that need them later")
        pace, like, shared = Pace(plan.given.room), group.bus, group.first_shared
        bus = self._add_inputs(sized, like, pace, plan.given)
        if len(group.parts) == 1 or shared == len(plan.steps):
            bus = build_steps(p, sized.name, plan.steps, bus)
        else:
            bus = build_steps(p, sized.name, plan.steps[:shared], bus)
            bus = build_shared(p, sized.name, plan.steps[shared:], bus, group.parts)
        self._ports |= {f"set_{name}": signal for name, signal in p.settings.written.items()}
        self._ports |= {f"set_{name}": node.make() for name, node in p.settings.tables.items()}
        members = {name: wiring.In(port.shape()) for name, port in self._ports.items()}
        self._add_outputs(sized, bus)
        self.room, self.clocks = pace.room, pace.used
        self.channel_share = channel_share(plan.steps)
        p.header[:0] = self._title(sized, like, bus)
        outputs = {
            n: wiring.Out(port.shape()) for n, port in self._ports.items() if n not in members
        }
        super().__init__(members | outputs)
        self.__dict__.update(self._ports)

    def _title(self, sized: SizedStage, given: Bus, result: Bus) -> list[str]:
        lines = [
            f"Stage {sized.name}" + f" ({sized.stage.kind})" * (sized.name != sized.stage.kind),
            f"  In:  {_formats(sized.source, given)}",
            f"  Out: {_formats(sized.result, result)}, {counted(self.latency, 'clock')} later",
        ]
        if self.clocks > 1:
            holds = any(node.written is not None for node in nodes_of(given))
            end = ", and the inputs stay until the next is near." if holds else "."
            lines.append(f"  Beats come {self.clocks} clocks apart or more{end}")
        return lines

    def _input(self, name: str, low: int, high: int, valid: Node | None) -> Node:
        self._ports[name] = self.builder.state(name, shape_of(low, high))
        return self.builder.node(self._ports[name], low, high, 0, valid)

    def _add_inputs(self, sized: SizedStage, like: Bus, pace: Pace, timing: Timing) -> Bus:
        valid = replace(self._input("in_valid", 0, 1, None), pace=pace)
        self.inputs: Bus = {key: [] for key in like}
        for name, key, node in _named("in", like):
            port = self._input(name, node.low, node.high, valid)
            self.inputs[key].append(replace(port, written=node.written))
            self._ports[name].attrs["format"] = _lsb(sized.source, key)
        lanes = len(self.inputs[key]) if sized.reads_marker else 0
        names = (lane_name("in_marker", lane, lanes) for lane in range(lanes))
        self.markers = [self._input(name, 0, 1, valid) for name in names]
        p, blocks = self.builder, [step.block for step in sized.steps]
        self.last = p.frames.last = (
            self._input("in_last", 0, 1, valid) if timing.beats > 1 else None
        )
        self.orders, p.settings.are_beats_late = Orders(), timing.trail > 0
        if any(block.tunable for block in blocks):
            self.orders["commit"] = self._input("in_commit", 0, 1, None)
        tables = (b.tunable and b.has_setting_table and b.of_channel(0) for b in blocks)
        if p.frames.beats > 1 and any(tables):
            p.settings.sweep = self._input("in_sweep", 0, 1, None)
        if any(block.memory.latches for block in blocks):
            self.orders["clear"] = self._input("in_clear", 0, 1, None)
        p.settings.orders = self.orders
        return self.inputs | {MARKERS: self.markers} if self.markers else self.inputs

    def _add_outputs(self, sized: SizedStage, bus: Bus) -> None:
        p, ports = self.builder, self._ports
        p.paragraph("The outputs")
        self.overflow = None
        if p.settings.overflows:
            overflowed = p.state("overflowed", 1)
            p.m.d.sync += overflowed.eq(Cat(p.settings.overflows).any())
            self.overflow = ports["out_overflow"] = p.wire("out_overflow", overflowed)
        first = registered(nodes_of(bus))[0]
        self.latency = first.time
        ports["out_valid"] = p.wire("out_valid", p.valid(first, self.latency))
        self.own_last = None
        """This takes the place of the input's `last`, if the stage sends its beats again."""
        if p.frames.last and p.frames.last is not self.last:
            self.own_last = ports["out_last"] = p.wire(
                "out_last", p.at(p.frames.last, self.latency)
            )
        self.outputs: Bus = {key: [] for key in bus}
        for name, key, node in _named("out", bus):
            ports[name] = p.wire(name, p.registers.held(node, self.latency), node.shape)
            ports[name].attrs["format"] = _lsb(sized.result, key)
            port = p.node(ports[name], node.low, node.high, self.latency, None)
            self.outputs[key].append(replace(port, written=p.registers.written(node, self.latency)))


def _named(prefix: str, bus: Bus) -> Iterator[tuple[str, tuple[int, str], Node]]:
    for key, tag in tags(bus).items():
        tag += "_field" * (tag in _OWN_PORTS)
        for lane, node in enumerate(bus[key]):
            yield lane_name(f"{prefix}_{tag or 'data'}", lane, len(bus[key])), key, node


def _lsb(signal: Stream, key: tuple[int, str]) -> str:
    return f"LSB = 2^{-signal.fields[key[1]].fraction_bits}"


def _formats(signal: Stream, bus: Bus) -> str:
    """A single field is not named, so that i and q can share a module."""
    fields = list(dict.fromkeys(field for _, field in bus))
    if len(fields) == 1:
        return str(signal.fields[fields[0]].format)
    return ", ".join(f"{field} in {signal.fields[field].format}" for field in fields)


class Copy(wiring.Component):
    """A stage unit like `original`, for other words. Its Verilog is the original's module.

    So many channels take little longer to write than one. Any other back end gets its own logic.
    """

    def __init__(self, original: StageUnit, bus: Bus, build: Callable[[], StageUnit]) -> None:
        super().__init__(original.signature)
        self.original, self._build = original, build
        self.latency, self.room, self.clocks = original.latency, original.room, original.clocks
        self.overflow = self.own_last = None
        (channel, _), (own_channel, _) = next(iter(original.inputs)), next(iter(bus))
        fields = {old[1]: new[1] for old, new in zip(original.inputs, bus, strict=True)}
        self.inputs = dict(zip(bus, map(self._own, original.inputs.values()), strict=True))
        moved = int((own_channel - channel) * original.channel_share)
        self.outputs = {
            (number + moved, fields.get(field, field)): self._own(lanes)
            for (number, field), lanes in original.outputs.items()
        }

    def _own(self, lanes: Lanes) -> Lanes:
        def own(node: Node) -> Node:
            port = getattr(self, node.name)
            return replace(node, make=lambda: port, copies={node.time: port})

        return [*map(own, lanes)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if platform is not COPIES_LEFT_EMPTY:
            m.submodules.unit = unit = self._build()
            for name, member in self.signature.members.items():
                outer, inner = getattr(self, name), getattr(unit, name)
                m.d.comb += inner.eq(outer) if member.flow == wiring.In else outer.eq(inner)
        return m
