# amaranth: UnusedElaboratable=no
"""Queues bring the k-th beats of several edges together.

A word is stored as soon as it comes, and only its count is delayed to the latest edge's clock.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import NamedTuple

from amaranth.hdl import Cat, Mux, Signal, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.node import Bus, Lanes, Node, nodes_of, registered, unpacked
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import together
from beamdsp.gateware.streams.edge import Edge, order_at

_LATENCY = 2


class _Queue(NamedTuple):
    level: Signal
    next_level: Value
    words: Lanes


def side_by_side(p: Pipeline, edges: Sequence[Edge], backlogs: Sequence[int]) -> list[Edge]:
    """Give `edges` with one timing. Those with a backlog of beats all pass through queues."""
    timing = together([edge.timing for edge in edges])
    pace = Pace(timing.clocks, sources=[edge.pace for edge in edges])
    if not backlogs:
        return [replace(edges[0], bus=edge.bus, timing=timing, pace=pace) for edge in edges]

    rows = [registered(nodes_of(edge.bus)) for edge in edges]
    if last := edges[0].last:
        rows[0] = registered([*rows[0], last])
    time = max(row[0].time for row in rows)
    pop, popped = p.state("pop", 1), p.state("popped", 1)
    p.m.d.sync += popped.eq(pop)
    valid = p.strobe(popped, time + _LATENCY)
    queues = [
        _queue(p, f"queue{k}", row, backlog, pop, valid)
        for k, (row, backlog) in enumerate(zip(rows, backlogs, strict=True))
    ]
    p.m.d.comb += pop.eq(reduce(and_, (queue.level != 0 for queue in queues)))

    orders = edges[0].orders
    if timing.trail:  # otherwise each result leaves a fixed time after the sample that made it due
        orders = {
            name: _among_pops(
                p, name, [p.at(e.orders[name], time) for e in edges], queues, pop, time
            )
            for name in orders
        }
    first = Edge(Bus(), edges[0].channels, timing, pace, last and queues[0].words[-1], orders)
    return [replace(first, bus=_as_bus(q.words, e.bus)) for e, q in zip(edges, queues, strict=True)]


def _queue(p: Pipeline, name: str, row: Lanes, backlog: int, pop: Signal, valid: Node) -> _Queue:
    first, width = row[0], sum(node.width for node in row)
    depth = 1 << (backlog + valid.time - first.time).bit_length()
    ram = Memory(shape=width, depth=depth, init=[])
    p.attach(f"{name}_ram", ram)
    read, write = ram.read_port(), ram.write_port()
    head, tail, level = (p.state(f"{name}_{n}", range(depth)) for n in ("head", "tail", "level"))
    p.m.d.comb += [
        write.addr.eq(tail),
        write.data.eq(Cat(p.at(node, first.time) for node in row)),
        write.en.eq(p.valid(first, first.time)),
        read.addr.eq(head),
    ]
    next_level = level + p.valid(first, valid.time - _LATENCY) - pop
    p.m.d.sync += [
        tail.eq(tail + p.valid(first, first.time)),
        head.eq(head + pop),
        level.eq(next_level),
    ]
    stored = p.from_memory(name, read, 0, (1 << width) - 1, valid.time, valid)
    return _Queue(level, next_level, unpacked(stored, row))


def _among_pops(
    p: Pipeline, name: str, given: list[Value], queues: list[_Queue], pop: Signal, time: int
) -> Node:
    """Pass an order on once one of the queues has given all the beats that came before it."""
    p.paragraph(f"the {name} passes when a queue has no more beats from before it")
    seen, passed = p.state(f"{name}_seen", len(queues)), p.state(f"{name}_passed", 1)
    emptied = []
    for k, (order, queue) in enumerate(zip(given, queues, strict=True)):
        older = p.state(f"{name}_behind{k}", queue.level.shape())
        p.m.d.sync += older.eq(Mux(order, queue.next_level, older - pop))
        emptied.append(seen[k] & (older == pop))
    passes = p.wire(f"{name}_passes", Cat(emptied).any() & ~passed)
    is_over = p.wire(f"{name}_is_over", seen.all() & passed)
    p.m.d.sync += [
        seen.eq(Mux(is_over, 0, seen) | Cat(given)),
        passed.eq(passes | passed & ~is_over),
    ]
    return order_at(p, passes, time + 1)


def _as_bus(words: Lanes, like: Bus) -> Bus:
    left = iter(words)
    return {key: [next(left) for _ in lanes] for key, lanes in like.items()}
