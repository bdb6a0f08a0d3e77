"""The energy estimator: a square on each lane, a window that adds them, and the bias."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.dsp_chains import sum_of_products
from beamdsp.gateware.arithmetic.sums import Term, addend, total
from beamdsp.gateware.datapath.node import Bus, Lanes, Node, registered, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.energy import Energy


def build(p: Pipeline, block: Energy, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(words_of(bus, step.result.fields)).items():
        word, x = step.source.fields[key[1]], bus[key]
        shift, bias = block.aligned(word)
        with p.scope(tag):
            how = replace(addition(0, block.largest_sum(word)), of_samples=partial(_squares, p))
            y = reduce(x, how).shifted(shift)
            if bias:
                p.paragraph("less the bias, and never below zero")
                less = addend(p, bias, y)
                y = total(p, "unbiased", [Term(y), replace(less, negative=True)]).node
                y = p.apply("y", lambda v: Mux(v[-1], 0, v), [y], (0, max(y.high, 0)))
        result[key] = [y.narrowed(0, step.result.fields[key[1]].high)]
    return result


def _squares(p: Pipeline, name: str, x: Lanes, masks: Sequence[Node | None]) -> Node:
    return sum_of_products(p, f"{name}_squared", registered(x), lambda _, sample: sample, masks)
