# amaranth: UnusedElaboratable=no
"""A whole chain behind AXI4-Stream ports.

s_axis ─► unpack ─► the stages ─► pack ─► queue ─► m_axis
                        ▲
control ─► registers ───┘
"""

import math
from functools import reduce
from operator import and_
from typing import Any

from amaranth.hdl import Cat, Signal, Value
from amaranth.lib import stream, wiring

from beamdsp.gateware.datapath.netlist import Unit
from beamdsp.gateware.datapath.node import MARKERS
from beamdsp.gateware.datapath.pace import Timing
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.interface.control import PREFIXES, Control, bus_signature, connect
from beamdsp.gateware.interface.handshake import throttle
from beamdsp.gateware.interface.inputs import unpack
from beamdsp.gateware.interface.outputs import Outlet
from beamdsp.gateware.interface.slots import input_slots, total_width
from beamdsp.gateware.placement import Placement, Stream
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.errors import InputError

MAX_OPERATIONS = 200_000


class Core(Unit):
    """The gateware of a chain, for use in any Amaranth design.

    `s_axis` and `m_axis` are `amaranth.lib.stream` interfaces in the `sync` domain. `input_slots`
    and `output_slots` say where each word lies in their payloads, and `latency` is the number of
    clocks from a sample to the result that it completes. It takes a beat of input every `interval`
    clocks. A core with registers also has `control`, an AXI4-Lite or a Wishbone slave.
    """

    netlist: Pipeline

    def __init__(self, chain: Chain, hardware: Hardware | None = None) -> None:
        self.chain, self.hardware = chain, hardware or Hardware()
        assert chain.source.rate
        self.input_lanes = self.hardware.input_lanes(chain.source.rate)
        _require_buildable_size(chain, self.input_lanes)
        self.input_slots = input_slots(chain, self.input_lanes)
        self.registers = RegisterMap(chain)
        self.bus_kind = self.hardware.bus_for(self.registers)
        p = self.netlist = Pipeline(self.hardware.options(chain.source.rate))

        p.paragraph("The input words, in two's complement")
        data = Signal(total_width(self.input_slots), name="s_axis_tdata")
        valid, ready = Signal(name="s_axis_tvalid"), Signal(name="s_axis_tready")
        taken = p.wire("taken", valid & ready)
        bus = unpack(p, chain, self.input_slots, data, p.strobe(taken, 0))
        control = self._add_registers()
        self.placement = Placement(p, bus.pop(MARKERS, []))
        last = chain.walk(Stream(bus, Timing(self.input_lanes)), self.placement.place)
        outlet, self.interval = Outlet.of(p, chain.output, last.bus), p.pace.needed

        super().__init__(self._members(len(data), len(outlet.data)))
        self.s_axis.payload, self.s_axis.valid, self.s_axis.ready = data, valid, ready
        if control:
            self._connect(control, taken, outlet.latency)
        conditions = [throttle(p, taken, self.interval)] if self.interval > 1 else []
        if self.hardware.backpressure:
            self.m_axis.ready.name = "m_axis_tready"
            outlet = outlet.queued(p, self.m_axis.ready, self.interval * last.timing.spacing)
            conditions.append(outlet.room)
        p.paragraph("The output words, each extended to whole bytes")
        self.m_axis.payload.name, self.m_axis.valid.name = "m_axis_tdata", "m_axis_tvalid"
        p.m.d.comb += [
            ready.eq(reduce(and_, conditions) if conditions else 1),
            self.m_axis.valid.eq(outlet.valid),
            self.m_axis.payload.eq(outlet.data),
        ]
        self.output_slots, self.output_lanes = outlet.slots, last.timing.lanes
        self.latency, self.queue_depth = outlet.latency, outlet.queue_depth

    def _members(self, input_bits: int, output_bits: int) -> dict[str, Any]:
        never_stalls = not self.hardware.backpressure
        members = {
            "s_axis": wiring.In(stream.Signature(input_bits)),
            "m_axis": wiring.Out(stream.Signature(output_bits, always_ready=never_stalls)),
        }
        if self.bus_kind:
            signature = bus_signature(self.bus_kind, self.registers.address_bits)
            members["control"] = wiring.Out(signature)
        return members

    def _add_registers(self) -> Control | None:
        if not self.bus_kind:
            return None
        p = self.netlist
        p.paragraph("The registers. A commit travels beside the samples, to each tunable stage.")
        control = Control(self.registers, self.bus_kind, self.input_lanes, p.options)
        p.attach("registers", control)
        p.settings = Settings(p.strobe(control.commit, 0), control.written)
        return control

    def _connect(self, control: Control, taken: Value, latency: int) -> None:
        p = self.netlist
        assert self.bus_kind
        assert p.settings.commit
        connect(p.m, self.control, control, PREFIXES[self.bus_kind])
        flags = [*map(self.placement.overflow, self.registers.flags)]
        p.m.d.comb += [
            control.taken.eq(taken),
            control.settled.eq(p.at(p.settings.commit, latency)),
            control.overflow.eq(Cat(flags) if flags else 0),
        ]


def _require_buildable_size(chain: Chain, lanes: int) -> None:
    """Each count has its own limit, but their product can still be more than any device holds."""
    operations = sum(
        (4 + step.block.operations(step.result.words[0]))
        * len(step.source.columns)
        * math.ceil(lanes * step.result.ratio)
        for step in chain.steps
    )
    if operations > MAX_OPERATIONS:
        raise InputError(
            f"the core would have about {operations} operations, and can have {MAX_OPERATIONS}; "
            "use fewer channels, lanes or taps in one core"
        )
