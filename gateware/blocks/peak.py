"""The peak detector: a window whose tree and accumulator keep the larger of two samples."""

from amaranth.hdl import Mux

from beamdsp.gateware.datapath.node import Bus, tags
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import Reduction
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.peak import Peak


def _largest(low: int, high: int) -> Reduction:
    return Reduction(
        join=lambda a, b: Mux(a > b, a, b),
        limits=lambda a, b: (low, high),
        delay=lambda width: adder_delay(width) + GATE_DELAY,
        neutral=low,
        result=(low, high),
    )


def build(p: Pipeline, block: Peak, step: Step, bus: Bus) -> Bus:
    (reduce, bus), result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        how = _largest(min(x.low for x in bus[key]), max(x.high for x in bus[key]))
        with p.scope(tag):
            result[key] = reduce(bus[key], how)
    return result
