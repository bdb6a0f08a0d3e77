"""The sum of each window: an adder tree across the lanes, and an accumulator."""

from beamdsp.gateware.arithmetic.sums import adder_cost
from beamdsp.gateware.datapath.node import Bus, Node, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.window import Reducer, addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.window_sum import WindowSum


def build(p: Pipeline, block: WindowSum, step: Step, reduce: Reducer, bus: Bus) -> Bus:
    result = Bus()
    for key, tag in tags(bus).items():
        word = step.result.fields[key[1]]
        with p.scope(tag):
            result[key] = reduce(bus[key], addition(word.low, word.high))
    return result


def lane_cost(p: Pipeline, block: WindowSum, x: Node) -> float:
    return adder_cost(x.width)
