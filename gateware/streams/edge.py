"""An edge is a stream in a core, with all that travels beside its words."""

from dataclasses import dataclass, field

from amaranth.hdl import Mux, Signal, Value

from beamdsp.gateware.datapath.frames import Frames
from beamdsp.gateware.datapath.node import Bus, Node, nodes_of
from beamdsp.gateware.datapath.options import UNLIMITED
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import Timing

Orders = dict[str, Node]


@dataclass(frozen=True)
class Edge:
    bus: Bus
    channels: int
    """The stream has this many, of which `bus` has those of one beat."""
    timing: Timing
    pace: Pace
    """This is the pace of its groups."""
    last: Node | None = None
    """This is high beside the last beat of a sample, if a sample has several."""
    orders: Orders = field(default_factory=dict)
    """The orders from the bus each pass between two of its groups."""

    @property
    def frames(self) -> Frames:
        return Frames(self.timing.beats, self.last)

    def group_ends(self, p: Pipeline, time: int) -> Value:
        valid = p.valid(nodes_of(self.bus)[0], time)
        return valid & p.at(self.last, time) if self.last else valid


def order_at(p: Pipeline, signal: Signal, time: int) -> Node:
    # The bus takes no other order until one has settled, so a counter can delay it.
    return p.strobe(signal, time, Pace(UNLIMITED))


def after_bursts(p: Pipeline, orders: Orders, start: Value, time: int, trail: int) -> Orders:
    """Hold each order until the last beat of a burst, which comes `trail` clocks after `start`."""
    if not (orders and trail):
        return orders
    p.paragraph("an order waits for the last beat of the samples before it")
    left, held = p.state("burst_left", range(trail + 1)), Orders()
    busy = p.wire("burst_busy", start | (left > 1))
    p.m.d.sync += left.eq(Mux(start, trail, left - (left != 0)))
    for name, order in orders.items():
        waits = p.state(f"{name}_waits", 1)
        asked = p.wire(f"{name}_asked", p.at(order, time) | waits)
        p.m.d.sync += waits.eq(asked & busy)
        held[name] = order_at(p, p.wire(f"{name}_passes", asked & ~busy), time)
    return held
