"""The energy estimator: a square on each lane, a window that adds them, and the bias."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.dsp_chains import sum_of_products
from beamdsp.gateware.arithmetic.sums import Term, addend, adder_cost, dsp_cost, total
from beamdsp.gateware.datapath.node import Bus, Lanes, Node, registered, tags
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.window import Reducer, addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.energy import Energy
from beamdsp.models.fixed.settings import Coefficient


def build(p: Pipeline, block: Energy, step: Step, reduce: Reducer, bus: Bus) -> Bus:
    result = Bus()
    for key, tag in tags(bus).items():
        word, most = step.source.fields[key[1]], step.result.fields[key[1]].high
        with p.scope(tag):
            how = replace(addition(0, block.largest_sum(word)), of_samples=partial(_squares, p))
            sums = reduce(bus[key], how)
            result[key] = [_unbiased(p, y, *block.aligned(word)).narrowed(0, most) for y in sums]
    return result


def lane_cost(p: Pipeline, block: Energy, x: Node) -> float:
    return dsp_cost(p, x, max(x.high, -x.low - 1)) + adder_cost(2 * x.width)


def _unbiased(p: Pipeline, y: Node, shift: int, bias: Coefficient) -> Node:
    y = y.shifted(shift)
    if not bias:
        return y
    p.paragraph("less the bias, and never below zero")
    y = total(p, "unbiased", [Term(y), replace(addend(p, bias, y), negative=True)]).node
    return p.apply("y", lambda v: Mux(v[-1], 0, v), [y], (0, max(y.high, 0)))


def _squares(p: Pipeline, name: str, x: Lanes, masks: Sequence[Node | None]) -> Node:
    return sum_of_products(p, f"{name}_squared", registered(x), lambda _, sample: sample, masks)
