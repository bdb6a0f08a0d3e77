"""An outlet packs an edge into an output's `tdata`, and queues it if the output can stall."""

from dataclasses import dataclass, replace
from typing import Self

from amaranth.hdl import Cat, Shape, Value

from beamdsp.gateware.datapath.node import registered, resized
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.interface.handshake import QUEUE_LATENCY, queue
from beamdsp.gateware.interface.slots import Slot, output_slots
from beamdsp.gateware.streams.edge import Edge
from beamdsp.gateware.streams.gearbox import geared
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True)
class Outlet:
    slots: list[Slot]
    timing: Timing
    data: Value
    valid: Value
    last: Value | None
    latency: int
    room: Value | None = None
    """This is high while its queue lets the input flow."""
    queue_depth: int = 0

    @classmethod
    def of(cls, p: Pipeline, name: str, stream: Stream, edge: Edge, timing: Timing) -> Self:
        with p.scope(name):
            edge = geared(p, edge, timing)
        slots = output_slots(stream, timing.lanes, timing.beats, name)
        nodes = registered([edge.bus[slot.channel, slot.field][slot.lane] for slot in slots])
        time = nodes[0].time
        data = Cat(
            resized(p.at(node, time), Shape(slot.padded_width))
            for node, slot in zip(nodes, slots, strict=True)
        )
        last = p.at(edge.last, time) if edge.last else None
        return cls(slots, timing, data, p.valid(nodes[0], time), last, time + timing.trail)

    @property
    def lanes(self) -> int:
        return self.timing.lanes

    def queued(self, p: Pipeline, ready: Value, given: Timing, interval: int) -> Self:
        """Add the queue. The last stage has the timing `given`, at an input of this `interval`."""
        apart = max(min(int(interval * given.spacing), given.room), 1)
        beats = -(-given.lanes // self.lanes)
        in_flight, bits = min((self.latency // apart + 1) * beats, self.latency + 1), len(self.data)
        beat = self.data if self.last is None else Cat(self.data, self.last)
        beat, valid, room, depth = queue(p, beat, self.valid, ready, in_flight)
        return replace(
            self,
            data=beat[:bits],
            valid=valid,
            last=None if self.last is None else beat[bits],
            latency=self.latency + QUEUE_LATENCY,
            room=room,
            queue_depth=depth,
        )
