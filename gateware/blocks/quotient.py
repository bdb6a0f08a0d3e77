"""The first half of the channels over the second half, with a divider for each."""

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.datapath.node import Bus, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.quotient import Quotient


def build(p: Pipeline, block: Quotient, step: Step, bus: Bus) -> Bus:
    half, result = step.result.channels, Bus()
    for (channel, field), tag in tags({key: x for key, x in bus.items() if key[0] < half}).items():
        (a,), (b,) = bus[channel, field], bus[half + channel, field]
        ratio, word = step.source.fields[field].peak, step.result.fields[field]
        with p.scope(tag):
            result[channel, field] = [quotient(p, block.division, a, b, ratio, word)]
    return result
