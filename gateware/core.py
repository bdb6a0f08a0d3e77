# amaranth: UnusedElaboratable=no
"""A whole chain behind AXI4-Stream ports."""

import math
from functools import reduce
from operator import and_, or_

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import stream, wiring

from ..models.chain import MARKER, Chain
from ..models.coding import Input
from ..models.cordic import Cordic
from ..models.errors import InputError
from ..models.fir import Fir
from ..models.formats import Format
from ..models.position import Ratio
from ..models.sized import SizedStage
from ..models.sqrt import Sqrt
from ..models.tuning.registers import RegisterMap
from .bus import Bus, Slot, lay_out, total_width
from .control import PREFIXES, Control, bus_signature, connect
from .handshake import QUEUE_LATENCY, queue, throttle
from .hardware import Hardware
from .pipeline import Node, Pipeline, adder_delay, lane_name, resized
from .stage import StageUnit, split

MAX_OPERATIONS = 200_000


class Core(wiring.Component):
    """The gateware of a chain, for use in any Amaranth design.

    `s_axis` and `m_axis` are `amaranth.lib.stream` interfaces in the `sync` domain. `input_slots`
    and `output_slots` say where each word lies in their payloads, and `latency` is the number of
    clocks from a sample to the result that it completes. It takes a beat of input every `interval`
    clocks. A core with registers also has `control`, an AXI4-Lite or a Wishbone slave.
    """

    def __init__(self, chain: Chain, hardware: Hardware | None = None) -> None:
        self.chain, self.hardware = chain, hardware or Hardware()
        assert chain.source.rate
        self.input_lanes = self.hardware.input_lanes(chain.source.rate)
        _require_buildable_size(chain, self.input_lanes)
        columns = [(channel, field, chain.input.format) for channel, field in chain.source.columns]
        columns += [(0, MARKER, Format(1, 0, signed=False))] * chain.marked
        self.input_slots = lay_out(columns, self.input_lanes)

        p = self._pipeline = Pipeline(self.hardware.options(chain.source.rate))
        data = Signal(total_width(self.input_slots), name="s_axis_tdata")
        valid = Signal(name="s_axis_tvalid")
        ready = Signal(name="s_axis_tready")
        taken = p.wire("taken", valid & ready)
        bus = self._unpack(data, p.strobe(taken, 0))
        self.registers = RegisterMap(chain)
        self.bus_kind = self.hardware.bus or ("axi4-lite" if self.registers.registers else None)
        self._overflows: dict[str, list[Value]] = {stage: [] for stage in self.registers.flags}
        if self.bus_kind:
            control = Control(self.registers, self.bus_kind, self.input_lanes, p.options)
            p.attach("registers", control)
            p.commit, p.written = p.strobe(control.commit, 0), control.written
        for sized in chain.stages:
            bus = self._add_stage(sized, bus)

        self.output_lanes = len(next(iter(bus.values())))
        output = chain.output
        columns = [
            (channel, field, output.fields[field].format) for channel, field in output.columns
        ]
        self.output_slots = lay_out(columns, self.output_lanes)
        nodes = p.registered([bus[s.channel, s.field][s.lane] for s in self.output_slots])
        self.latency, self.interval = nodes[0].time, p.pace
        result = Cat(
            resized(p.at(node, self.latency), Shape(slot.padded_width))
            for node, slot in zip(nodes, self.output_slots, strict=True)
        )
        stalls = self.hardware.backpressure
        members = {
            "s_axis": wiring.In(stream.Signature(len(data))),
            "m_axis": wiring.Out(stream.Signature(len(result), always_ready=not stalls)),
        }
        if self.bus_kind:
            members["control"] = wiring.Out(
                bus_signature(self.bus_kind, self.registers.address_bits)
            )
        super().__init__(members)
        if self.bus_kind:
            self._connect(control, taken)
        self.s_axis.payload, self.s_axis.valid, self.s_axis.ready = data, valid, ready
        self.m_axis.payload.name, self.m_axis.valid.name = "m_axis_tdata", "m_axis_tvalid"
        due, conditions = p.valid(nodes[0], self.latency), []
        if self.interval > 1:
            conditions.append(throttle(p, taken, self.interval))
        self.queue_depth = 0
        if stalls:
            self.m_axis.ready.name = "m_axis_tready"
            in_flight = self.latency // (self.interval * p.spacing) + 1
            result, due, room, self.queue_depth = queue(
                p, result, due, self.m_axis.ready, in_flight
            )
            self.latency += QUEUE_LATENCY
            conditions.append(room)
        p.m.d.comb += [
            ready.eq(reduce(and_, conditions) if conditions else 1),
            self.m_axis.valid.eq(due),
            self.m_axis.payload.eq(result),
        ]

    def elaborate(self, platform: object) -> Module:
        return self._pipeline.m

    def _connect(self, control: Control, taken: Value) -> None:
        p = self._pipeline
        assert self.bus_kind
        assert p.commit
        connect(p.m, self.control, control, PREFIXES[self.bus_kind])
        flags = [reduce(or_, pulses) if pulses else Const(0) for pulses in self._overflows.values()]
        p.m.d.comb += [
            control.taken.eq(taken),
            control.settled.eq(p.at(p.commit, self.latency)),
            control.overflow.eq(Cat(flags) if flags else 0),
        ]

    def _unpack(self, data: Signal, valid: Node) -> Bus:
        p, bus = self._pipeline, Bus()
        whole = p.node(data, 0, (1 << len(data)) - 1, 0, valid)
        for slot in self.input_slots:
            if self.chain.marked and slot.field == MARKER:
                p.markers.append(
                    _marker(p, lane_name(MARKER, slot.lane, self.input_lanes), whole, slot)
                )
                continue
            name = slot.field + f"_ch{slot.channel}" * (self.chain.source.channels > 1)
            name = lane_name(f"input_{name}", slot.lane, self.input_lanes)
            node = _decoded(p, name, whole, slot, self.chain.input)
            bus.setdefault((slot.channel, slot.field), []).append(node)
        return bus

    def _add_stage(self, sized: SizedStage, bus: Bus) -> Bus:
        p, result = self._pipeline, Bus()
        time = p.registered([node for lanes in bus.values() for node in lanes])[0].time
        spacing = p.spacing
        for suffix, part in split(sized, bus).items():
            unit = StageUnit(sized, part, p.options, spacing)
            p.spacing, p.pace = unit.spacing, max(p.pace, unit.pace)
            p.attach(sized.stage.name + suffix, unit)
            p.m.d.comb += unit.in_valid.eq(p.valid(next(iter(part.values()))[0], time))
            for key, ports in unit.inputs.items():
                for port, node in zip(ports, part[key], strict=True):
                    p.m.d.comb += port.make().eq(p.at(node, time))
            factor = len(unit.markers) // max(len(p.markers), 1)
            for port, marker in zip(unit.markers[:: factor or 1], p.markers, strict=False):
                p.m.d.comb += port.make().eq(p.at(marker, time))
            if sized.stage.tunable and p.commit:
                p.m.d.comb += unit.in_commit.eq(p.at(p.commit, time))
                p.m.d.comb += [port.eq(p.written[name]) for name, port in unit.written.items()]
            if unit.overflow is not None:
                self._overflows[sized.stage.name].append(unit.overflow)
            done = time + unit.latency
            valid = p.strobe(unit.out_valid, done)
            for key, ports in unit.outputs.items():
                outputs = [p.node(port.make(), port.low, port.high, done, valid) for port in ports]
                result.setdefault(key, []).extend(outputs)
        return result


def _require_buildable_size(chain: Chain, lanes: int) -> None:
    """Each count has its own limit, but their product can still be more than any device holds."""
    operations = 0
    for step, ratio in chain.rates():
        block = step.block
        each = len(block.taps.codes) // block.upsample if isinstance(block, Fir) else 0
        each += step.result.words[0].format.width * (
            3 if isinstance(block, Cordic | Ratio | Sqrt) else 0
        )
        operations += (4 + each) * len(step.source.columns) * max(math.ceil(lanes * ratio), 1)
    if operations > MAX_OPERATIONS:
        raise InputError(
            f"the core would have about {operations} operations, and can have {MAX_OPERATIONS}; "
            "use fewer channels, lanes or taps in one core"
        )


def _marker(p: Pipeline, name: str, data: Node, slot: Slot) -> Node:
    return p.apply(name, lambda tdata: tdata[slot.lsb], [data], (0, 1))


def _decoded(p: Pipeline, name: str, data: Node, slot: Slot, input: Input) -> Node:
    def logic(tdata: Value) -> Value:
        raw = tdata[slot.lsb : slot.lsb + slot.format.width]
        if input.coding == "offset_binary":
            return Cat(raw[:-1], ~raw[-1])
        if input.coding == "sign_magnitude":
            return Mux(raw[-1], -raw[:-1], raw[:-1])
        return raw

    bounds = input.word.low, input.word.high
    return p.apply(name, logic, [data], bounds, adder_delay(slot.format.width))
