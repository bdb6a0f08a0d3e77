"""The sum of each window: an adder tree across the lanes, and an accumulator."""

from beamdsp.gateware.datapath.node import Bus, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.window_sum import WindowSum


def build(p: Pipeline, block: WindowSum, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(words_of(bus, step.result.fields)).items():
        word = step.result.fields[key[1]]
        with p.scope(tag):
            result[key] = [reduce(bus[key], addition(word.low, word.high))]
    return result
