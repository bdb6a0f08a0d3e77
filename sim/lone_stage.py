# amaranth: UnusedElaboratable=no
"""Each stage of a core as a subject of its own: its modules in a wrapper, and its own model.

Inside a core, a stage may get few samples or small ones, and later stages round its errors away.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.node import Node
from beamdsp.gateware.interface.slots import Slot, input_slots, output_slots, total_width
from beamdsp.gateware.netlist.lower import ports_of
from beamdsp.gateware.stage import Copy, StageUnit
from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import MARKER, Chain
from beamdsp.models.chain.graph import INPUT
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Cadence, Stream, Word
from beamdsp.sim.harness.script import SPARE_CLOCKS
from beamdsp.sim.subject import Subject, module_text, statements_in

_SCALES = (Fraction(1), Fraction(15, 16), *(Fraction(1, 1 << k) for k in (1, 2, 3, 4, 6, 8, 12)))


@dataclass(frozen=True)
class _Instance:
    module: str
    label: str
    unit: StageUnit | Copy


def lone_stages(core: Core, name: str, verilog: str, given: str | None = None) -> list[Subject]:
    """The stages that can be driven alone. `verilog` is the core's own.

    With `given`, those whose modules also stand in that Verilog, with the same ports.
    """
    if len(core.chain.stages) == 1 or core.hardware.interleave > 1:
        return []
    subjects = []
    for sized in core.chain.stages:
        copies = _instances(core.placement.units[sized.name], sized.name, name, verilog)
        if given is not None and not all(_stands_in(given, verilog, copy) for copy in copies):
            continue
        copies = _first_channels(copies)
        interval = max(copy.unit.clocks for copy in copies)
        spare = 0
        if given is not None:
            # Verilog from another release may have a longer pipeline.
            interval, spare = min(2 * interval - 1, copies[0].unit.room), SPARE_CLOCKS
        module = f"{name}__{sized.stage.name}__alone"
        if subject := _subject(module, core.chain, sized, copies, interval, verilog):
            subjects.append(
                replace(
                    subject, latency=subject.latency + spare + core.placement.trails[sized.name]
                )
            )
    return subjects


def _instances(
    units: list[StageUnit | Copy], stage: str, core: str, verilog: str
) -> list[_Instance]:
    paragraph = module_text(verilog, core).partition(f"  // Stage {stage}\n")[2]
    written = re.findall(r"(?m)^  (\w+) (\w+) \($", paragraph)
    return [
        _Instance(module, label, unit)
        for (module, label), unit in zip(written, units, strict=False)
    ]


def _ports(verilog: str, module: str) -> list[str]:
    header = module_text(verilog, module).partition(");")[0]
    return re.findall(r"\w+", re.sub(r"//.*", "", header))


def _stands_in(given: str, verilog: str, instance: _Instance) -> bool:
    is_used = re.search(rf"\b{instance.module}\s+{instance.label}\b", given)
    return bool(is_used) and _ports(given, instance.module) == _ports(verilog, instance.module)


def _first_channels(copies: list[_Instance]) -> list[_Instance]:
    """The copies for as few channels as show every module."""

    def last_channel(copy: _Instance) -> int:
        return max(channel for channel, _ in copy.unit.inputs)

    firsts = {copy.module: copy for copy in reversed(copies)}
    needed = max(map(last_channel, firsts.values()))
    for copy in copies:  # channels that take turns stay together
        if min(channel for channel, _ in copy.unit.inputs) <= needed:
            needed = max(needed, last_channel(copy))
    return [copy for copy in copies if last_channel(copy) <= needed]


def _subject(
    module: str,
    whole: Chain,
    sized: SizedStage,
    copies: list[_Instance],
    interval: int,
    verilog: str,
) -> Subject | None:
    channels = 1 + max(channel for copy in copies for channel, _ in copy.unit.inputs)
    words = sized.source.fields.values()
    format = Format.holding(min(w.low for w in words), max(w.high for w in words))
    input = Input.model_construct(
        format=format, channels=channels, fields=tuple(sized.source.fields)
    )
    safe = next(filter(None, (_proved_alone(sized, scale) for scale in _SCALES)), None)
    # A model's input is all machine integers, or all Python's.
    if safe is None or any(word.dtype is not input.word.dtype for word in words):
        return None
    chain, drive = (
        replace(whole, input=input, stages=(_narrowed(stage, channels),), outputs={"": sized.name})
        for stage in (sized, safe)
    )

    inputs: dict[tuple[int, str], list[Node]] = {}
    outputs: dict[tuple[int, str], list[Node]] = {}
    for copy in copies:
        for joined, ports in ((inputs, copy.unit.inputs), (outputs, copy.unit.outputs)):
            for key, lanes in ports.items():
                joined.setdefault(key, []).extend(lanes)
    lanes_in, lanes_out = (len(next(iter(bus.values()))) for bus in (inputs, outputs))
    slots_in, slots_out = input_slots(chain, lanes_in), output_slots(chain.output, lanes_out)

    places: dict[int, Slot] = {}
    ranges = []
    for slot in slots_in:
        is_marker = chain.marked and slot.field == MARKER
        if not is_marker and (slot.channel, slot.field) not in inputs:  # a field that is not kept
            ranges.append(range(1))
            continue
        nodes = [inputs[slot.channel, slot.field][slot.lane]] if not is_marker else []
        nodes = nodes or [copy.unit.markers[slot.lane] for copy in copies]
        places |= {id(node.make()): slot for node in nodes}
        ranges.append(range(max(nodes[0].low, format.min_code), nodes[0].high + 1))
    for slot in slots_out:
        places[id(outputs[slot.channel, slot.field][slot.lane].make())] = slot

    latency = 1 + max(copy.unit.latency for copy in copies)
    subject = Subject(module, chain, slots_in, {"": slots_out}, latency, interval, drive)
    wrapper = "\n".join(_wrapper(subject, copies, places, verilog))
    statements = statements_in(wrapper + verilog, module)
    return replace(subject, wrapper=wrapper, statements=statements, slot_ranges=tuple(ranges))


def _proved_alone(sized: SizedStage, scale: Fraction) -> SizedStage | None:
    """The stage proved for any input within `scale` times its range, if its words then hold.

    In the core they are sized for what the earlier filters let through, which may be far less.
    """

    def any_within(word: Word) -> Word:
        low, high, lsb = int(word.low * scale), int(word.high * scale), word.format.lsb
        return Word(word.format, low, high, Bounds.exact(low * lsb, high * lsb))

    source = signal = sized.source.with_words(any_within)
    steps = []
    for step in sized.steps:
        try:
            result = step.block.prove(signal)
        except InputError:
            return None
        alone = _ranges(Step(step.block, signal, result))
        pairs = zip(alone, _ranges(step), strict=True)
        if any(own[0] < built[0] or own[1] > built[1] for own, built in pairs):
            return None
        fields = {
            field: replace(word, format=step.result.fields[field].format)
            for field, word in result.fields.items()
        }
        steps.append(Step(step.block, signal, replace(result, fields=fields)))
        signal = steps[-1].result
    return replace(sized, source=source, result=signal, steps=tuple(steps))


def _ranges(step: Step) -> list[tuple[int, int]]:
    inner = [each for word in step.source.fields.values() for each in step.block.inner_ranges(word)]
    return [*inner, *((word.low, word.high) for word in step.result.fields.values())]


def _narrowed(sized: SizedStage, channels: int) -> SizedStage:
    def narrow(signal: Stream) -> Stream:
        fewer = signal.channels * channels // sized.source.channels
        return replace(signal, channels=fewer, ratio=signal.ratio / sized.source.ratio)

    steps, cadence = [], Cadence()
    for step in sized.steps:
        source = replace(narrow(step.source), cadence=cadence)
        cadence = step.block.resampled(source).cadence
        steps.append(Step(step.block, source, replace(narrow(step.result), cadence=cadence)))
    return replace(
        sized,
        stage=sized.stage.reading(INPUT),
        parts=(narrow(sized.source),),
        source=narrow(sized.source),
        result=narrow(sized.result),
        steps=tuple(steps),
    )


def _wrapper(
    subject: Subject, copies: Sequence[_Instance], places: dict[int, Slot], verilog: str
) -> Iterator[str]:
    """`places` has the slot of each data port, by the port's `id`."""
    in_bits, out_bits = total_width(subject.input_slots), total_width(subject.outputs[""])
    yield f"""\
`timescale 1ns / 1ps
module {subject.module} (
  input  wire clk, rst, s_axis_tvalid,
  input  wire [{in_bits - 1}:0] s_axis_tdata,
  output wire s_axis_tready, m_axis_tvalid,
  output wire [{out_bits - 1}:0] m_axis_tdata
);
  reg [31:0] pause = 0;
  reg taken = 0;
  reg [{in_bits - 1}:0] beat = 0;
  wire [{len(copies) - 1}:0] valids;
  assign s_axis_tready = pause == 0;
  assign m_axis_tvalid = &valids;
  always @(posedge clk) begin
    taken <= !rst && s_axis_tvalid && s_axis_tready;
    if (s_axis_tvalid && s_axis_tready) beat <= s_axis_tdata;
    if (rst) pause <= 0;
    else if (pause != 0) pause <= pause - 1;
    else if (s_axis_tvalid) pause <= {subject.interval - 1};
  end"""
    for number, copy in enumerate(copies):
        header = _ports(verilog, copy.module)
        links = [f".{port}({port})" for port in ("clk", "rst") if port in header]
        for port, is_input in ports_of(copy.unit):
            slot, wire = places.get(id(port)), f"copy{number}_{port.name}"
            if port is copy.unit.in_valid:
                wire = "taken"
            elif is_input:
                wire = f"beat[{slot.lsb} +: {len(port)}]" if slot else f"{len(port)}'d0"
            elif slot or port is copy.unit.out_valid:
                target = f"m_axis_tdata[{slot.lsb} +: {slot.padded_width}]" if slot else None
                kind = f"{'signed ' if port.shape().signed else ''}[{len(port) - 1}:0]"
                late = subject.latency - 1 - copy.unit.latency
                yield from _delayed(wire, kind, late, target or f"valids[{number}]")
            else:
                wire = ""
            links.append(f".{port.name}({wire})")
        yield f"  {copy.module} copy{number} ({', '.join(links)});"
    yield "endmodule\n"


def _delayed(wire: str, kind: str, clocks: int, target: str) -> Iterator[str]:
    """Declares `wire`, and gives it to `target` so many clocks later."""
    yield f"  wire {kind} {wire};"
    latest = wire
    for clock in range(1, clocks + 1):
        yield f"  reg {kind} {wire}_d{clock} = 0;"
        yield f"  always @(posedge clk) {wire}_d{clock} <= rst ? 0 : {latest};"
        latest = f"{wire}_d{clock}"
    yield f"  assign {target} = {latest};"
