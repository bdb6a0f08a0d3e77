"""A quotient has one divider for each word of the dividend."""

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.datapath.node import Bus, inputs_of, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.quotient import Quotient


def build(p: Pipeline, block: Quotient, step: Step, bus: Bus) -> Bus:
    inputs, result = inputs_of(bus, block.reading.inputs), Bus()
    for key, tag in tags(inputs["dividend"]).items():
        (a,), (b,) = inputs["dividend"][key], inputs["divisor"][key]
        ratio, word = step.source.fields[key[1]].peak, step.result.fields[key[1]]
        with p.scope(tag):
            result[key] = [quotient(p, block.division, a, b, ratio, word)]
    return result
