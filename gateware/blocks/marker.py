"""A marker stays pending from lane to lane and from beat to beat, until a sample is kept."""

from dataclasses import replace

from amaranth.hdl import Cat, Const, Mux

from beamdsp.gateware.blocks.cic import retunable_countdown
from beamdsp.gateware.datapath.node import Bus, Lanes, Node, lane_name, registered
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.selection import choose, select
from beamdsp.gateware.streams.decimation import keep_every
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.marker import Marker


def build(p: Pipeline, block: Marker, step: Step, bus: Bus) -> Bus:
    return {key: _kept(p, block, x) for key, x in bus.items()}


def _kept(p: Pipeline, block: Marker, x: Lanes) -> Lanes:
    if block.retunable:
        count = retunable_countdown(p, block.retunable, x)
        flags, most = count.samples, block.retunable.max_factor + len(x)
        flags = _pending(p, flags, count.wait, most) if block.gathers else flags
        return [select(p, "lane", flags, count.wait).restrobed(count.kept)]
    x, factor, first = registered(x), block.sampling.least_apart, block.sampling.first
    flags = _pending(p, x, _wait(p, x, factor, first), factor) if block.gathers else x
    return keep_every(p, flags, factor, first)


def _wait(p: Pipeline, x: Lanes, factor: int, first: int) -> Node:
    p.paragraph("wait counts the samples before the next that is kept")
    most, lanes = max(factor - 1, first), len(x)
    wait = p.state("marker_wait", range(most + 1), first)
    again = {k: Const((k - lanes) % factor) for k in range(min(lanes, most + 1))}
    following = Mux(wait < lanes, choose(again, wait), wait - lanes)
    p.after_sample(x[0], x[0].time, wait.eq(following))
    return p.node(wait, 0, most, x[0].time, x[0].valid)


def _pending(p: Pipeline, x: Lanes, wait: Node, factor: int) -> Lanes:
    """Give for each lane whether its sample, or one since the last kept, has a marker."""
    p.paragraph("a marker is pending until a sample is kept")
    time, flags = x[0].time, Lanes()
    held = pending = p.state("pending", 1)
    for lane, marker in enumerate(x):
        flag = p.wire(lane_name("marked", lane, len(x)), pending | p.at(marker, time))
        flags.append(replace(p.node(flag, 0, 1, time, marker.valid), delay=GATE_DELAY))
        pending = flag & ~Cat(p.at(wait, time) == k for k in range(lane, -1, -factor)).any()
    p.after_sample(x[0], time, held.eq(pending))
    return flags
