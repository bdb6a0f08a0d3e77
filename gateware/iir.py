"""The second-order section.

    x ─► delay line ─► b products ─► adder tree ─► + ─► round ─► reg ─┬─► y
                                                   ▲                  │
                                                   └── a products ◄───┘

The forward half is pipelined freely. The loop closes within one clock, and moves only when a
sample arrives. On several lanes, a lane whose feedback is no older than this clock takes it
straight from its neighbour; look-ahead by the number of lanes avoids that long path.
"""

from ..models.iir import CanonicalSection, Section
from ..models.signal import Word
from .arithmetic import Term, dot, resolve, total
from .pipeline import Lanes, Pipeline, lane_name, shape_of
from .requantize import convert


def section(p: Pipeline, block: Section, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    return _recursion(p, block, x, word, result, past=0)


def canonical_section(
    p: Pipeline, block: CanonicalSection, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    taps = block.zeros.taps.codes
    w = _recursion(p, block.poles, x, word, block.poles.prove_word(word), past=len(taps) - 1)
    outputs = []
    for lane in range(len(x)):
        name = lane_name("zeros", lane, len(x))
        terms = dot(p, name, w[lane : lane + len(taps)][::-1], taps)
        y = resolve(p, f"{name}_negated", total(p, name, terms)) if terms else p.constant(0, w[0])
        outputs.append(p.narrowed(y, result.low, result.high))
    return outputs


def _recursion(p: Pipeline, block: Section, x: Lanes, word: Word, state: Word, past: int) -> Lanes:
    """The `past` outputs before this clock's, then this clock's: the oldest first."""
    b, a, shift = block.aligned(word)
    lanes, stride = len(x), block.stride
    if block.may_overflow(word):
        largest = word.peak * sum(map(abs, b)) + state.peak * sum(map(abs, a))
        sum_range = -largest, largest
    else:
        sum_range = (state.low - 1) << shift, (state.high + 1) << shift

    reach = stride * max((k for k in range(3) if b[k]), default=0)
    line = p.history("x", x, reach)
    forward = []
    with p.modulo(*sum_range):
        for lane in range(lanes):
            name = lane_name("forward", lane, lanes)
            taps = line[: reach + lane + 1][::-stride][: reach // stride + 1]
            terms = dot(p, name, taps, b[: len(taps)])
            forward.append(total(p, name, terms) if terms else Term(p.constant(0, x[0])))
    inputs = p.registered([term.node for term in forward])
    time, valid = inputs[0].time, inputs[0].valid

    depth = max(stride * (2 if a[1] else 1), lanes + past)
    registers = [p.state(f"y{k}", shape_of(state.low, state.high)) for k in range(depth, 0, -1)]
    y = [p.node(register, state.low, state.high, time, valid) for register in registers]
    with p.one_clock():
        for lane, (term, node) in enumerate(zip(forward, inputs, strict=True)):
            name = lane_name("loop", lane, lanes)
            older = y[-stride::-stride][:2]
            with p.modulo(*sum_range):
                feedback = dot(p, name, older, a[: len(older)])
                summed = total(p, name, [Term(node, term.shift, term.negative), *feedback])
                exact = resolve(p, f"{name}_negated", summed)
            y.append(convert(p, name, p.narrowed(exact, *sum_range), shift, block.state, state))
    updates = [old.eq(p.at(new, time)) for old, new in zip(registers, y[lanes:], strict=True)]
    p.on_sample(inputs[0], time, *updates)
    return [p.node(r, state.low, state.high, time + 1, valid) for r in registers[-lanes - past :]]
