# amaranth: UnusedElaboratable=no
"""A gearbox gives an edge other lanes, other beats in a sample, or its channels in other places.

    ─► gather more lanes ─► hold a whole group ─► send it again as a burst of beats ─►

A group of one beat is held in registers, and one of several in a RAM with room for two groups.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from amaranth.hdl import Cat, Mux, Signal
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.iteration import during, step_counter
from beamdsp.gateware.datapath.node import (
    Bus,
    Lanes,
    Node,
    bits_of,
    constant,
    lane_name,
    nodes_of,
    registered,
    tags,
    unpacked,
)
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.streams.decimation import keep_every
from beamdsp.gateware.streams.edge import Edge, after_bursts
from beamdsp.models.errors import InputError, counted


class _Place(NamedTuple):
    """A place is where a word stands in a group."""

    beat: int
    slot: int
    lane: int


_Routes = dict[tuple[int, int], list[_Place]]
"""For each slot and lane of the result, the routes have its source in each beat of a burst."""


def geared(p: Pipeline, edge: Edge, wanted: Timing) -> Edge:
    """Give `edge` with the timing that `Timing.geared` has made of its own."""
    edge = _gathered(p, edge, -(-edge.timing.lanes // wanted.lanes) * wanted.lanes)
    return edge if edge.timing == wanted else in_bursts(p, edge, wanted)


def _gathered(p: Pipeline, edge: Edge, lanes: int) -> Edge:
    if lanes == edge.timing.lanes:
        return edge
    p.paragraph(f"samples are gathered from {counted(edge.timing.lanes, 'lane')} into {lanes}")
    time, bus = registered(nodes_of(edge.bus))[0].time, Bus()
    with p.carrying(edge.frames):
        for key, tag in tags(edge.bus).items():
            with p.scope(tag or "y"):
                bus[key] = keep_every(p, [x.delayed(time) for x in edge.bus[key]], 1, 0, lanes)
    pace = edge.pace.slower(lanes // edge.timing.lanes)
    return replace(edge, bus=bus, timing=edge.timing.gathered(lanes), pace=pace)


def in_bursts(p: Pipeline, edge: Edge, wanted: Timing) -> Edge:
    """Send each group of `edge` again, as the beats of `wanted`."""
    given, time = edge.timing, max(node.time for node in nodes_of(edge.bus))
    groups, trail = given.lanes // wanted.lanes, wanted.trail - given.trail
    count = groups * wanted.beats
    if given.clocks < count:
        raise InputError(
            f"[hardware]: output_lanes needs {count} clocks for each beat of results, and there "
            f"{'is' if given.clocks == 1 else 'are'} {given.clocks}; give a faster clock, or more "
            "output_lanes"
        )
    like, routes = nodes_of(edge.bus)[0], _routes(edge, wanted)
    if given.beats > 1:
        time = registered(nodes_of(edge.bus))[0].time
        p.paragraph("the end of a sample")
        ends = p.strobe(p.wire("is_whole", edge.group_ends(p, time)), time, edge.pace)
        like = replace(constant(0, like), valid=ends)
    orders = after_bursts(p, edge.orders, edge.group_ends(p, time), time, trail)
    if count == 1:
        bus = _side_by_side(p, edge, routes, like, time)
        return Edge(bus, edge.channels, wanted, edge.pace, None, orders)

    number, last = step_counter(p, like, time, range(count), trail // (count - 1)), None
    p.paragraph(f"Each group of results leaves as {count} beats")
    if given.beats == 1:
        bus = _from_registers(p, edge.bus, routes, number, trail + 1)
    else:
        bus = _from_rams(p, edge, routes, number, time)
    if wanted.beats > 1:
        lasts = range(wanted.beats - 1, count, wanted.beats)
        last = p.apply("last", lambda k: Cat(k == end for end in lasts).any(), [number], (0, 1))
    assert number.valid
    pace = edge.pace if groups == 1 else number.valid.pace
    return Edge(bus, edge.channels, wanted, pace, last, orders)


def _routes(edge: Edge, wanted: Timing) -> _Routes:
    given, routes = edge.timing.channels_in(edge.channels), _Routes()
    homes = {c: (beat, slot) for beat, own in enumerate(given) for slot, c in enumerate(own)}
    for first_lane in range(0, edge.timing.lanes, wanted.lanes):
        for channels in wanted.channels_in(edge.channels):
            for (slot, channel), lane in product(enumerate(channels), range(wanted.lanes)):
                place = _Place(*homes[channel], first_lane + lane)
                routes.setdefault((slot, lane), []).append(place)
    return routes


def _results(bus: Bus, routes: _Routes, make: Callable[[str, str, list[_Place]], Node]) -> Bus:
    """Give the bus of results. `make` takes the name, the field and the route of each word."""
    fields = dict.fromkeys(field for _, field in bus)
    slots, lanes = (1 + max(key[part] for key in routes) for part in (0, 1))
    names = tags({key: [] for key in product(range(slots), fields)})
    return {
        (slot, field): [
            make(lane_name(f"{tag or 'y'}_out", lane, lanes), field, routes[slot, lane])
            for lane in range(lanes)
        ]
        for (slot, field), tag in names.items()
    }


def _from_registers(p: Pipeline, bus: Bus, routes: _Routes, number: Node, clocks: int) -> Bus:
    def chosen(name: str, field: str, route: list[_Place]) -> Node:
        held = {
            place: during(p, f"{name}{k}", bus[place.slot, field][place.lane], number, clocks)
            for k, place in enumerate(dict.fromkeys(route))
        }
        return select(p, name, [held[place] for place in route], number)

    return _results(bus, routes, chosen)


def _side_by_side(p: Pipeline, edge: Edge, routes: _Routes, like: Node, time: int) -> Bus:
    p.paragraph("the beats of a sample move through a row of registers, and leave as one")

    def from_row(name: str, field: str, route: list[_Place]) -> Node:
        ((beat, slot, lane),) = route
        x = edge.bus[slot, field][lane]
        if (key := (slot, field, lane)) not in rows:
            row = rows[key] = [
                p.register(f"{name}_of{k}", x.shape) for k in range(edge.timing.beats)
            ]
            p.on_beat(x, time, *map(Signal.eq, row, [*row[1:], p.at(x, time)]))
        return p.node(rows[key][beat], x.low, x.high, time + 1, like.valid)

    rows: dict[tuple[int, str, int], list[Signal]] = {}
    return _results(edge.bus, routes, from_row)


def _from_rams(p: Pipeline, edge: Edge, routes: _Routes, number: Node, time: int) -> Bus:
    """Give the words of each beat. Those that are read in the same order share a RAM."""
    like, ends = nodes_of(edge.bus)[0], edge.group_ends(p, time)
    beat, half = p.state("beat", range(edge.timing.beats)), p.state("half", 1)
    p.on_beat(like, time, beat.eq(Mux(ends, 0, beat + 1)), half.eq(half ^ ends))
    written = p.node(Cat(beat, half), 0, (2 << len(beat)) - 1, time, like.valid)
    other_half = p.node(~half, 0, 1, number.time, number.valid)

    wanted: dict[tuple[int, ...], dict[tuple[int, str, int], Node]] = {}
    for route, (slot, field) in product(routes.values(), edge.bus):
        words = wanted.setdefault(tuple(place.beat for place in route), {})
        lanes = {place.lane for place in route if place.slot == slot}
        words |= {(slot, field, lane): edge.bus[slot, field][lane] for lane in sorted(lanes)}
    stored = {}
    for k, (beats, words) in enumerate(wanted.items()):
        is_in_order = beats == tuple(range(len(beats)))
        row = number if is_in_order else look_up(p, f"order{k}", beats, number)
        address = other_half.above(bits_of(row, 0, len(beat)))
        read = _ram(p, f"buffer{k}", [*words.values()], written, registered([address])[0])
        stored[beats] = dict(zip(words, read, strict=True))

    def chosen(name: str, field: str, route: list[_Place]) -> Node:
        sources = [(place.slot, field, place.lane) for place in route]
        distinct = [*dict.fromkeys(sources)]
        if (choices := tuple(map(distinct.index, sources))) not in choosers:
            choosers[choices] = look_up(p, f"{name}_source", choices, number)
        words = stored[tuple(place.beat for place in route)]
        return select(p, name, [words[source] for source in distinct], choosers[choices])

    choosers: dict[tuple[int, ...], Node] = {}
    return _results(edge.bus, routes, chosen)


def _ram(p: Pipeline, name: str, words: Lanes, written: Node, address: Node) -> Lanes:
    """Store `words` at `written`, just in time for the first read, and give those at `address`."""
    width, time = sum(word.width for word in words), address.time - 1
    ram = Memory(shape=width, depth=written.high + 1, init=[])
    p.attach(f"{name}_ram", ram)
    read, write = ram.read_port(), ram.write_port()
    p.m.d.comb += [
        write.addr.eq(p.at(written, time)),
        write.data.eq(Cat(p.at(word, time) for word in words)),
        write.en.eq(p.valid(written, time)),
        read.addr.eq(p.at(address, address.time)),
    ]
    row = p.from_memory(name, read, 0, (1 << width) - 1, address.time + 1, address.valid)
    return unpacked(row, words)
