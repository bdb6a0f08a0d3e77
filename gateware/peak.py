"""The peak detector: a window whose tree and accumulator keep the larger of two samples."""

from amaranth.hdl import Mux

from ..models.block import Step
from ..models.peak import Peak
from .bus import Bus, tags
from .pipeline import GATE_DELAY, Pipeline, adder_delay
from .trigger import reducer_for
from .window import Reduction


def largest(low: int, high: int) -> Reduction:
    return Reduction(
        join=lambda a, b: Mux(a > b, a, b),
        limits=lambda a, b: (low, high),
        delay=lambda width: adder_delay(width) + GATE_DELAY,
        neutral=low,
        result=(low, high),
    )


def peak(p: Pipeline, block: Peak, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        how = largest(min(x.low for x in bus[key]), max(x.high for x in bus[key]))
        with p.scope(tag):
            result[key] = [reduce(bus[key], how)]
    return result
