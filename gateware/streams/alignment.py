# amaranth: UnusedElaboratable=no
"""Queues that bring the k-th beats of several streams together.

A word is stored as soon as it comes, and only its count is delayed to the latest stream's clock.
"""

from collections.abc import Sequence
from functools import reduce
from operator import and_, itemgetter

from amaranth.hdl import Cat
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.node import Bus, Node, nodes_of, registered
from beamdsp.gateware.datapath.pipeline import Pipeline

_LATENCY = 2


def aligned(p: Pipeline, buses: Sequence[Bus], backlogs: Sequence[int]) -> list[Bus]:
    """`backlogs` has the most beats of each stream that wait for another's."""
    streams = [registered(nodes_of(bus)) for bus in buses]
    time = max(nodes[0].time for nodes in streams)
    pop, popped = p.state("pop", 1), p.state("popped", 1)
    p.m.d.sync += popped.eq(pop)
    valid, levels, results = p.strobe(popped, time + _LATENCY), [], []
    for k, (bus, nodes, backlog) in enumerate(zip(buses, streams, backlogs, strict=True)):
        first, width = nodes[0], sum(node.width for node in nodes)
        depth = 1 << (backlog + time - first.time + _LATENCY).bit_length()
        ram = Memory(shape=width, depth=depth, init=[])
        p.attach(f"queue{k}_ram", ram)
        read, write = ram.read_port(), ram.write_port()
        head, tail, level = (
            p.state(f"queue{k}_{n}", range(depth)) for n in ("head", "tail", "level")
        )
        p.m.d.comb += [
            write.addr.eq(tail),
            write.data.eq(Cat(p.at(node, first.time) for node in nodes)),
            write.en.eq(p.valid(first, first.time)),
            read.addr.eq(head),
        ]
        p.m.d.sync += [
            tail.eq(tail + p.valid(first, first.time)),
            head.eq(head + pop),
            level.eq(level + p.valid(first, time) - pop),
        ]
        levels.append(level != 0)
        stored = p.from_memory(f"queue{k}", read, 0, (1 << width) - 1, valid.time, valid)
        results.append(_unpacked(stored, bus))
    p.m.d.comb += pop.eq(reduce(and_, levels))
    return results


def _unpacked(stored: Node, like: Bus) -> Bus:
    bus, low = Bus(), 0
    for key, lanes in like.items():
        for node in lanes:
            bits = slice(low, low := low + node.width)
            word = stored.view(itemgetter(bits), node.low, node.high)
            bus.setdefault(key, []).append(word)
    return bus
