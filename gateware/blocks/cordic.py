"""The CORDIC. Each step is two adders and a row of XORs.

    |i|, |q| ─► step 0 ─► step 1 ─► ... ─► x
                  │         │
                directions, four at a time ─► tables ─► adder tree ─► phase

Unrolled, y loses a bit with each step, and x stands still once y has too few left to change it.
Where samples are far apart, one step with two shifters is run again and again instead.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from amaranth.hdl import Cat, Mux, Value

from beamdsp.gateware.arithmetic.division import sign_of
from beamdsp.gateware.arithmetic.sums import Term, absolute, add, inverted_if, total
from beamdsp.gateware.datapath.iteration import Iteration, Nodes
from beamdsp.gateware.datapath.node import Bus, Node, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import select, shifted_down
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.cordic import Cordic
from beamdsp.models.proof.stream import Word

_TABLE_INPUTS = 4
# A step that can shift by any number of places costs as much as this many that cannot.
_STEPS_FOR_SHIFTERS = 4


def build(p: Pipeline, block: Cordic, step: Step, bus: Bus) -> Bus:
    channel, word = next(iter(bus))[0], step.source.fields["i"]
    (i,), (q,) = bus[channel, "i"], bus[channel, "q"]
    guard, has_phase = block.fraction_bits - word.fraction_bits, "phase" in step.result.fields
    p.paragraph("fold the vector into the first quadrant")
    x, y = (absolute(p, name, v).shifted(guard) for name, v in (("i_size", i), ("q_size", q)))
    given, half = {"x": x, "y": y}, 1 << block.angle_bits
    limits = {"x": (0, block.largest_x(word)), "y": (0, max(x.high, y.high))}
    if has_phase:
        given["mirrored"] = p.apply("mirrored0", Value.__xor__, [sign_of(i), sign_of(q)], (0, 1))
        given["angle"] = sign_of(i).shifted(block.angle_bits)
        limits |= {"mirrored": (0, 1), "angle": (-half, half - 1)}
    serial = Iteration(block.steps, limits, partial(_any_step, block))
    if 0 < (units := serial.units(p, given)) <= block.steps // _STEPS_FOR_SHIFTERS:
        p.explain("Samples are far apart, so one pair of adders does several steps, one at a time.")
        last = serial.build(p, given, units)
        x = last["x"]
        angle = _last_angle(p, block, last["angle"], last["mirrored"]) if has_phase else None
    else:
        x, turns = _unrolled(p, block, word, x, y)
        angle = _angle(p, block, given["angle"], given["mirrored"], turns) if has_phase else None
    result = Bus()
    if amplitude := step.result.fields.get("amplitude"):
        result[channel, "amplitude"] = [x.narrowed(0, amplitude.high)]
    if angle:
        empty = p.apply("empty", lambda a, b: (a == 0) & (b == 0), [i, q], (0, 1), 2 * GATE_DELAY)
        phase = p.apply("phase", lambda z, none: Mux(none, 0, z), [angle, empty], (-half, half - 1))
        result[channel, "phase"] = [phase]
    return result


def _unrolled(p: Pipeline, block: Cordic, word: Word, x: Node, y: Node) -> tuple[Node, list[Node]]:
    """The length, and for each step whether it passed the axis."""
    p.explain(
        "Each step has its own two adders. The phase never feeds back, so one small table stands "
        f"for the angles of {_TABLE_INPUTS} steps."
    )
    turns = []
    for k in range(block.steps):
        p.paragraph(f"step {k} turns by atan(2^-{k}), and mirrors y if it passed zero")
        largest, across = block.largest_x(word, k + 1), x.shifted(-k)
        turned = _turned(p, f"turned{k}", y, across)
        if y.high >> k:
            grown = add(p, f"x{k}", Term(x), Term(y.shifted(-k))).node
            x = grown.narrowed(0, min(grown.high, largest))
        y = p.apply(f"y{k}", _mirror, [turned], (0, min(x.high >> k, max(across.high, y.high))))
        turns.append(sign_of(turned))
    return x, turns


def _turned(p: Pipeline, name: str, y: Node, across: Node) -> Node:
    limits = -1 - 2 * across.high, 2 * y.high
    return p.apply(name, _subtract_one_more, [y, across], limits, adder_delay(y.width + 2)).shifted(
        -1
    )


def _any_step(block: Cordic, p: Pipeline, now: Nodes, k: Node) -> Nodes:
    x, y = now["x"], now["y"]
    turned = _turned(p, "turned", y, shifted_down(p, "x_over", x, k))
    # By step k, y has lost k - 1 bits, so it changes x in the first half of the steps only.
    numbers = range(k.low, k.high + 1)
    parts = [y.narrowed(0, min(y.high, x.high >> max(n - 1, 0))).shifted(-n) for n in numbers]
    grown = add(p, "grown", Term(x), Term(select(p, "y_over", parts, k, k.low))).node
    following = {"x": grown, "y": p.apply("y_next", _mirror, [turned], (0, y.high))}
    if "angle" in now:
        mirrored, angle = now["mirrored"], now["angle"]
        angles = [constant(block.angles[n], k) for n in numbers]
        following["angle"] = p.apply(
            "angle_next",
            lambda total, by, back: inverted_if(by, back) + total + back,
            [angle, select(p, "turn", angles, k, k.low), mirrored],
            (angle.low, angle.high),
            adder_delay(angle.width),
        )
        following["mirrored"] = p.apply(
            "mirrors", Value.__xor__, [mirrored, sign_of(turned)], (0, 1)
        )
    return following


def _last_angle(p: Pipeline, block: Cordic, angle: Node, mirrored: Node) -> Node:
    p.paragraph("the phase, with half of what the steps left over; 0 for the zero vector")
    with p.modulo(angle.low, angle.high):
        rest = _angles(p, "last_turn", block.angles[-1:], [mirrored])
        return add(p, "angle", Term(angle), Term(rest)).node


def _angle(p: Pipeline, block: Cordic, start: Node, first: Node, turns: Sequence[Node]) -> Node:
    """`first` says whether the vector began mirrored, and `turns` which steps passed the axis."""
    p.paragraph("the phase, from the directions of all steps; 0 for the zero vector")
    half, mirrored = 1 << block.angle_bits, [first]
    for k, passed in enumerate(turns, 1):
        mirrored.append(p.apply(f"mirrored{k}", Value.__xor__, [mirrored[-1], passed], (0, 1)))
    with p.modulo(-half, half - 1):
        terms = [Term(start.shifted(-block.angle_bits), block.angle_bits)]
        for k in range(0, len(mirrored), _TABLE_INPUTS):
            group = slice(k, k + _TABLE_INPUTS)
            terms.append(Term(_angles(p, f"angles{k}", block.angles[group], mirrored[group])))
        return total(p, "angle", terms).node


def _subtract_one_more(a: Value, b: Value) -> Value:
    """Twice a - b - 1, and 1. Written so, it needs no row of inverters."""
    return Cat(0, a) - Cat(1, b)


def _mirror(y: Value) -> Value:
    return inverted_if(y, y[-1])


def _angles(p: Pipeline, name: str, angles: Sequence[int], mirrored: Sequence[Node]) -> Node:
    def table(*bits: Value, so_far: int = 0) -> Any:
        if not bits:
            return so_far
        angle = angles[len(angles) - len(bits)]
        less, more = (table(*bits[1:], so_far=so_far + sign * angle) for sign in (-1, 1))
        return Mux(bits[0], less, more)

    return p.apply(name, table, mirrored, (-sum(angles), sum(angles)))
