"""The second-order section.

    x ─► delay line ─► b products ─► adder tree ─► + ─► round ─► reg ─┬─► y
                                                   ▲                  │
                                                   └── a products ◄───┘

The forward half is pipelined freely, and `loop.py` closes the feedback. Where samples are far
apart, all five products take turns on one multiplier instead.
"""

from ..models.iir import CanonicalSection, Section
from ..models.signal import Word
from .arithmetic import Term, dot, resolve, total
from .fir import fir
from .loop import Loop, close_by_clocks, close_by_samples, schedule
from .pipeline import Lanes, Node, Pipeline, lane_name, shape_of
from .shared_multiplier import Instruction, from_registers, program_for


def section(p: Pipeline, block: Section, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    return _recursion(p, block, x, word, result, past=0)


def canonical_section(
    p: Pipeline, block: CanonicalSection, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    taps, state = block.zeros.taps.codes, block.poles.prove_word(word)
    w = _recursion(p, block.poles, x, word, state, past=len(taps) - 1)
    if len(w) == len(x):  # this schedule has no delay line to share
        with p.scope("zeros"):
            return fir(p, block.zeros, w, state, result, channel)
    outputs = []
    for lane in range(len(x)):
        name = lane_name("zeros", lane, len(x))
        terms = dot(p, name, w[lane : lane + len(taps)][::-1], taps)
        y = resolve(p, f"{name}_negated", total(p, name, terms)) if terms else p.constant(0, w[0])
        outputs.append(p.narrowed(y, result.low, result.high))
    return outputs


def shared_program(p: Pipeline, loop: Loop, word: Word, lanes: int) -> list[Instruction]:
    if lanes > 1 or loop.block.stride > 1:
        return []
    b, a, _ = loop.block.aligned(word)
    ranges = [(word.low, word.high)] * 3 + [(loop.state.low, loop.state.high)] * 2
    return program_for(p, ranges, [*b, *a])


def _recursion(p: Pipeline, block: Section, x: Lanes, word: Word, state: Word, past: int) -> Lanes:
    loop = Loop.of(block, word, state)
    if program := shared_program(p, loop, word, len(x)):
        return [_take_turns(p, loop, program, x[0], word)]
    forward = _forward(p, loop, x, block.aligned(word)[0])
    chosen = schedule(loop, len(x), p.options, p.room)
    if chosen.by == "samples":
        return close_by_samples(p, loop, forward, chosen.period)
    return close_by_clocks(p, loop, forward, chosen.period, past)


def _forward(p: Pipeline, loop: Loop, x: Lanes, b: list[int]) -> list[Term]:
    stride = loop.block.stride
    reach = stride * max((k for k in range(3) if b[k]), default=0)
    line, forward = p.history("x", x, reach), []
    with p.modulo(*loop.sum_range):
        for lane in range(len(x)):
            name = lane_name("forward", lane, len(x))
            taps = line[: reach + lane + 1][::-stride][: reach // stride + 1]
            terms = dot(p, name, taps, b[: len(taps)])
            forward.append(total(p, name, terms) if terms else Term(p.constant(0, x[0])))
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

    xs, ys = line("x", range(3), word), line("y", range(1, 3), loop.state)
    push(xs, x)
    y = loop.rounded(p, "y", from_registers(p, program, x, xs + ys, *loop.sum_range))
    push(ys, y)
    p.occupy(y.time + 1 - x.time)
    return p.node(ys[0].make(), ys[0].low, ys[0].high, y.time + 1, y.valid)
