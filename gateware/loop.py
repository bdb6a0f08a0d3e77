"""The feedback loop of a section, and how it is scheduled.

    forward ─► + ─► round ─► reg ─┬─► y
               ▲                  │
               └── a products ◄───┘

The loop has until its result is next needed. That is one clock, unless samples are several clocks
apart, or look-ahead makes the feedback reach further back than the lanes do.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from amaranth.hdl import Signal

from ..models.iir import Section
from ..models.signal import Word
from .arithmetic import Term, add, dot, resolve, total
from .pipeline import Lanes, Node, Options, Pipeline, adder_delay, lane_name, shape_of
from .requantize import convert

# Chained adders overlap their carries, so a loop may hold more logic than is planned elsewhere.
_LENIENCE = 2.0

Feedback = Callable[[Pipeline, str, Sequence[Node]], list[Term]]
"""The terms that y[n - stride] and y[n - 2 stride] add to the sum."""


@dataclass(frozen=True)
class Loop:
    block: Section
    state: Word
    order: int
    shift: int
    sum_range: tuple[int, int]
    feedback: Feedback
    round: Callable[..., Node] = convert
    constant: bool = True
    """If not, each product must be made for its own sample, and none can be made ahead."""

    @classmethod
    def of(cls, block: Section, word: Word, state: Word) -> Self:
        _, a, shift = block.aligned(word)
        sum_range = (state.low - 1) << shift, (state.high + 1) << shift
        if block.may_overflow(word):
            sum_range = -block.largest_sum(word, state), block.largest_sum(word, state)

        def feedback(p: Pipeline, name: str, older: Sequence[Node]) -> list[Term]:
            return dot(p, name, older, a[: len(older)])

        return cls(block, state, 2 if a[1] else 1, shift, sum_range, feedback)

    def rounded(self, p: Pipeline, name: str, exact: Node) -> Node:
        exact = p.narrowed(exact, *self.sum_range)
        return self.round(p, name, exact, self.shift, self.block.state, self.state)

    def step(self, p: Pipeline, name: str, forward: Term, older: Sequence[Node]) -> Node:
        with p.modulo(*self.sum_range):
            summed = total(p, name, [forward, *self.feedback(p, name, older)])
            exact = resolve(p, f"{name}_negated", summed)
        return self.rounded(p, name, exact)


@dataclass(frozen=True)
class Schedule:
    by: Literal["clocks", "samples"]
    period: float
    in_time: bool


def schedule(loop: Loop, lanes: int, options: Options, room: int) -> Schedule:
    """Found by building the loop on scratch pipelines."""
    budget = options.period * _LENIENCE

    def scratch(period: float) -> tuple[Pipeline, Node]:
        p = Pipeline(replace(options, period=period))
        p.commit = p.strobe(Signal(), 0)
        return p, p.node(
            Signal(shape_of(*loop.sum_range)), *loop.sum_range, 0, p.strobe(Signal(), 0)
        )

    def by_clocks(period: float) -> Node:
        p, x = scratch(period)
        return max(_unroll(p, loop, [Term(x)] * lanes, 0)[1], key=lambda y: (y.time, y.delay))

    stride = loop.block.stride
    reach = stride // lanes if stride % lanes == 0 and loop.constant else 1
    if not budget and room == reach == 1:
        return Schedule("clocks", math.inf, False)
    whole = by_clocks(math.inf).delay
    if whole <= budget:
        return Schedule("clocks", math.inf, True)
    period = options.period
    while period < whole and max(room, reach) > 1:
        if room > 1 and by_clocks(period).time < room:
            return Schedule("clocks", period, period <= budget)
        p, x = scratch(period)
        if reach > 1 and _feed_back(p, loop, "", x, reach, x)[1] < reach:
            return Schedule("samples", period, period <= budget)
        period = max(period * 1.07 if period < budget else period * 1.25, 2.0)
    return Schedule("clocks", math.inf, False)


def close_by_clocks(
    p: Pipeline, loop: Loop, forward: list[Term], period: float, past: int
) -> Lanes:
    """The `past` outputs before this clock's, then this clock's: the oldest first.

    A lane whose feedback is no older than this clock takes it straight from its neighbour.
    """
    lanes, state = len(forward), loop.state
    inputs = p.registered([term.node for term in forward])
    forward = [replace(term, node=node) for term, node in zip(forward, inputs, strict=True)]
    with p.with_period(period):
        registers, fresh = _unroll(p, loop, forward, past)
    time = max(y.time for y in fresh)
    p.occupy(time + 1 - inputs[0].time)
    newer = [*registers, *(p.at(y, time) for y in fresh)][lanes:]
    p.on_sample(inputs[0], time, *(old.eq(new) for old, new in zip(registers, newer, strict=True)))
    return [
        p.node(register, state.low, state.high, time + 1, inputs[0].valid)
        for register in registers[-lanes - past :]
    ]


def _unroll(p: Pipeline, loop: Loop, forward: list[Term], past: int) -> tuple[list[Signal], Lanes]:
    lanes, stride, state, first = len(forward), loop.block.stride, loop.state, forward[0].node
    depth = max(stride * loop.order, lanes + past)
    registers = [p.state(f"y{k}", shape_of(state.low, state.high)) for k in range(depth, 0, -1)]
    y = [p.node(register, state.low, state.high, first.time, first.valid) for register in registers]
    for lane, term in enumerate(forward):
        older = y[-stride::-stride][: loop.order]
        y.append(loop.step(p, lane_name("loop", lane, lanes), term, older))
    return registers, y[depth:]


def close_by_samples(p: Pipeline, loop: Loop, forward: list[Term], period: float) -> Lanes:
    """Each lane is a loop of its own, whose pipeline moves only when a sample arrives.

    The sum is rounded a second time outside the loop, so that the last result does not wait.
    """
    lanes, outputs = len(forward), Lanes()
    reach = loop.block.stride // lanes
    inputs = p.registered([resolve(p, f"forward{k}_negated", t) for k, t in enumerate(forward)])
    for lane, x in enumerate(inputs):
        name = lane_name("loop", lane, lanes)
        register = p.state(f"{name}_sum", shape_of(*loop.sum_range))
        gated = p.by_samples(p.valid(x, x.time))
        with gated.with_period(period):
            last = gated.node(register, *loop.sum_range, 0, x.valid)
            arriving = gated.node(p.at(x, x.time), x.low, x.high, reach - 1, x.valid)
            exact, _ = _feed_back(gated, loop, name, last, reach, arriving)
        p.on_sample(x, x.time, register.eq(gated.at(exact, reach - 1)))
        result = p.node(register, *loop.sum_range, x.time + 1, x.valid)
        outputs.append(loop.rounded(p, lane_name("y", lane, lanes), result))
    return outputs


def _feed_back(
    p: Pipeline, loop: Loop, name: str, last: Node, reach: int, forward: Node
) -> tuple[Node, int]:
    """The next sum from the `last` one, and the samples that this takes at the least."""
    y = loop.rounded(p, name, last)
    older = [y]
    if loop.order == 2:
        # A value from `reach` samples ago is simply one that was ready that much earlier.
        older.append(p.node(p.at(y, y.time + 1), y.low, y.high, y.time + 1 - reach, y.valid))
    with p.modulo(*loop.sum_range):
        terms = loop.feedback(p, name, older)
        if not terms:
            return forward, 0
        fed = total(p, f"{name}_feedback", terms)
        ready, _ = p.start_time([fed.node], adder_delay(last.width))
        with p.with_period(math.inf):
            return resolve(p, name, add(p, f"{name}_next", Term(forward), fed)), ready
