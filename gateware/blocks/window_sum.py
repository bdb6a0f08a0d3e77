"""The sum of each window: an adder tree across the lanes, and an accumulator."""

from beamdsp.gateware.datapath.node import Bus, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.window_sum import WindowSum


def build(p: Pipeline, block: WindowSum, step: Step, bus: Bus) -> Bus:
    (reduce, bus), result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        word = step.result.fields[key[1]]
        with p.scope(tag):
            result[key] = reduce(bus[key], addition(word.low, word.high))
    return result
