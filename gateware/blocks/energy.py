"""The energy estimator: a square on each lane, a window that adds them, and the bias."""

from dataclasses import replace

from amaranth.hdl import Mux

from beamdsp.gateware.datapath.arithmetic import Term, addend, multiply, total
from beamdsp.gateware.datapath.node import Bus, lane_name, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.trigger import reducer_for
from beamdsp.gateware.datapath.window import addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.energy import Energy


def build(p: Pipeline, block: Energy, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(words_of(bus, step.result.fields)).items():
        word, x = step.source.fields[key[1]], bus[key]
        shift, bias = block.aligned(word)
        with p.scope(tag):
            p.paragraph("the squares")
            squares = [multiply(p, lane_name("square", k, len(x)), v, v) for k, v in enumerate(x)]
            y = reduce(squares, addition(0, block.largest_sum(word))).shifted(shift)
            if bias:
                p.paragraph("less the bias, and never below zero")
                less = addend(p, bias, y)
                y = total(p, "unbiased", [Term(y), replace(less, negative=True)]).node
                y = p.apply("y", lambda v: Mux(v[-1], 0, v), [y], (0, max(y.high, 0)))
        result[key] = [y.narrowed(0, step.result.fields[key[1]].high)]
    return result
