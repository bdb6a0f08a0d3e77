# amaranth: UnusedElaboratable=no
"""One stage as a component, for as few channels and lanes as it can work on by itself."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from amaranth.hdl import Cat
from amaranth.lib import wiring

from beamdsp.gateware.datapath.netlist import Unit
from beamdsp.gateware.datapath.node import (
    MARKERS,
    Bus,
    Node,
    lane_name,
    nodes_of,
    registered,
    shape_of,
    tags,
    words_of,
)
from beamdsp.gateware.datapath.pace import Timing
from beamdsp.gateware.datapath.pipeline import Options, Pipeline
from beamdsp.models.blocks.base import Step, WordBlock
from beamdsp.models.blocks.keep import needed
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.errors import counted
from beamdsp.models.proof.signal import Signal


def split(sized: SizedStage, bus: Bus) -> dict[str, Bus]:
    """The parts of `bus` that each get a copy of the stage, by the suffix of that copy's name."""
    steps, source, parts = needed(sized.steps), sized.source, dict[str, Bus]()
    blocks, read = [step.block for step in steps], steps[0].source if steps else sized.result
    together = max((block.channels_at_once or source.channels for block in blocks), default=1)
    if any(block.serves_all_channels for block in blocks):
        together = source.channels
    by_field = len(source.fields) > 1 and not any(block.mixes_fields for block in blocks)
    by_lane = all(block.is_memoryless for block in blocks)
    channels = len({channel for channel, _ in bus})
    for (channel, field), lanes in words_of(bus, read.fields).items():
        suffix = ""
        if channels > together:
            suffix = f"_{'ch' if together == 1 else 'group'}{channel // together}"
        if by_field:
            suffix += f"_{field}"
        for lane, node in enumerate(lanes):
            name = lane_name(suffix, lane, len(lanes)) if by_lane else suffix
            parts.setdefault(name, {}).setdefault((channel, field), []).append(node)
    return parts


class StageUnit(Unit):
    """`inputs` and `outputs` are its ports, as buses. Its outputs come straight from registers."""

    netlist: Pipeline

    def __init__(self, sized: SizedStage, like: Bus, options: Options, spacing: int) -> None:
        p = self.netlist = Pipeline(options)
        p.title, self.spacing, self._ports = sized.name, spacing, dict[str, Any]()
        p.paragraph("Valid and the inputs, delayed for the steps that need them later")
        bus = self._add_inputs(sized, like)
        timing = Timing(len(next(iter(like.values()))), spacing, options.interleave > 1)
        for step in needed(sized.steps):
            role, p.pace.spacing = step.block.name.removeprefix(f"{sized.name}_"), timing.spacing
            p.header += [
                "",
                *_described(role, step, words_of(bus, step.source.fields), options.interleave),
            ]
            with p.scope(role):
                bus, timing = _build(p, step, bus), timing.after(step.block)
        self._ports |= {f"set_{name}": signal for name, signal in p.settings.written.items()}
        self._ports |= {f"set_{name}": node.make() for name, node in p.settings.tables.items()}
        members = {name: wiring.In(port.shape()) for name, port in self._ports.items()}
        self._add_outputs(sized, bus)
        p.header[:0] = [
            f"Stage {sized.name}"
            + ("" if sized.name == sized.stage.kind else f" ({sized.stage.kind})"),
            f"  In:  {_formats(sized.source, like)}",
            f"  Out: {_formats(sized.result, bus)}, {counted(self.latency, 'clock')} later",
        ]
        outputs = {
            n: wiring.Out(port.shape()) for n, port in self._ports.items() if n not in members
        }
        super().__init__(members | outputs)
        self.__dict__.update(self._ports)

    def _input(self, name: str, low: int, high: int, valid: Node | None) -> Node:
        self._ports[name] = self.netlist.state(name, shape_of(low, high))
        return self.netlist.node(self._ports[name], low, high, 0, valid)

    def _add_inputs(self, sized: SizedStage, like: Bus) -> Bus:
        valid = self._input("in_valid", 0, 1, None)
        self.inputs: Bus = {key: [] for key in like}
        for name, key, node in _named("in", like):
            self.inputs[key].append(self._input(name, node.low, node.high, valid))
            self._ports[name].attrs["format"] = _lsb(sized.source, key)
        lanes = len(self.inputs[key]) if sized.stage.reads_marker else 0
        names = (lane_name("in_marker", lane, lanes) for lane in range(lanes))
        self.markers = [self._input(name, 0, 1, valid) for name in names]
        p, blocks = self.netlist, [step.block for step in sized.steps]
        if p.frames.beats > 1:
            p.frames.last = self._input("in_last", 0, 1, valid)
        if sized.stage.tunable:
            p.settings.commit = self._input("in_commit", 0, 1, None)
        if p.frames.beats > 1 and any(block.tunable and block.of_channel(0) for block in blocks):
            p.settings.sweep = self._input("in_sweep", 0, 1, None)
        if any(block.latches for block in blocks):
            p.settings.clear = self._input("in_clear", 0, 1, None)
        return self.inputs | {MARKERS: self.markers} if self.markers else self.inputs

    def _add_outputs(self, sized: SizedStage, bus: Bus) -> None:
        p, ports = self.netlist, self._ports
        p.paragraph("The outputs")
        self.overflow = None
        if p.settings.overflows:
            overflowed = p.state("overflowed", 1)
            p.m.d.sync += overflowed.eq(Cat(p.settings.overflows).any())
            self.overflow = ports["out_overflow"] = p.wire("out_overflow", overflowed)
        first = registered(nodes_of(bus))[0]
        self.latency = first.time
        ports["out_valid"] = p.wire("out_valid", p.valid(first, self.latency))
        self.outputs: Bus = {key: [] for key in bus}
        for name, key, node in _named("out", bus):
            ports[name] = p.wire(name, p.at(node, self.latency), node.shape)
            ports[name].attrs["format"] = _lsb(sized.result, key)
            self.outputs[key].append(p.node(ports[name], node.low, node.high, 0, None))


def _build(p: Pipeline, step: Step, bus: Bus) -> Bus:
    block = step.block
    build = import_module(f"{__package__}.blocks.{block.kind}").build
    if not isinstance(block, WordBlock):
        return build(p, block, step, bus)
    result = dict(bus)
    for (channel, field), tag in tags(bus).items():
        if block.acts_on(field):
            words = step.source.fields[field], step.result.fields[field]
            with p.scope("" if block.field else tag):
                result[channel, field] = build(p, block, bus[channel, field], *words, channel)
    return result


def _named(prefix: str, bus: Bus) -> Iterator[tuple[str, tuple[int, str], Node]]:
    for key, tag in tags(bus).items():
        for lane, node in enumerate(bus[key]):
            yield lane_name(f"{prefix}_{tag or 'data'}", lane, len(bus[key])), key, node


def _lsb(signal: Signal, key: tuple[int, str]) -> str:
    return f"LSB = 2^{-signal.fields[key[1]].fraction_bits}"


def _formats(signal: Signal, bus: Bus) -> str:
    """A single field is not named, so that i and q can share a module."""
    fields = list(dict.fromkeys(field for _, field in bus))
    if len(fields) == 1:
        return str(signal.fields[fields[0]].format)
    return ", ".join(f"{field} in {signal.fields[field].format}" for field in fields)


def _described(role: str, step: Step, bus: Bus, beats: int) -> list[str]:
    block = step.block
    numbers = dict.fromkeys(text for channel, _ in bus for text in block.numbers(channel))
    if beats > 1 and block.of_channel(0):  # there are too many to list
        numbers = {}
    fields = step.result.fields.items()
    formats = dict.fromkeys(str(word.format) for field, word in fields if block.acts_on(field))
    after = " after reset" if block.tunable else ""
    return [
        f"{role}: {block.describe()}",
        *(f"  {text}{after}" for text in numbers),
        f"  The result is in {' and '.join(formats)}.",
    ]
