"""A threshold's comparisons are an expression. A flip-flop latches their flag."""

from beamdsp.gateware.blocks import expression
from beamdsp.gateware.datapath.node import Bus, Lanes, lane_name, registered
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.threshold import Threshold


def build(p: Pipeline, block: Threshold, step: Step, bus: Bus) -> Bus:
    beyond = expression.build(p, block, step, bus)
    if not block.latch:
        return beyond
    return {key: _latched(p, registered(hits)) for key, hits in beyond.items()}


def _latched(p: Pipeline, hits: Lanes) -> Lanes:
    assert p.settings.clear
    p.paragraph("the latch; after a clear, the next sample does not look at it")
    time, held, stale = hits[0].time, p.state("held", 1), p.state("stale", 1)
    p.m.d.sync += stale.eq(p.at(p.settings.clear, time) | stale & ~p.ends_sample(hits[0], time))
    flag, flags = held & ~stale, Lanes()
    for lane, hit in enumerate(hits):
        flag = p.wire(lane_name("flag", lane, len(hits)), flag | p.at(hit, time))
        flags.append(p.node(flag, 0, 1, time, hit.valid).delayed(time + 1))
    p.on_sample(hits[0], time, held.eq(flag))
    return flags
