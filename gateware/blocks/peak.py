"""The peak detector: a window whose tree and accumulator keep the larger of two samples."""

from beamdsp.gateware.datapath.node import Bus, Node, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.window import Reducer, extreme
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.peak import Peak


def build(p: Pipeline, block: Peak, step: Step, reduce: Reducer, bus: Bus) -> Bus:
    result = Bus()
    for key, tag in tags(bus).items():
        how = extreme(min(x.low for x in bus[key]), max(x.high for x in bus[key]))
        with p.scope(tag):
            result[key] = reduce(bus[key], how)
    return result


def lane_cost(p: Pipeline, block: Peak, x: Node) -> float:
    return 2 * x.width  # a comparison, a choice and their register
