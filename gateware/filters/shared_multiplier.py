# amaranth: UnusedElaboratable=no
"""Sums of products on one DSP block, for samples that are many clocks apart.

    counter ─► program ROM ─┬─► operand ─► * ─► accumulator ─► y
                            └─► coefficient ┘

Wide operands and coefficients are cut into limbs. The program takes the heaviest products first,
and the accumulator moves up by one limb whenever the weight drops, as in Horner's rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.sums import Term, limb_count, limbs, multiply, resolve
from beamdsp.gateware.datapath.iteration import commit_between_sums, step_counter
from beamdsp.gateware.datapath.node import Node, constant, registered, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.filters.history import Column, History
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.settings import Coefficient, Setting, limits

# With fewer products than this, the program and the accumulator cost more than they save.
_LEAST_PRODUCTS = 3
# More clocks than the ROM, the choice of operand, the product and a rounding ever take.
_OVERHEAD = 20


class Digit(NamedTuple):
    """A limb of a coefficient that is set at run time."""

    setting: Setting
    place: int


class Instruction(NamedTuple):
    weight: int
    operand: int
    limb: int
    coefficient: int | Digit


def program_for(
    options: Options,
    room: int,
    ranges: Sequence[tuple[int, int]],
    coefficients: Sequence[Coefficient],
) -> list[Instruction]:
    """The steps of Σ coefficients[k] x[k]; none if sharing does not pay or `room` is too short."""
    if min(room, options.most_clocks) <= _OVERHEAD or options.multipliers == "logic":
        return []
    bits = options.device.narrow
    program = [
        Instruction(limb + place, operand, limb, digit)
        for operand, (span, coefficient) in enumerate(zip(ranges, coefficients, strict=True))
        for place, digit in enumerate(_digits(coefficient, bits))
        for limb in range(limb_count(*span, bits))
        if digit
    ]
    digits = (step.coefficient for step in program)
    if sum(isinstance(digit, Digit) or weight(digit) > 2 for digit in digits) < _LEAST_PRODUCTS:
        return []
    used = {step.weight for step in program}
    program += [Instruction(idle, 0, 0, 0) for idle in range(max(used)) if idle not in used]
    fits = len(program) + _OVERHEAD <= min(room, options.most_clocks)
    return sorted(program, reverse=True) if fits else []


def _digits(coefficient: Coefficient, bits: int) -> list[int | Digit]:
    count, size = limb_count(*limits(coefficient), bits), bits - 1
    if isinstance(coefficient, Setting):
        return [Digit(coefficient, place) for place in range(count)]
    lower = ((coefficient >> size * k) % (1 << size) for k in range(count - 1))
    return [*lower, coefficient >> size * (count - 1)]


def from_registers(
    p: Pipeline,
    program: list[Instruction],
    like: Node,
    operands: Sequence[Node],
    low: int,
    high: int,
) -> Node:
    """The sum, which starts with each sample of `like`. `operands` hold still while it runs."""
    places = sorted({(step.operand, step.limb) for step in program})

    def fetch(column: Column) -> Node:
        choice = column("choice", [places.index((step.operand, step.limb)) for step in program])
        held = [p.node(x.make(), x.low, x.high, choice.time, choice.valid) for x in operands]
        pieces = [limbs(held[k], p.options.device.narrow)[limb] for k, limb in places]
        return select(p, "operand", pieces, choice)

    return _run(p, program, like, fetch, low, high)


def from_history(p: Pipeline, program: list[Instruction], x: Node, low: int, high: int) -> Node:
    """The sum in which operand k is x[n-k]."""
    (x,) = registered([x])
    history = History(p, x, max(step.operand for step in program) + 1, x)

    def fetch(column: Column) -> Node:
        ages = [step.operand for step in program]
        sample = history.read("history", ages, column, len(program))
        pieces = limbs(sample, p.options.device.narrow)
        if len(pieces) == 1:
            return sample
        return select(p, "operand", pieces, column("limb", [step.limb for step in program]))

    return _run(p, program, x, fetch, low, high)


def _run(
    p: Pipeline,
    program: list[Instruction],
    like: Node,
    fetch: Callable[[Column], Node],
    low: int,
    high: int,
) -> Node:
    count = len(program)
    p.explain(f"Samples are far apart, so {count} products take turns on one multiplier.")
    index = step_counter(p, like, like.time, range(count), 1)
    p.paragraph("the tables of operands and coefficients, and the product")

    def column(name: str, entries: Sequence[int]) -> Node:
        return look_up(p, name, entries, index)

    coefficient = _coefficient(p, [step.coefficient for step in program], index)
    product = multiply(p, "product", *registered([fetch(column), coefficient]))
    p.paragraph("the accumulator, which moves up by a limb when lighter products begin")
    lighter = [k > 0 and program[k - 1].weight > program[k].weight for k in range(count)]
    moves_up = column("moves_up", [*map(int, lighter)]) if any(lighter) else None
    return accumulated(p, product, index, like, low, high, moves_up)


def _coefficient(p: Pipeline, digits: Sequence[int | Digit], index: Node) -> Node:
    """The digit of each step."""
    constants = [digit for digit in digits if isinstance(digit, int)]
    if len(constants) == len(digits):
        return look_up(p, "coefficient", constants, index)
    commit, pieces = commit_between_sums(p, index), dict[int | Digit, Node]()
    for digit in digits:
        if isinstance(digit, int):
            pieces[digit] = constant(digit, index)
        elif digit not in pieces:
            setting, shift = digit.setting, abs(digit.setting.scale).bit_length() - 1
            held = Term(p.coefficient(setting, index, commit=commit), shift, setting.scale < 0)
            parts = limbs(resolve(p, "negated", held), p.options.device.narrow)
            pieces |= {Digit(setting, place): part for place, part in enumerate(parts)}
    if len(pieces) >= len(digits):
        return select(p, "coefficient", [pieces[digit] for digit in digits], index)
    places = {digit: place for place, digit in enumerate(pieces)}
    choice = look_up(p, "digit", [places[digit] for digit in digits], index)
    return select(p, "coefficient", list(pieces.values()), choice)


def accumulated(
    p: Pipeline, x: Node, index: Node, like: Node, low: int, high: int, moves_up: Node | None = None
) -> Node:
    """The sum of `x` over all steps of `index`, as a word of the stream of `like`."""
    flags = [p.apply("first", lambda k: k == 0, [index], (0, 1)), *filter(None, [moves_up])]
    total = p.register("total", shape_of(low, high))
    time, _ = p.start_time([x, *flags], adder_delay(len(total)) + GATE_DELAY)
    so_far = total
    if moves_up:
        so_far = Mux(p.at(moves_up, time), total.shift_left(p.options.device.narrow - 1), total)
    p.on_beat(index, time, total.eq(p.at(x, time) + Mux(p.at(flags[0], time), 0, so_far)))
    return replace(p.node(total, low, high, time + index.high + 1, like.valid), written=time)
