"""Packs a signal into an output's `tdata`, and queues it if the output can stall."""

from dataclasses import dataclass
from typing import Self

from amaranth.hdl import Cat, Shape, Value

from beamdsp.gateware.datapath.node import Bus, registered, resized
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.interface.handshake import QUEUE_LATENCY, queue
from beamdsp.gateware.interface.slots import Slot, output_slots
from beamdsp.gateware.streams.gearbox import with_lanes
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True)
class Outlet:
    slots: list[Slot]
    data: Value
    valid: Value
    last: Value | None
    latency: int
    burst: int
    """The beats that one beat of the last stage becomes."""
    room: Value | None = None
    """Whether its queue lets the input flow."""
    queue_depth: int = 0

    @classmethod
    def of(
        cls, p: Pipeline, stream: str, signal: Stream, bus: Bus, lanes: int | None, trail: int
    ) -> Self:
        given = len(next(iter(bus.values())))
        burst = max(given // (lanes or given), 1)
        with p.scope(stream):
            bus = with_lanes(p, bus, lanes or given)
        slots = output_slots(signal, len(next(iter(bus.values()))), p.frames.beats, stream)
        nodes = registered([bus[slot.channel, slot.field][slot.lane] for slot in slots])
        time = nodes[0].time
        data = Cat(
            resized(p.at(node, time), Shape(slot.padded_width))
            for node, slot in zip(nodes, slots, strict=True)
        )
        last = p.at(p.frames.last, time) if p.frames.last else None
        return cls(slots, data, p.valid(nodes[0], time), last, time + trail + burst - 1, burst)

    @property
    def lanes(self) -> int:
        return self.slots[-1].lane + 1

    def queued(self, p: Pipeline, ready: Value, clocks_apart: int) -> "Outlet":
        in_flight, bits = (self.latency // clocks_apart + 1) * self.burst, len(self.data)
        beat = self.data if self.last is None else Cat(self.data, self.last)
        beat, valid, room, depth = queue(p, beat, self.valid, ready, in_flight)
        last = None if self.last is None else beat[bits]
        return Outlet(
            self.slots,
            beat[:bits],
            valid,
            last,
            self.latency + QUEUE_LATENCY,
            self.burst,
            room,
            depth,
        )
