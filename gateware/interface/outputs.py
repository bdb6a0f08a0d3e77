"""Packs a signal into `m_axis_tdata`, and queues it if the output can stall."""

from dataclasses import dataclass
from typing import Self

from amaranth.hdl import Cat, Shape, Value

from beamdsp.gateware.datapath.node import Bus, registered, resized
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.interface.handshake import QUEUE_LATENCY, queue
from beamdsp.gateware.interface.slots import Slot, output_slots
from beamdsp.models.proof.signal import Signal


@dataclass(frozen=True)
class Outlet:
    slots: list[Slot]
    data: Value
    valid: Value
    latency: int
    room: Value | None = None
    """Whether its queue lets the input flow."""
    queue_depth: int = 0

    @classmethod
    def of(cls, p: Pipeline, signal: Signal, bus: Bus) -> Self:
        slots = output_slots(signal, len(next(iter(bus.values()))))
        nodes = registered([bus[slot.channel, slot.field][slot.lane] for slot in slots])
        time = nodes[0].time
        data = Cat(
            resized(p.at(node, time), Shape(slot.padded_width))
            for node, slot in zip(nodes, slots, strict=True)
        )
        return cls(slots, data, p.valid(nodes[0], time), time)

    def queued(self, p: Pipeline, ready: Value, clocks_apart: int) -> "Outlet":
        in_flight = self.latency // clocks_apart + 1
        data, valid, room, depth = queue(p, self.data, self.valid, ready, in_flight)
        return Outlet(self.slots, data, valid, self.latency + QUEUE_LATENCY, room, depth)
