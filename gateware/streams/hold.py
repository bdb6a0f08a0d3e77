"""A hold gives the latest of some results beside every sample of the input.

A result and its time come a fixed number of clocks after the sample that made it due. So they are
in the same clock as that sample, and only the low bits of the time are needed, to tell its lane.
"""

from dataclasses import replace

from amaranth.hdl import Mux, Value

from beamdsp.gateware.datapath.node import (
    Bus,
    Lanes,
    Node,
    lane_name,
    nodes_of,
    registered,
    shape_of,
    tags,
)
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.streams.edge import Edge
from beamdsp.models.blocks.following import TIME


def hold(p: Pipeline, now: Edge, held: Edge, due: Edge) -> Edge:
    p.paragraph("each sample takes the latest result that is due with it, or else the one kept")
    samples, results = nodes_of(now.bus), nodes_of(due.bus)
    time = registered([*samples, *results, *nodes_of(held.bus)])[0].time
    comes, bits, bus = p.valid(results[0], time), len(samples).bit_length() + 1, Bus()

    def is_due(lane: int, own: int) -> Value:
        if lane == len(samples) - 1:
            return comes
        ahead = p.at(samples[lane], time)[:bits] - p.at(results[own], time)[:bits]
        return p.wire(f"result{own}_for_lane{lane}", comes & ~ahead[bits - 1])

    flags = [[is_due(lane, own) for own in range(len(results))] for lane in range(len(samples))]
    for (channel, field), tag in tags(held.bus).items():
        words = held.bus[channel, field]
        low, high = min(0, *(x.low for x in words)), max(0, *(x.high for x in words))
        kept, lanes = p.state(f"{tag or 'y'}_kept", shape_of(low, high)), Lanes()
        p.on_beat(results[0], time, kept.eq(p.at(words[-1], time)))
        for lane, own in enumerate(flags):
            value: Value = kept
            for flag, x in zip(own, words, strict=True):
                value = Mux(flag, p.at(x, time), value)
            wire = p.wire(lane_name(tag or "y", lane, len(flags)), value, kept.shape())
            lanes.append(p.node(wire, low, high, time, samples[0].valid).delayed(time + 1))
        bus[channel, field], bus[channel, TIME] = lanes, samples
    return replace(now, bus=bus, channels=held.channels)


def at_the_latest(p: Pipeline, edge: Edge) -> Edge:
    """Count the beats of `edge` as if each came as late as it can, so that a queue waits."""
    first = registered(nodes_of(edge.bus))[0]
    time = first.time + edge.timing.trail
    valid = p.strobe(p.wire("comes", p.valid(first, first.time)), time)

    def late(x: Node) -> Node:
        return p.node(p.wire("result", p.at(x, first.time), x.shape), x.low, x.high, time, valid)

    bus = {key: [*map(late, lanes)] for key, lanes in edge.bus.items()}
    return replace(edge, bus=bus, timing=replace(edge.timing, trail=0))
