"""The second-order section.

    x ─► delay line ─► b products ─► adder tree ─► + ─► round ─► reg ─┬─► y
                                                   ▲                  │
                                                   └── a products ◄───┘

The forward half is pipelined freely, and `loop.py` closes the feedback. Where samples are far
apart, all five products take turns on one multiplier instead.
"""

from beamdsp.gateware.arithmetic.sums import Term, dot, total
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.filters.loop import Loop, close_by_clocks, close_by_samples, schedule
from beamdsp.gateware.filters.shared_multiplier import Instruction, from_registers, program_for
from beamdsp.models.blocks.section import Section
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Section, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    return recursion(p, block, x, word, result, past=0)


def needs(block: Section, word: Word, lanes: int, room: int, options: Options) -> Needs:
    loop = Loop.of(block, word, block.prove_word(word))
    # A tunable one shares where there is time anyway, but does not make the input pause for it.
    if not block.tunable and (program := _shared_program(options, room, loop, word, lanes)):
        return Needs(len(program))
    chosen = schedule(loop, lanes, options, room)
    return Needs(chosen.clocks, chosen.in_time)


def _shared_program(
    options: Options, room: int, loop: Loop, word: Word, lanes: int
) -> list[Instruction]:
    if lanes > 1 or loop.block.stride > 1:
        return []
    b, a, _ = loop.block.aligned(word)
    ranges = [(word.low, word.high)] * 3 + [(loop.state.low, loop.state.high)] * 2
    return program_for(options, room, ranges, [*b, *a])


def recursion(p: Pipeline, block: Section, x: Lanes, word: Word, state: Word, past: int) -> Lanes:
    """Where it keeps them anyway, the `past` results before this clock's come first."""
    loop = Loop.of(block, word, state)
    if program := _shared_program(p.options, x[0].room, loop, word, len(x)):
        return [_take_turns(p, loop, program, x[0], word)]
    if block.stride > 1:
        p.explain(
            f"Look-ahead: the filters before it cancel its extra poles, and the loop has "
            f"{block.stride} samples to finish in."
        )
    p.paragraph("the forward half, which is pipelined freely")
    forward = _forward(p, loop, x, block.aligned(word)[0])
    chosen = schedule(loop, len(x), p.options, x[0].room, forward)
    if chosen.by == "samples":
        return close_by_samples(p, loop, forward, chosen)
    return close_by_clocks(p, loop, forward, chosen.period, past)


def _forward(p: Pipeline, loop: Loop, x: Lanes, b: list[int]) -> list[Term]:
    stride = loop.block.stride
    reach = stride * max((k for k in range(3) if b[k]), default=0)
    line, forward = with_past(p, "x", x, reach), []
    with p.modulo(*loop.sum_range):
        for lane in range(len(x)):
            name = lane_name("forward", lane, len(x))
            taps = line[: reach + lane + 1][::-stride][: reach // stride + 1]
            terms = dot(p, name, taps, b[: len(taps)])
            forward.append(total(p, name, terms) if terms else Term(constant(0, x[0])))
    return forward


def _take_turns(p: Pipeline, loop: Loop, program: list[Instruction], x: Node, word: Word) -> Node:
    def line(name: str, ages: range, held: Word) -> Lanes:
        shape = shape_of(held.low, held.high)
        return [p.node(p.state(f"{name}{k}", shape), held.low, held.high, 0, None) for k in ages]

    def push(registers: Lanes, new: Node) -> None:
        values = [p.at(new, new.time), *(register.make() for register in registers)]
        p.on_sample(
            new, new.time, *(r.make().eq(v) for r, v in zip(registers, values, strict=False))
        )

    p.paragraph("the last inputs and results")
    xs, ys = line("x", range(3), word), line("y", range(1, 3), loop.state)
    push(xs, x)
    y = loop.rounded(p, "y", from_registers(p, program, x, xs + ys, *loop.sum_range))
    push(ys, y)
    x.occupy(y.time + 1 - x.time)
    return p.node(ys[0].make(), ys[0].low, ys[0].high, y.time + 1, y.valid)
