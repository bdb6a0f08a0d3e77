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
from functools import partial
from typing import Literal, Self

from amaranth.hdl import Signal

from beamdsp.gateware.arithmetic.rounding import convert
from beamdsp.gateware.arithmetic.shift_add import signed_digits
from beamdsp.gateware.arithmetic.sums import Term, add, dot, resolve, summed, total
from beamdsp.gateware.datapath.node import Lanes, Node, lane_name, registered, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.models.blocks.section import Section
from beamdsp.models.errors import counted
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.proof.stream import Word

# Chained adders overlap their carries, so a loop may hold more logic than is planned elsewhere.
_LENIENCE = 2.0
_BEATS_FOR_A_REGISTER = 8


@dataclass(frozen=True)
class Loop:
    block: Section
    state: Word
    weights: list[Coefficient]
    """Of y[n - stride], and of y[n - 2 stride] if that counts."""
    shift: int
    sum_range: tuple[int, int]

    @classmethod
    def of(cls, block: Section, word: Word, state: Word) -> Self:
        _, a, shift = block.aligned(word)
        sum_range = (state.low - 1) << shift, (state.high + 1) << shift
        if block.may_overflow(word):
            sum_range = -block.largest_sum(word, state), block.largest_sum(word, state)
        return cls(block, state, a if a[1] else a[:1], shift, sum_range)

    @property
    def order(self) -> int:
        return len(self.weights)

    def rounded(self, p: Pipeline, name: str, exact: Node) -> Node:
        exact, block = exact.narrowed(*self.sum_range), self.block
        return convert(p, name, exact, self.shift, block.state, self.state, block.tunable)

    def step(self, p: Pipeline, name: str, forward: Term, older: Sequence[Node]) -> Node:
        with p.modulo(*self.sum_range):
            exact = summed(p, name, [forward, *dot(p, name, older, self.weights)], forward.node)
        return self.rounded(p, name, exact)


@dataclass(frozen=True)
class LoopSchedule:
    by: Literal["clocks", "samples"]
    period: float
    in_time: bool
    clocks: int = 1
    is_flat: bool = False
    """Each digit of a weight is a term of the sum. That takes more adders, in fewer rows."""


def schedule(
    loop: Loop, lanes: int, options: Options, room: int, forward: Sequence[Term] = ()
) -> LoopSchedule:
    """Found by building the loop on scratch pipelines.

    Give `forward` once it is known: its signs and shifts can lengthen the loop.
    """

    def scratch(period: float) -> tuple[Pipeline, Node]:
        p = Pipeline(replace(options, period=period))
        p.settings.orders["commit"] = p.strobe(Signal(), 0)
        return p, p.node(
            Signal(shape_of(*loop.sum_range)), *loop.sum_range, 0, p.strobe(Signal(), 0)
        )

    def last(period: float) -> Node:
        p, x = scratch(period)
        terms = [replace(term, node=stand_in(p, term.node, x)) for term in forward]
        results = _unroll(p, loop, terms or [Term(x)] * lanes, 0)[-lanes:]
        return max(results, key=lambda y: (y.time, y.delay))

    def fits_by_samples(period: float, *, is_flat: bool = False) -> bool:
        p, x = scratch(period)
        return _feed_back(p, loop, "", x, reach, x, is_flat=is_flat)[1] < reach

    stride = loop.block.stride
    # A product with a setting must be made for its own sample, so none can be made ahead.
    reach = stride // lanes if stride % lanes == 0 and options.interleave == 1 else 1
    reach = 1 if loop.block.tunable else reach
    plain = fitted(last, options, room, fits_by_samples if reach > 1 else None)
    if plain.in_time or reach == 1 or not options.flattens_loops:
        return plain
    flat = fitted(last, options, room, partial(fits_by_samples, is_flat=True))
    return replace(flat, is_flat=True) if flat.period < plain.period else plain


def stand_in(p: Pipeline, node: Node, like: Node) -> Node:
    """A register of a scratch pipeline, with the range of `node`."""
    return p.node(Signal(node.shape), node.low, node.high, 0, like.valid)


def fitted(
    last: Callable[[float], Node],
    options: Options,
    room: int,
    fits_by_samples: Callable[[float], bool] | None = None,
) -> LoopSchedule:
    """The shortest period at which a loop closes. `last` builds it, and gives its latest value."""
    budget = options.period * _LENIENCE
    # An interleaved channel comes again only after all the others, and is fetched a beat before.
    room = max(room, options.interleave - 1)
    if not (budget or fits_by_samples or room > 1):
        return LoopSchedule("clocks", math.inf, False)
    whole = last(math.inf)
    if whole.delay <= budget and not whole.time:
        # A state that comes from a RAM is late in its clock, and there is time for a register.
        is_slow = options.interleave > _BEATS_FOR_A_REGISTER
        return LoopSchedule("clocks", options.period if is_slow else math.inf, True)
    period = options.period
    while (period < whole.delay or (whole.time and period <= budget)) and (
        room > 1 or fits_by_samples
    ):
        if room > 1 and (time := last(period).time) < room:
            return LoopSchedule("clocks", period, period <= budget, time + 1)
        if fits_by_samples and fits_by_samples(period):
            return LoopSchedule("samples", period, period <= budget)
        period = max(period * 1.07 if period < budget else period * 1.25, 2.0)
    return LoopSchedule("clocks", math.inf, False, whole.time + 1)


def close_by_clocks(
    p: Pipeline, loop: Loop, forward: list[Term], period: float, past: int
) -> Lanes:
    """The `past` outputs before this clock's, then this clock's: the oldest first.

    A lane whose feedback is no older than this clock takes it straight from its neighbour.
    """
    lanes, state = len(forward), loop.state
    inputs = registered([term.node for term in forward])
    forward = [replace(term, node=node) for term, node in zip(forward, inputs, strict=True)]
    with p.with_period(period):
        line = _unroll(p, loop, forward, past)
    older, fresh = line[:-lanes], line[-lanes:]
    registers = [node.make() for node in older]
    time = max(y.time for y in fresh)
    clocks = time + 1 - inputs[0].time
    if p.options.interleave == 1:
        inputs[0].occupy(clocks)
    p.explain(f"The sum is exact, and is rounded once. The loop takes {counted(clocks, 'clock')}.")
    # A register holds still while the loop runs, but a RAM goes on to the next beat.
    kept = (
        registers[lanes:] if p.options.interleave == 1 else [p.at(y, time) for y in older[lanes:]]
    )
    newer = [*kept, *(p.at(y, time) for y in fresh)]
    updates = (old.eq(new) for old, new in zip(registers, newer, strict=True))
    p.on_sample(inputs[0], time, *updates, read_at=inputs[0].time)
    return [
        p.node(register, state.low, state.high, time + 1, inputs[0].valid)
        for register in registers[-lanes - past :]
    ]


def _unroll(p: Pipeline, loop: Loop, forward: list[Term], past: int) -> Lanes:
    """The registers of the earlier results, and then this clock's."""
    lanes, stride, state, first = len(forward), loop.block.stride, loop.state, forward[0].node
    depth = max(stride * loop.order, lanes + past)
    p.paragraph("the feedback loop; yK is the result of K samples ago")
    registers = [p.state(f"y{k}", shape_of(state.low, state.high)) for k in range(depth, 0, -1)]
    y = [loop_state(p, register, state.low, state.high, first) for register in registers]
    for lane, term in enumerate(forward):
        if lanes > 1:
            p.paragraph(f"the feedback of lane {lane}")
        older = y[-stride::-stride][: loop.order]
        y.append(loop.step(p, lane_name("loop", lane, lanes), term, older))
    return y


def loop_state(p: Pipeline, register: Signal, low: int, high: int, like: Node) -> Node:
    """A register that a loop reads with `like`. It stands still until the loop has finished."""
    return replace(p.node(register, low, high, like.time, like.valid), written=like.time - 1)


def close_by_samples(p: Pipeline, loop: Loop, forward: list[Term], chosen: LoopSchedule) -> Lanes:
    """Each lane is a loop of its own, whose pipeline moves only when a sample arrives.

    The sum is rounded a second time outside the loop, so that the last result does not wait.
    """
    lanes, outputs = len(forward), Lanes()
    reach = loop.block.stride // lanes
    inputs = registered([resolve(p, f"forward{k}_negated", t) for k, t in enumerate(forward)])
    p.explain(f"The loop is a pipeline of {reach} steps, which moves only when a sample arrives.")
    if chosen.is_flat:
        p.explain("The earlier results enter the sum digit by digit, which makes the loop shorter.")
    for lane, x in enumerate(inputs):
        name = lane_name("loop", lane, lanes)
        p.paragraph(f"the feedback {name}; its sum is rounded a second time for the output")
        register = p.state(f"{name}_sum", shape_of(*loop.sum_range))
        gated = p.by_samples(p.valid(x, x.time))
        with gated.with_period(chosen.period):
            last = gated.node(register, *loop.sum_range, 0, x.valid)
            arriving = gated.node(p.at(x, x.time), x.low, x.high, reach - 1, x.valid)
            exact, _ = _feed_back(gated, loop, name, last, reach, arriving, is_flat=chosen.is_flat)
        p.on_sample(x, x.time, register.eq(gated.at(exact, reach - 1)))
        result = p.node(register, *loop.sum_range, x.time + 1, x.valid)
        outputs.append(loop.rounded(p, lane_name("y", lane, lanes), result))
    return outputs


def _feed_back(
    p: Pipeline, loop: Loop, name: str, last: Node, reach: int, forward: Node, *, is_flat: bool
) -> tuple[Node, int]:
    """The next sum from the `last` one, and the samples that this takes at the least."""
    y = loop.rounded(p, name, last)
    older = [y]
    if loop.order == 2:
        # A value from `reach` samples ago is simply one that was ready that much earlier.
        older.append(p.node(p.at(y, y.time + 1), y.low, y.high, y.time + 1 - reach, y.valid))
    with p.modulo(*loop.sum_range):
        if is_flat:
            pairs = zip(older, loop.weights, strict=True)
            terms = [Term(x).times(d) for x, a in pairs for d in signed_digits(RegisterValues()[a])]
        else:
            terms = dot(p, name, older, loop.weights)
        if not terms:
            return forward, 0
        fed = total(p, f"{name}_feedback", terms, any_sign=is_flat)
        ready, _ = p.start_time([fed.node], adder_delay(last.width))
        with p.with_period(math.inf):
            return resolve(p, name, add(p, f"{name}_next", Term(forward), fed)), ready
