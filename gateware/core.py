# amaranth: UnusedElaboratable=no
"""A whole chain behind AXI4-Edge ports.

s_axis ─► unpack ─► the stages ─► pack ─► queue ─► m_axis
                        ▲
control ─► registers ───┘
"""

import math
from dataclasses import replace
from functools import reduce
from operator import and_, or_
from typing import Any

from amaranth.hdl import Cat, ResetSignal, Signal, Value
from amaranth.lib import stream, wiring

from beamdsp.gateware.datapath.module import Unit
from beamdsp.gateware.datapath.node import MARKERS
from beamdsp.gateware.datapath.options import UNLIMITED, Options
from beamdsp.gateware.datapath.pace import Pace, Timing
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.interface.control import PREFIXES, Control, bus_signature, connect
from beamdsp.gateware.interface.handshake import throttle
from beamdsp.gateware.interface.inputs import Framing, unpack
from beamdsp.gateware.interface.outputs import Outlet
from beamdsp.gateware.interface.slots import Slot, input_slots, port_prefix, total_width
from beamdsp.gateware.placement import Edge, Placement
from beamdsp.gateware.schedule import options_for
from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format

MAX_OPERATIONS = 200_000
# A commit is answered as pending if its sample takes longer than this many should, or these clocks.
_PATIENT_SAMPLES = 2
_LEAST_PATIENCE = 1024


class Core(Unit):
    """The gateware of a chain, for use in any Amaranth design.

    `s_axis` and `m_axis` are `amaranth.lib.stream` interfaces in the `sync` domain; a named output
    is `m_axis_NAME`. `input_slots` and `output_slots` say where each word lies in their payloads,
    and `latency` is the most clocks from a sample to a result that it completes. It takes a beat of
    input every `interval` clocks. A core with registers also has `control`, an AXI4-Lite or a
    Wishbone slave, which answers within `bus_latency` clocks. One that interleaves has a `tlast`
    beside each stream, such as `s_axis_tlast`.
    """

    builder: Pipeline

    def __init__(
        self, chain: Chain, hardware: Hardware | None = None, options: Options | None = None
    ) -> None:
        self.chain, self.hardware = chain, hardware or Hardware()
        assert chain.source.rate
        self.input_lanes = self.hardware.input_lanes(chain.source.rate)
        beats = self.hardware.interleave
        require_buildable_size(chain, self.input_lanes, beats)
        self.input_slots = input_slots(chain, self.input_lanes, beats)
        self.registers, self.bus_kind = RegisterMap(chain, beats > 1), self.hardware.bus_for(chain)
        p = self.builder = Pipeline(options or _within_latency(chain, self.hardware))

        data = Signal(total_width(self.input_slots), name="s_axis_tdata")
        valid, ready, last = (Signal(name=f"s_axis_t{name}") for name in ("valid", "ready", "last"))
        p.paragraph("The input words, in two's complement")
        taken = p.wire("taken", valid & ready)
        framing = Framing.of(p, taken, last) if beats > 1 else None
        pace = Pace(p.options.interval)
        strobe = p.strobe(framing.taken if framing else taken, 0, pace)
        p.frames.last = p.node(framing.last, 0, 1, 0, strobe) if framing else None
        bus = unpack(p, chain, self.input_slots, data, strobe)
        control = self._add_registers()
        place = self.placement = Placement(p, bus.pop(MARKERS, []))
        streams = chain.walk(Edge(bus, Timing(self.input_lanes), pace), place.place, place.join)
        lanes = self.hardware.output_lanes
        self.outlets = {
            name: Outlet.of(p, name, chain.streams[name], each.bus, lanes, each.timing.trail)
            for name, each in streams.items()
        }
        self.interval = pace.used
        super().__init__(self._members(len(data)))
        self.s_axis.payload, self.s_axis.valid, self.s_axis.ready = data, valid, ready
        if framing:
            self.s_axis_tlast, flag = last, p.state("misframed", 1)
            p.m.d.sync += flag.eq(flag | framing.wrong)
            p.m.d.comb += self.tlast_error.eq(flag)
        # An order has settled when it has left the pipeline, and its sweep has ended.
        self._settling = max(self.latency, beats if control and control.swept else 0)
        if control:
            self._connect(control, taken, framing)
        conditions = [throttle(p, taken, self.interval)] if self.interval > 1 else []
        conditions += [self._give(name, each.timing) for name, each in streams.items()]
        conditions = [condition for condition in conditions if condition is not None]
        p.m.d.comb += ready.eq(reduce(and_, conditions, ~ResetSignal(allow_reset_less=True)))
        self.bus_latency = control.most_clocks(self._settling) if control else None

    @property
    def output_slots(self) -> list[Slot]:
        return [slot for outlet in self.outlets.values() for slot in outlet.slots]

    @property
    def output_lanes(self) -> int:
        """Of the only output, or the first."""
        return next(iter(self.outlets.values())).lanes

    @property
    def latency(self) -> int:
        return max(outlet.latency for outlet in self.outlets.values())

    @property
    def queue_depth(self) -> int:
        return max(outlet.queue_depth for outlet in self.outlets.values())

    def _members(self, input_bits: int) -> dict[str, Any]:
        never_stalls, framed = not self.hardware.backpressure, self.hardware.interleave > 1
        members = {"s_axis": wiring.In(stream.Signature(input_bits))}
        if framed:
            members["s_axis_tlast"] = wiring.In(1)
        for name, outlet in self.outlets.items():
            signature = stream.Signature(len(outlet.data), always_ready=never_stalls)
            members[port_prefix(name)] = wiring.Out(signature)
            if framed:
                members[f"{port_prefix(name)}_tlast"] = wiring.Out(1)
        if framed:
            members["tlast_error"] = wiring.Out(1)
        if self.bus_kind:
            signature = bus_signature(self.bus_kind, self.registers.address_bits)
            members["control"] = wiring.Out(signature)
        return members

    def _give(self, name: str, timing: Timing) -> Value | None:
        """Drives an output's ports. If it can stall, returns whether it lets the input flow."""
        p, prefix, outlet = self.builder, port_prefix(name), self.outlets[name]
        port = getattr(self, prefix)
        port.payload.name, port.valid.name = f"{prefix}_tdata", f"{prefix}_tvalid"
        if self.hardware.backpressure:
            port.ready.name = f"{prefix}_tready"
            with p.scope(name):
                outlet = self.outlets[name] = outlet.queued(
                    p, port.ready, max(int(self.interval * timing.spacing), 1)
                )
        p.paragraph(f"The words of {prefix}, each extended to whole bytes")
        p.m.d.comb += [
            p.placed(port.valid).eq(outlet.valid),
            p.placed(port.payload).eq(outlet.data),
        ]
        if outlet.last is not None:
            p.m.d.comb += p.placed(getattr(self, f"{prefix}_tlast")).eq(outlet.last)
        return outlet.room

    def _add_registers(self) -> Control | None:
        if not self.bus_kind:
            return None
        p = self.builder
        p.paragraph("The registers. A commit travels beside the samples, to each tunable stage.")
        assert self.chain.source.rate
        sample = self.hardware.needed_clock(self.chain.source.rate) / self.chain.source.rate
        patience = max(math.ceil(_PATIENT_SAMPLES * sample), _LEAST_PATIENCE)
        control = Control(self.registers, self.bus_kind, self.input_lanes, p.options, patience)
        p.attach("registers", control)
        # The bus takes no other order until one has settled, so a counter can delay it.
        p.settings = Settings(p.strobe(control.commit, 0, Pace(UNLIMITED)), control.written)
        if self.registers.latches:
            p.settings.clear = p.strobe(control.clear, 0, Pace(UNLIMITED))
        if control.swept:
            sweep = p.settings.sweep = p.strobe(control.sweep, 0)
            for name, port in control.swept.items():
                format = Format(len(port), 0, port.shape().signed)
                p.settings.tables[name] = p.node(port, format.min_code, format.max_code, 0, sweep)
        return control

    def _connect(self, control: Control, taken: Value, framing: Framing | None) -> None:
        p = self.builder
        assert self.bus_kind
        connect(p.m, self.control, control, PREFIXES[self.bus_kind])
        flags = [*map(self.placement.overflow, self.registers.flags)]
        orders = filter(None, (p.settings.commit, p.settings.clear))
        p.m.d.comb += [
            control.taken.eq(framing.taken & framing.last if framing else taken),
            control.settled.eq(reduce(or_, (p.at(order, self._settling) for order in orders))),
            control.overflow.eq(Cat(flags) if flags else 0),
        ]
        if framing:
            p.m.d.comb += [control.between.eq(framing.between), control.misframed.eq(framing.wrong)]


def _within_latency(chain: Chain, hardware: Hardware) -> Options:
    """With as much sharing as `max_latency` allows."""
    options, most = options_for(chain, hardware), hardware.max_latency
    if not most:
        return options
    latencies = [Core(chain, hardware, options).latency]
    while latencies[-1] > most and options.most_clocks > 1:
        options = replace(options, most_clocks=min(options.most_clocks, latencies[0]) * 2 // 3 or 1)
        latencies.append(Core(chain, hardware, options).latency)
    if latencies[-1] > most:
        raise InputError(
            f"[hardware]: max_latency is {most}, and the least that this core can have is "
            f"{min(latencies)} clocks"
        )
    return options


def require_buildable_size(chain: Chain, lanes: int, beats: int) -> None:
    """Each count has its own limit, but their product can still be more than any device holds."""
    total = sum(
        operations(step, lanes) * (len(step.source.columns) // beats) for step in chain.steps
    )
    if total > MAX_OPERATIONS:
        raise InputError(
            f"the core would have about {total} operations, and can have {MAX_OPERATIONS}; "
            "use fewer channels, lanes or taps in one core"
        )


def operations(step: Step, lanes: int) -> int:
    """For each word, where the core's input has so many lanes."""
    return (4 + step.block.operations(step.result.words[0])) * math.ceil(lanes * step.result.ratio)
