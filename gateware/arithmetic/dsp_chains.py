"""Sums of products that stay inside DSP blocks, for families whose blocks have adders.

a ─► + ─► * ─► reg ─► + ─► reg ─► to the next block
b ──┘                 ▲
                      └── from the block before
"""

import math
from collections.abc import Callable, Sequence

from amaranth.hdl import Mux, Value

from beamdsp.gateware.arithmetic.sums import Term, add, multiply, signed_width, total
from beamdsp.gateware.datapath.node import Node, registered
from beamdsp.gateware.datapath.pipeline import Pipeline

# Each block in a chain gets its operands a clock later, and has registers for only a few of those.
_LONGEST = 4
# Below this, in ns of planned logic, a block needs a register on each side of its adder.
_SHORTEST_PERIOD_IN_ONE = 3.0
PRE_ADDER = "pre_adder"
"""The attribute of a signal that is a sum which only one product reads."""


def fits_one_block(p: Pipeline, x: Node, y: Node) -> bool:
    return p.options.device.dsp_blocks(signed_width(x), signed_width(y)) == 1


def pre_added(p: Pipeline, name: str, a: Node, b: Node, *, negative: bool) -> Node:
    """a ± b for one product. Only a whole sum of two signed words is safe to give to the block."""
    y = add(p, name, Term(a), Term(b, negative=negative)).node
    if negative or max(a.low, b.low) >= 0 or not a.width == b.width == y.width - 1:
        return y
    (y,) = registered([y])
    p.at(y, y.time).attrs[PRE_ADDER] = True
    return y


def sum_of_products(
    p: Pipeline,
    name: str,
    nodes: Sequence[Node],
    weight: Callable[[int, Node], Node],
    masks: Sequence[Node | None] = (),
) -> Node:
    """Σ nodes[k] weight(k, nodes[k]). That function is given the node as late as it is needed.

    A chain has no more adders than a tree, so it also suits a family that has them in LUTs.
    A product counts only while its mask is set, if it has one.
    """
    chains, length = list[Node](), _LONGEST
    if ready := [mask for mask in masks if mask]:
        nodes = [node.delayed(registered(ready)[0].time) for node in nodes]
    for k, node in enumerate(registered(nodes) if len(nodes) > 1 else nodes):
        joins = length < _LONGEST
        x = node.delayed(chains[-1].time - 1) if joins else node
        y = weight(k, x)
        product = multiply(p, f"{name}_product{k}" if len(nodes) > 1 else name, x, y)
        if masks and (mask := masks[k]):
            with p.with_period(math.inf):  # it is the reset of the product's register
                limits, inside = (min(product.low, 0), product.high), registered([mask])[0]
                product = p.apply(f"{name}_kept{k}", _if_set, [product, inside], limits, 0)
        if len(nodes) == 1 or not fits_one_block(p, x, y):
            chains, length = [*chains, product], _LONGEST
        elif joins:
            link = add(p, f"{name}_upto{k}", Term(chains[-1]), Term(registered([product])[0])).node
            chains[-1:], length = registered([link]), length + 1
        else:
            registers = 1 + (0 < p.options.period < _SHORTEST_PERIOD_IN_ONE)
            chains, length = [*chains, product.delayed(product.time + registers)], 1
    return total(p, name, map(Term, chains)).node


def _if_set(value: Value, mask: Value) -> Value:
    return Mux(mask, value, 0)
