"""The CORDIC, unrolled.

    |i|, |q| ─► step 0 ─► step 1 ─► ... ─► x            each step: two adders and a row of XORs
                  │         │
                directions, four at a time ─► tables ─► adder tree ─► phase

y loses a bit with each step, and x stands still once y has too few left to change it. The phase
never feeds back, so one small table stands for the angles of four steps.
"""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Mux, Value, signed

from beamdsp.gateware.datapath.arithmetic import Term, absolute, add, total
from beamdsp.gateware.datapath.node import Bus, Node, resized
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.rounding import bit
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.cordic import Cordic

_TABLE_INPUTS = 4


def build(p: Pipeline, block: Cordic, step: Step, bus: Bus) -> Bus:
    channel, word = next(iter(bus))[0], step.source.fields["i"]
    (i,), (q,) = bus[channel, "i"], bus[channel, "q"]
    guard = block.fraction_bits - word.fraction_bits
    p.explain(
        "Each step has its own two adders. The phase never feeds back, so one small table stands "
        f"for the angles of {_TABLE_INPUTS} steps."
    )
    p.paragraph("fold the vector into the first quadrant")
    x, y = (absolute(p, name, v).shifted(guard) for name, v in (("i_size", i), ("q_size", q)))
    turns = []
    for k in range(block.steps):
        p.paragraph(f"step {k} turns by atan(2^-{k}), and mirrors y if it passed zero")
        largest, across = block.largest_x(word, k + 1), x.shifted(-k)
        limits = -1 - across.high, y.high
        turned = p.apply(
            f"turned{k}", _subtract_one_more, [y, across], limits, adder_delay(y.width + 1)
        )
        if y.high >> k:
            grown = add(p, f"x{k}", Term(x), Term(y.shifted(-k))).node
            x = grown.narrowed(0, min(grown.high, largest))
        y = p.apply(f"y{k}", _mirror, [turned], (0, min(x.high >> k, max(across.high, y.high))))
        turns.append(_sign(turned))
    result = Bus()
    if amplitude := step.result.fields.get("amplitude"):
        result[channel, "amplitude"] = [x.narrowed(0, amplitude.high)]
    if "phase" in step.result.fields:
        result[channel, "phase"] = [_phase(p, block, i, q, turns)]
    return result


def _phase(p: Pipeline, block: Cordic, i: Node, q: Node, turns: Sequence[Node]) -> Node:
    """`turns` says of each step whether it passed the axis."""
    p.paragraph("the phase, from the directions of all steps; 0 for the zero vector")
    half, left = 1 << block.angle_bits, _sign(i)
    mirrored = [p.apply("mirrored0", Value.__xor__, [left, _sign(q)], (0, 1))]
    for k, passed in enumerate(turns, 1):
        mirrored.append(p.apply(f"mirrored{k}", Value.__xor__, [mirrored[-1], passed], (0, 1)))
    with p.modulo(-half, half - 1):
        terms = [Term(left, block.angle_bits)]
        for k in range(0, len(mirrored), _TABLE_INPUTS):
            group = slice(k, k + _TABLE_INPUTS)
            terms.append(Term(_angles(p, f"angles{k}", block.angles[group], mirrored[group])))
        angle = total(p, "angle", terms).node
    empty = p.apply("empty", lambda a, b: (a == 0) & (b == 0), [i, q], (0, 1), 2 * GATE_DELAY)
    return p.apply("phase", lambda z, none: Mux(none, 0, z), [angle, empty], (-half, half - 1))


def _sign(x: Node) -> Node:
    return x.view(lambda value: bit(value, len(value)), 0, 1)


def _subtract_one_more(a: Value, b: Value) -> Value:
    return a + ~resized(b, signed(len(b) + 1))


def _mirror(y: Value) -> Value:
    return y ^ y[-1].replicate(len(y)).as_signed()


def _angles(p: Pipeline, name: str, angles: Sequence[int], mirrored: Sequence[Node]) -> Node:
    def table(*bits: Value, so_far: int = 0) -> Any:
        if not bits:
            return so_far
        angle = angles[len(angles) - len(bits)]
        less, more = (table(*bits[1:], so_far=so_far + sign * angle) for sign in (-1, 1))
        return Mux(bits[0], less, more)

    return p.apply(name, table, mirrored, (-sum(angles), sum(angles)))
