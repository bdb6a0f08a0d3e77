# amaranth: UnusedElaboratable=no
"""Sums of products on one DSP block, for samples that are many clocks apart.

    counter ─► program ROM ─┬─► operand ─► * ─► accumulator ─► y
                            └─► coefficient ┘

Wide operands and coefficients are cut into limbs. The program takes the heaviest products first,
and the accumulator moves up by one limb whenever the weight drops, as in Horner's rule.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from amaranth.hdl import Mux
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.arithmetic import DSP_BITS, limb_count, limbs, multiply
from beamdsp.gateware.datapath.node import Node, registered, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.datapath.shift_add import weight

_LIMB = DSP_BITS - 1
# With fewer products than this, the program and the accumulator cost more than they save.
_LEAST_PRODUCTS = 3
# More clocks than the ROM, the choice of operand, the product and a rounding ever take.
_OVERHEAD = 20


class Instruction(NamedTuple):
    weight: int
    operand: int
    limb: int
    coefficient: int


Column = Callable[[str, Sequence[int]], Node]
"""Makes a ROM with one entry for each instruction."""


def program_for(
    p: Pipeline, ranges: Sequence[tuple[int, int]], constants: Sequence[int]
) -> list[Instruction]:
    """The steps of Σ constants[k] x[k]; none if sharing does not pay or there is no time."""
    if p.pace.room <= _OVERHEAD or p.options.multipliers == "logic":
        return []
    program = [
        Instruction(limb + place, operand, limb, digit)
        for operand, (limits, constant) in enumerate(zip(ranges, constants, strict=True))
        for place, digit in enumerate(_digits(constant))
        for limb in range(limb_count(*limits))
        if digit
    ]
    if sum(weight(step.coefficient) > 2 for step in program) < _LEAST_PRODUCTS:
        return []
    used = {step.weight for step in program}
    program += [Instruction(idle, 0, 0, 0) for idle in range(max(used)) if idle not in used]
    return sorted(program, reverse=True) if len(program) + _OVERHEAD <= p.pace.room else []


def _digits(constant: int) -> list[int]:
    lower = range(limb_count(constant, constant) - 1)
    return [
        *((constant >> _LIMB * k) % (1 << _LIMB) for k in lower),
        constant >> _LIMB * len(lower),
    ]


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
        return select(p, "operand", [limbs(p, held[k])[limb] for k, limb in places], choice)

    return _run(p, program, like, fetch, low, high)


def from_history(p: Pipeline, program: list[Instruction], x: Node, low: int, high: int) -> Node:
    """The sum in which operand k is x[n-k]. Samples from before the last reset count as zero."""
    (x,) = registered([x])
    p.paragraph("the samples, in a ring")
    span = max(step.operand for step in program) + 1
    depth = 1 << span.bit_length()
    ram = Memory(shape=x.shape, depth=depth, init=[])
    p.attach("history_ram", ram)
    read, write = ram.read_port(), ram.write_port()
    head, seen = p.state("head", range(depth)), p.state("seen", range(span + 1))
    p.on_sample(x, x.time, head.eq(head + 1), seen.eq(seen + (seen != span)))
    p.m.d.comb += [
        write.addr.eq(head),
        write.data.eq(p.at(x, x.time)),
        write.en.eq(p.valid(x, x.time)),
    ]

    def fetch(column: Column) -> Node:
        age = column("age", [step.operand + 1 for step in program])
        delay = adder_delay(len(head))
        (address,) = registered([p.apply("at", lambda k: head - k, [age], (0, depth - 1), delay)])
        p.m.d.comb += read.addr.eq(p.at(address, address.time))
        stored = p.from_memory("stored", read, x.low, x.high, address.time + 1, age.valid)
        usable = p.apply("usable", lambda k: k <= seen, [age], (0, 1), delay)
        sample = p.apply("sample", lambda v, use: Mux(use, v, 0), [stored, usable], (x.low, x.high))
        pieces = limbs(p, sample)
        if len(pieces) == 1:
            return sample
        return select(p, "operand", pieces, column("limb", [step.limb for step in program]))

    y = _run(p, program, x, fetch, low, high)
    p.pace.occupy(y.time - x.time)
    return y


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
    p.paragraph("a counter steps through the tables of operands and coefficients")
    step, running = p.state("step", range(count)), p.state("running", 1)
    goes_on = p.wire("goes_on", running & (step != count - 1))
    p.m.d.sync += [
        running.eq(p.valid(like, like.time) | goes_on),
        step.eq(Mux(goes_on, step + 1, 0)),
    ]
    index = p.node(step, 0, count - 1, like.time + 1, p.strobe(running, like.time + 1))

    def column(name: str, entries: Sequence[int]) -> Node:
        return look_up(p, name, entries, index)

    coefficient = column("coefficient", [step.coefficient for step in program])
    product = multiply(p, "product", *registered([fetch(column), coefficient]))
    p.paragraph("the accumulator, which moves up by a limb when lighter products begin")
    lighter = [k > 0 and program[k - 1].weight > program[k].weight for k in range(count)]
    flags = [
        p.apply("first", lambda k: k == 0, [index], (0, 1)),
        p.apply("last", lambda k: k == count - 1, [index], (0, 1)),
        column("moves_up", [*map(int, lighter)]),
    ]
    total, done = p.state("total", shape_of(low, high)), p.state("done", 1)
    time, _ = p.start_time([product, *flags], adder_delay(len(total)) + GATE_DELAY)
    first, last, moves_up = (p.at(flag, time) for flag in flags)
    so_far = Mux(moves_up, total.shift_left(_LIMB), total) if any(lighter) else total
    p.on_sample(index, time, total.eq(Mux(first, 0, so_far) + p.at(product, time)))
    p.m.d.sync += done.eq(p.valid(index, time) & last)
    return p.node(total, low, high, time + count, p.strobe(done, time + count))
