# amaranth: UnusedElaboratable=no
"""A whole chain behind AXI4-Stream ports.

s_axis ─► unpack ─► the stages ─► pack ─► queue ─► m_axis
                        ▲
control ─► registers ───┘
"""

import math
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import Any

from amaranth.hdl import Cat, Const, Value
from amaranth.lib import stream, wiring

from beamdsp.gateware.datapath.module import Unit
from beamdsp.gateware.datapath.node import Node
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.interface.control import PREFIXES, Control, bus_signature, connect
from beamdsp.gateware.interface.handshake import throttle
from beamdsp.gateware.interface.inputs import Inlet, at_boundary
from beamdsp.gateware.interface.outputs import Outlet
from beamdsp.gateware.interface.slots import Slot, input_slots, port_prefix
from beamdsp.gateware.pauses import schedule_for
from beamdsp.gateware.placement import Placement
from beamdsp.gateware.schedule import Schedule
from beamdsp.gateware.streams.edge import order_at
from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError, TooSlow
from beamdsp.models.fixed.formats import Format

MAX_OPERATIONS = 200_000
# An order is answered as pending once it has waited this many times its due, or these clocks.
_PATIENT_PERIODS = 2
_LEAST_PATIENCE = 1024


class Core(Unit):
    """The gateware of a chain, for use in any Amaranth design.

    `s_axis` and `m_axis` are `amaranth.lib.stream` interfaces in the `sync` domain; a named output
    is `m_axis_NAME`. `input_slots` and `output_slots` say where each word lies in their payloads,
    and `latency` is the most clocks from a sample to a result that it completes. It takes a beat of
    input every `interval` clocks. A core with registers also has `control`, an AXI4-Lite or a
    Wishbone slave, which answers within `bus_latency` clocks. A stream whose samples take several
    beats has a `tlast`, such as `s_axis_tlast`.
    """

    builder: Pipeline

    def __init__(
        self, chain: Chain, hardware: Hardware | None = None, schedule: Schedule | None = None
    ) -> None:
        self.chain, self.hardware = chain, hardware or Hardware()
        assert chain.source.rate
        self.input_lanes = self.hardware.input_lanes(chain.source.rate)
        beats = self.hardware.interleave
        require_buildable_size(schedule or Schedule(chain, self.hardware))
        schedule = self.schedule = schedule or _final_schedule(chain, self.hardware)
        self.input_slots = input_slots(chain, self.input_lanes, beats)
        self.registers, self.bus_kind = schedule.registers, self.hardware.bus_for(chain)
        p = self.builder = Pipeline(schedule.options)

        inlet = Inlet(p, chain, self.input_slots, schedule.input, schedule.needs_whole_samples)
        control = self._add_registers()
        sweeps = self._add_sweeps(control) if control else {}
        self.placement = Placement(p, schedule, sweeps)
        edges = self.placement.outputs(*inlet.edges(p.settings.orders))
        self.outlets = {
            name: Outlet.of(p, name, chain.streams[name], edge, schedule.outputs[name])
            for name, edge in edges.items()
        }
        self.interval = inlet.pace.used

        super().__init__(self._members(len(inlet.data)))
        self.s_axis.payload, self.s_axis.valid = inlet.data, inlet.valid
        self.s_axis.ready = inlet.ready
        if inlet.framing:
            self.s_axis_tlast, flag = inlet.last, p.state("misframed", 1)
            p.m.d.sync += flag.eq(flag | inlet.framing.wrong)
            p.m.d.comb += self.tlast_error.eq(flag)
        # An order has settled when it has left the pipeline, and its sweep has ended.
        self._settling = max(self.latency, *([beats, *sweeps] if sweeps else [0]))
        if control:
            self._connect(control, inlet)
        conditions = [throttle(p, inlet.taken, self.interval)] if self.interval > 1 else []
        conditions += [self._give(name, edge.timing) for name, edge in edges.items()]
        inlet.flow_while([condition for condition in conditions if condition is not None])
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
            if outlet.last is not None:
                members[f"{port_prefix(name)}_tlast"] = wiring.Out(1)
        if framed:
            members["tlast_error"] = wiring.Out(1)
        if self.bus_kind:
            signature = bus_signature(self.bus_kind, self.registers.address_bits)
            members["control"] = wiring.Out(signature)
        return members

    def _give(self, name: str, timing: Timing) -> Value | None:
        """Drive an output's ports. If it can stall, tell whether it lets the input flow."""
        p, prefix, outlet = self.builder, port_prefix(name), self.outlets[name]
        port = getattr(self, prefix)
        port.payload.name, port.valid.name = f"{prefix}_tdata", f"{prefix}_tvalid"
        if self.hardware.backpressure:
            port.ready.name = f"{prefix}_tready"
            with p.scope(name):
                outlet = self.outlets[name] = outlet.queued(p, port.ready, timing, self.interval)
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
        p, schedule, rate = self.builder, self.schedule, self.chain.source.rate
        p.paragraph("The registers. A commit travels beside the samples, to each tunable stage.")
        assert rate
        samples = schedule.boundaries.period * self.input_lanes
        clocks = samples * self.hardware.needed_clock(rate) / rate
        patience = max(math.ceil(_PATIENT_PERIODS * clocks), _LEAST_PATIENCE)
        control = Control(
            self.registers,
            self.bus_kind,
            self.input_lanes,
            p.options,
            patience,
            schedule.table_rows,
        )
        p.attach("registers", control)
        orders = {name: order_at(p, getattr(control, name), 0) for name in self.registers.orders}
        p.settings = Settings(orders, control.written)
        return control

    def _add_sweeps(self, control: Control) -> dict[int, Node]:
        p = self.builder
        sweeps = {rows: p.strobe(port, 0) for rows, port in control.sweeps.items()}
        for name, port in control.swept.items():
            format, sweep = Format(len(port), 0, port.shape().signed), sweeps[max(sweeps)]
            p.settings.tables[name] = p.node(port, format.min_code, format.max_code, 0, sweep)
        return sweeps

    def _connect(self, control: Control, inlet: Inlet) -> None:
        p, framing = self.builder, inlet.framing
        assert self.bus_kind
        connect(p.m, self.control, control, PREFIXES[self.bus_kind])
        flags = [*map(self.placement.overflow, self.registers.flags)]
        settled = (p.at(order, self._settling) for order in p.settings.orders.values())
        ends = framing.taken & framing.last if framing else inlet.taken
        p.m.d.comb += [
            control.taken.eq(ends),
            control.settled.eq(reduce(or_, settled)),
            control.overflow.eq(Cat(flags) if flags else 0),
        ]
        if self.registers.orders_wait:
            between = framing.between if framing else Const(1)
            p.m.d.comb += control.between.eq(
                at_boundary(p, self.schedule.boundaries, ends, between)
            )
        if framing:
            p.m.d.comb += control.misframed.eq(framing.wrong)


def _final_schedule(chain: Chain, hardware: Hardware) -> Schedule:
    """Give the schedule with as much sharing as `max_latency` allows."""
    schedule, most = schedule_for(chain, hardware), hardware.most_latency
    if schedule.interval > 1 and any(sized.stage.tunable is True for sized in chain.stages):
        # Firmware may rely on a tready that is always high, so settings alone start no pauses.
        apart = schedule.with_options(shares_settings=False)
        if Core(chain, hardware, apart).interval == 1:
            schedule = schedule.without_pauses()
    if not most:
        return schedule
    latencies = [Core(chain, hardware, schedule).latency]
    while latencies[-1] > most and (clocks := schedule.options.most_clocks) > 1:
        schedule = schedule.with_options(most_clocks=min(clocks, latencies[0]) * 2 // 3 or 1)
        latencies.append(Core(chain, hardware, schedule).latency)
    if latencies[-1] > most and hardware.output_lanes:
        with suppress(InputError):  # all phases at once may be quicker, if the stages take them
            (at_once := schedule.with_options(phases_in_turn=False)).check()
            latencies.append(Core(chain, hardware, at_once).latency)
            schedule = at_once
    if latencies[-1] > most and schedule.options.avoids_dsp:  # a block takes fewer clocks
        schedule = schedule.with_options(avoids_dsp=False)
        latencies.append(Core(chain, hardware, schedule).latency)
    if latencies[-1] > most:
        stated = f"{most} clocks at this clock" if most != hardware.max_latency else most
        raise TooSlow(
            f"[hardware]: max_latency is {stated}, and the least that this core can have is "
            f"{min(latencies)} clocks",
            min(latencies),
        )
    return schedule


def require_buildable_size(schedule: Schedule) -> None:
    """Each count has its own limit, but their product can still be more than any device holds."""
    lanes = schedule.input.lanes
    total = sum(
        operations(step, lanes) * (len(step.source.columns) // plan.given.beats)
        for plan in schedule.plans.values()
        for step, _, _ in plan.steps
    )
    if total > MAX_OPERATIONS:
        raise InputError(
            f"the core would have about {total} operations, and can have {MAX_OPERATIONS}; "
            "use fewer channels, lanes or taps in one core"
        )


def operations(step: Step, lanes: int) -> int:
    """For each word, where the core's input has so many lanes."""
    return (4 + step.block.operations(step.result.words[0])) * math.ceil(lanes * step.result.ratio)
