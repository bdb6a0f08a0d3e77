"""Limits: a comparator for each, and a flip-flop if the flag is latched."""

import operator
from functools import partial

from beamdsp.gateware.arithmetic.by_channel import of_channel
from beamdsp.gateware.arithmetic.sums import addend
from beamdsp.gateware.datapath.node import Bus, Lanes, lane_name, registered
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.trigger import any_of
from beamdsp.gateware.filters.window import condition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.fixed.settings import Coefficient


def build(p: Pipeline, block: Threshold, step: Step, bus: Bus) -> Bus:
    (((channel, _), x),) = bus.items()
    p.paragraph("the comparisons")
    limits = []
    for k, (sign, _) in enumerate(block.limits(channel)):
        each = partial(_limit, block, k)
        limit = of_channel(p, f"limit{k}", each, channel, step.source.channels, x[0])
        limits.append((operator.gt if sign > 0 else operator.lt, addend(p, limit, x[0]).node))
    hits = []
    for lane, node in enumerate(x):
        name = lane_name("beyond", lane, len(x))
        tests = [condition(p, f"{name}{k}", test, node, at) for k, (test, at) in enumerate(limits)]
        hits.append(any_of(p, name, tests))
    return {(channel, "flag"): _latched(p, registered(hits)) if block.latch else hits}


def _limit(block: Threshold, number: int, channel: int) -> Coefficient:
    return block.of_channel(channel)[number]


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
