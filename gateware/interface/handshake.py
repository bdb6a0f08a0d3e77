# amaranth: UnusedElaboratable=no
"""What holds the input back. The datapath itself never stalls, so it needs no enables."""

from amaranth.hdl import Mux, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.pipeline import Pipeline

QUEUE_LATENCY = 2
# Words that stand in the queue while the output flows freely, or before `room` has fallen.
_SLACK = 4


def throttle(p: Pipeline, taken: Value, interval: int) -> Value:
    """High when `interval` clocks have passed since the last beat was taken."""
    p.paragraph(f"Hardware is shared over time, so input is taken every {interval} clocks")
    left, rested = p.state("pause_left", range(interval)), p.state("rested", 1, 1)
    p.m.d.sync += [
        left.eq(Mux(taken, interval - 1, left - (left != 0))),
        rested.eq(~taken & (left <= 1)),
    ]
    return rested


def queue(
    p: Pipeline, data: Value, push: Value, ready: Value, in_flight: int
) -> tuple[Value, Value, Value, int]:
    """An output queue: its data and valid, whether the input may flow, and its depth.

    The input stops while the queue still has room for the `in_flight` results in the pipeline.
    """
    p.paragraph("The output queue. The input stops while it still has room for what is in flight.")
    depth = 1 << (in_flight + _SLACK).bit_length()
    ram = Memory(shape=len(data), depth=depth, init=[])
    p.attach("queue_ram", ram)
    read, write = ram.read_port(), ram.write_port()
    read.data.name = "queue_data"
    head, tail = p.state("queue_head", range(depth)), p.state("queue_tail", range(depth))
    level, valid = p.state("queue_level", range(depth + 1)), p.state("queue_valid", 1)
    room = p.state("queue_has_room", 1, 1)
    pop = p.wire("queue_pop", (level != 0) & (~valid | ready))
    p.m.d.comb += [
        write.addr.eq(tail),
        write.data.eq(data),
        write.en.eq(push),
        read.addr.eq(head),
        read.en.eq(pop),
    ]
    p.m.d.sync += [
        tail.eq(tail + push),
        head.eq(head + pop),
        level.eq(level + push - pop),
        valid.eq(pop | valid & ~ready),
        room.eq(level < depth - in_flight - 2),
    ]
    return read.data, valid, room, depth
