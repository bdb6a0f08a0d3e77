# amaranth: UnusedElaboratable=no
"""A gearbox gives an edge other lanes, other beats in a sample, or its channels in other places.

    ─► gather more lanes ─► hold a whole group ─► send it again as a burst of beats ─►

A group of one beat is held in registers, and one of several in a RAM with room for two groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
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
from beamdsp.gateware.datapath.selection import count_modulo, look_up, select
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.streams.decimation import keep_every
from beamdsp.gateware.streams.edge import Edge, after_bursts
from beamdsp.models.errors import InputError, counted

_LONGEST_TABLE = 64


class _Place(NamedTuple):
    """A place is where a word stands in a group."""

    beat: int
    slot: int
    lane: int


_Routes = dict[tuple[int, int], list[_Place]]
"""For each slot and lane of the result, the routes have its source in each beat of a burst."""


def geared(p: Pipeline, edge: Edge, wanted: Timing, channels: Sequence[int] | None = None) -> Edge:
    """Give `edge` with the timing that `Timing.geared` has made of its own, and these channels."""
    edge = _gathered(p, edge, -(-edge.timing.lanes // wanted.lanes) * wanted.lanes)
    if not channels:
        return edge if edge.timing == wanted else in_bursts(p, edge, wanted)
    if edge.timing.beats > 1 and wanted.beats > 1 and len(set(channels)) == 1:
        edge = geared(p, edge, edge.timing.burst(edge.timing.lanes, 1), channels[:1])
        channels = [0] * len(channels)
    homes = _homes(edge)
    return in_bursts(p, edge, wanted, [homes[channel] for channel in channels])


def split(p: Pipeline, edge: Edge, wanted: Timing, count: int) -> Edge:
    """Give each `count` samples of `edge` as one, with a channel for each of theirs."""
    timing = edge.timing.framed(count)
    edge = _gathered(p, edge, edge.timing.lanes_for(count))
    lanes, beats, last = edge.timing.lanes, edge.timing.beats, edge.last
    homes = [
        _Place(k // lanes * beats + home.beat, home.slot, k % lanes)
        for home in _homes(edge)
        for k in range(count)
    ]
    if (groups := timing.beats // beats) > 1:
        p.paragraph(f"a result is whole after {count} samples")
        with p.carrying(edge.frames):
            group = count_modulo(p, "group", nodes_of(edge.bus)[0], 0, 1, groups)
        flags = [group, *filter(None, [last])]
        last = p.apply("ends", lambda k, *end: Cat(k == groups - 1, *end).all(), flags, (0, 1))
    whole = replace(edge, timing=timing, pace=edge.pace.slower(groups), last=last)
    return in_bursts(p, whole, wanted, homes, count)


def _homes(edge: Edge) -> list[_Place]:
    """Give the place of each channel's first sample in a group."""
    beats = enumerate(edge.timing.channels_in(edge.channels))
    found = {c: _Place(beat, slot, 0) for beat, own in beats for slot, c in enumerate(own)}
    return [found[channel] for channel in range(edge.channels)]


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


def in_bursts(
    p: Pipeline, edge: Edge, wanted: Timing, homes: Sequence[_Place] = (), stride: int = 1
) -> Edge:
    """Send each group of `edge` again, as the beats of `wanted`.

    Each channel of the result has its first sample at its home, and the next `stride` lanes on.
    """
    given, time = edge.timing, max(node.time for node in nodes_of(edge.bus))
    groups, trail = given.lanes // wanted.lanes, wanted.trail - given.trail
    count = groups * wanted.beats
    if given.clocks < count:
        raise InputError(
            f"[hardware]: output_lanes needs {count} clocks for each beat of results, and there "
            f"{'is' if given.clocks == 1 else 'are'} {given.clocks}; give a faster clock, or more "
            "output_lanes"
        )
    like, homes = nodes_of(edge.bus)[0], homes or _homes(edge)
    routes = _routes(given.lanes, wanted, homes, stride)
    if given.beats == count == 1:
        bus = _results(edge.bus, routes, lambda _, f, at: edge.bus[at[0].slot, f][at[0].lane])
        return replace(edge, bus=bus, channels=len(homes), timing=wanted)
    if given.beats > 1:
        time = registered(nodes_of(edge.bus))[0].time
        p.paragraph("the end of a sample")
        ends = p.strobe(p.wire("is_whole", edge.group_ends(p, time)), time, edge.pace)
        like = replace(constant(0, like), valid=ends)
    orders = after_bursts(p, edge.orders, edge.group_ends(p, time), time, trail)
    if count == 1:
        bus = _side_by_side(p, edge, routes, like, time)
        return Edge(bus, len(homes), wanted, edge.pace, None, orders)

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
    return Edge(bus, len(homes), wanted, pace, last, orders)


def _routes(lanes: int, wanted: Timing, homes: Sequence[_Place], stride: int) -> _Routes:
    routes = _Routes()
    for first_lane in range(0, lanes, wanted.lanes):
        for channels in wanted.channels_in(len(homes)):
            for (slot, channel), lane in product(enumerate(channels), range(wanted.lanes)):
                beat, own, first = homes[channel]
                place = _Place(beat, own, first + (first_lane + lane) * stride)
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
        return select(p, name, [*map(held.__getitem__, route if len(held) > 1 else held)], number)

    return _results(bus, routes, chosen)


def _side_by_side(p: Pipeline, edge: Edge, routes: _Routes, like: Node, time: int) -> Bus:
    p.paragraph("the beats of a sample are kept in registers, and leave as one")
    beats, rows = edge.timing.beats, dict[tuple[int, str, int], dict[int, Signal]]()
    kept = sorted({place.beat for (place,) in routes.values()})
    first, valid = nodes_of(edge.bus)[0], p.valid(nodes_of(edge.bus)[0], time)
    if len(kept) < beats:
        beat, ends = p.state("beat", range(beats)), edge.group_ends(p, time)
        p.on_beat(first, time, beat.eq(Mux(ends, 0, beat + 1)))
        valid = p.wire("is_kept", valid & Cat(beat == k for k in kept).any())

    def from_row(name: str, field: str, route: list[_Place]) -> Node:
        ((beat, slot, lane),) = route
        x = edge.bus[slot, field][lane]
        if (key := (slot, field, lane)) not in rows:
            rows[key] = {k: p.register(f"{name}_of{k}", x.shape) for k in kept}
            row = [*rows[key].values(), p.at(x, time)]
            with p.m.If(valid):
                p.m.d.sync += [old.eq(new) for old, new in pairwise(row)]
        return p.node(rows[key][beat], x.low, x.high, time + 1, like.valid)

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
        row = _in_turn(p, f"order{k}", beats, number)
        address = other_half.above(bits_of(row, 0, len(beat)))
        read = _ram(p, f"buffer{k}", [*words.values()], written, registered([address])[0])
        stored[beats] = dict(zip(words, read, strict=True))

    def chosen(name: str, field: str, route: list[_Place]) -> Node:
        sources = [(place.slot, field, place.lane) for place in route]
        distinct = [*dict.fromkeys(sources)]
        if (choices := tuple(map(distinct.index, sources))) not in choosers:
            choosers[choices] = _in_turn(p, f"{name}_source", choices, number)
        words = stored[tuple(place.beat for place in route)]
        return select(p, name, [words[source] for source in distinct], choosers[choices])

    choosers: dict[tuple[int, ...], Node] = {}
    return _results(edge.bus, routes, chosen)


def _in_turn(p: Pipeline, name: str, values: Sequence[int], number: Node) -> Node:
    """Give `values[number]`. A long list that only counts, with any repeats, needs no table."""
    if [*values] == [*range(len(values))]:
        return number
    distinct = [*dict.fromkeys(values)]
    if len(values) <= _LONGEST_TABLE or len(distinct) == 1:
        return look_up(p, name, values, number)
    step, repeats = distinct[1] - distinct[0], values.index(distinct[1])
    run = [values[0] + k * step for k in range(len(distinct)) for _ in range(repeats)]
    if [*values] != run * (len(values) // len(run)):
        return look_up(p, name, values, number)
    value = p.state(name, range(max(values) + 1), values[0])
    following = Mux(value == run[-1], run[0], value + step)
    if repeats > 1:
        again = p.state(f"{name}_repeats", range(repeats))
        following = Mux(again == repeats - 1, following, value)
        p.on_beat(number, number.time, again.eq(Mux(again == repeats - 1, 0, again + 1)))
    p.on_beat(number, number.time, value.eq(following))
    return p.node(value, 0, max(values), number.time, number.valid)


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
