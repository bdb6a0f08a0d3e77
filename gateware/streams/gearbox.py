"""Gives an output the lanes that `output_lanes` asks for."""

from amaranth.hdl import Signal

from beamdsp.gateware.datapath.iteration import during, step_counter
from beamdsp.gateware.datapath.node import Bus, lane_name, nodes_of, registered, shape_of, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import countdown, select
from beamdsp.models.errors import InputError


def require_gearable(lanes: int, wanted: int) -> None:
    if max(lanes, wanted) % min(lanes, wanted):
        raise InputError(
            f"[hardware]: output_lanes is {wanted}, and the output has {lanes} samples in a beat; "
            "one must divide the other"
        )


def with_lanes(p: Pipeline, bus: Bus, wanted: int) -> Bus:
    lanes = len(next(iter(bus.values())))
    if lanes == wanted:
        return bus
    return (
        _spread(p, bus, lanes // wanted) if lanes > wanted else _gathered(p, bus, wanted // lanes)
    )


def _spread(p: Pipeline, bus: Bus, beats: int) -> Bus:
    like, time = nodes_of(bus)[0], max(node.time for node in nodes_of(bus))
    if like.room < beats:
        raise InputError(
            f"[hardware]: output_lanes needs {beats} clocks for each beat of results, and there "
            f"{'is' if like.room == 1 else 'are'} {like.room}; give a faster clock, or more "
            "output_lanes"
        )
    number, result = step_counter(p, like, time, range(beats), 1), Bus()
    p.paragraph(f"Each beat of results leaves as {beats} beats")
    for key, tag in tags(bus).items():
        name, lanes = f"{tag or 'y'}_out", len(bus[key]) // beats
        held = [during(p, f"{name}{k}", x, number, beats) for k, x in enumerate(bus[key])]
        result[key] = [
            select(p, lane_name(name, lane, lanes), held[lane::lanes], number)
            for lane in range(lanes)
        ]
    return result


def _gathered(p: Pipeline, bus: Bus, beats: int) -> Bus:
    p.paragraph(f"{beats} beats of results leave as one")
    like = registered(nodes_of(bus))[0]
    valid, result = countdown(p, like, 1, beats, beats - 1).kept, Bus()
    for key, tag in tags(bus).items():
        x = bus[key]
        low, high = min(node.low for node in x), max(node.high for node in x)
        row = [
            p.register(f"{tag or 'y'}_out{k}", shape_of(low, high)) for k in range(beats * len(x))
        ]
        newer = [*row[len(x) :], *(p.at(node, like.time) for node in x)]
        p.on_beat(like, like.time, *map(Signal.eq, row, newer))
        result[key] = [p.node(register, low, high, valid.time, valid) for register in row]
    return result
