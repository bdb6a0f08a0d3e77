"""Windows on several lanes: masks say which lanes of a clock belong to a window.

    lanes ─► mask ─► tree ─► accumulator ─► y

A counter holds the samples from lane 0 to the window's end. Periodic windows that overlap, or
share a clock, take turns among as many counters and accumulators as that needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import add, or_
from typing import Any

from amaranth.hdl import Mux, Value

from beamdsp.gateware.datapath.node import Lanes, Node, lane_name, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.streams.decimation import keep_every
from beamdsp.models.blocks.window import Window

Limits = tuple[int, int]


@dataclass(frozen=True)
class Reduction:
    """How two partial results join, and the value that changes nothing."""

    join: Callable[[Value, Value], Value]
    limits: Callable[[Limits, Limits], Limits]
    delay: Callable[[int], float]
    neutral: int
    result: Limits
    of_samples: Callable[[str, Lanes, Sequence[Node | None]], Node] | None = None
    """The partial result of some samples with their masks, if a sample is not its own."""

    def parts(self, x: Lanes) -> Lanes:
        """The partial result of each sample."""
        each = self.of_samples
        return [each(lane_name("part", k, len(x)), [v], ()) for k, v in enumerate(x)] if each else x


def addition(low: int, high: int) -> Reduction:
    """For sums that lie in this range."""
    return Reduction(
        join=add,
        limits=lambda a, b: (a[0] + b[0], a[1] + b[1]),
        delay=adder_delay,
        neutral=0,
        result=(low, high),
    )


def extreme(low: int, high: int, *, is_largest: bool = True) -> Reduction:
    """Keep the larger, or else the smaller, of values in this range."""
    return Reduction(
        join=lambda a, b: Mux(a > b if is_largest else a < b, a, b),
        limits=lambda a, b: (low, high),
        delay=lambda width: adder_delay(width) + GATE_DELAY,
        neutral=low if is_largest else high,
        result=(low, high),
    )


Reducer = Callable[[Lanes, Reduction], Lanes]
"""Gives one result for each window of a word."""


def tree(p: Pipeline, name: str, nodes: Sequence[Node], how: Reduction) -> Node:
    level, nodes = 0, list(nodes)
    while len(nodes) > 1:
        level, joined = level + 1, []
        for k, (a, b) in enumerate(zip(nodes[::2], nodes[1::2], strict=False)):
            limits = how.limits((a.low, a.high), (b.low, b.high))
            delay = how.delay(shape_of(*limits).width)
            joined.append(p.apply(f"{name}{level}_{k}", how.join, [a, b], limits, delay))
        nodes = joined + nodes[2 * len(joined) :]
    return nodes[0]


def masked_tree(
    p: Pipeline, name: str, x: Lanes, masks: Sequence[Node | None], how: Reduction
) -> Node:
    def keep(value: Value, inside: Value) -> Value:
        return Mux(inside, value, how.neutral)

    kept = [
        p.apply(f"{name}_kept{k}", keep, [node, mask], (min(node.low, how.neutral), node.high))
        if mask
        else node
        for k, (node, mask) in enumerate(zip(x, masks, strict=True))
    ]
    return tree(p, name, kept, how)


def condition(p: Pipeline, name: str, logic: Callable[..., Any], *nodes: Node) -> Node:
    return p.apply(name, logic, nodes, (0, 1), adder_delay(max(node.width for node in nodes)))


def sliding(p: Pipeline, window: Window) -> Reducer:
    """Give the reducer of periodic windows that are so close that several end in one clock."""
    p.explain("Several windows end in one clock, so each has its own tree on a delay line.")
    period, first = int(window.period), window.sampling.first

    def reducer(x: Lanes, how: Reduction) -> Lanes:
        p.paragraph("a tree for each lane on which a window can end")
        line, step = with_past(p, "past", how.parts(x), window.length - 1), math.gcd(len(x), period)
        ends = range(first % step, len(x), step)
        totals = [tree(p, f"to{end}_", line[end : end + window.length], how) for end in ends]
        return keep_every(p, totals, period // step, first // step)

    return reducer


def periodic(p: Pipeline, window: Window, like: Lanes) -> Reducer:
    """`like` has the lanes and the timing of the words to reduce."""
    step, scale = window.period.as_integer_ratio()
    # Where windows only ever start and end between groups of lanes, a group counts as a sample.
    group = math.gcd(len(like), window.offset, window.length, step) if scale == 1 else 1
    window = replace(
        window,
        length=window.length // group,
        offset=window.offset // group,
        period=window.period / group,
    )
    lanes = len(like) // group
    turns = math.ceil(Fraction(window.length + lanes - 1, math.floor(window.period)))
    p.explain("A counter says which lanes of a clock belong to a window, and when that ends.")
    if turns > 1:
        p.explain(f"Windows overlap or share a clock, so {turns} accumulators take turns.")
    counters = []
    for turn in range(turns):
        with p.scope(f"turn{turn}" * (turns > 1)):
            p.paragraph("left counts the samples from lane 0 to the end of the window")
            counters.append(_count(p, window, lanes, turn, turns, like[0]))

    def reducer(x: Lanes, how: Reduction) -> Lanes:
        p.paragraph("join the lanes of a clock, and accumulate over the window")
        # Chained adders in LUTs tie distant DSP blocks together, which costs an ECP5 its clock.
        if how.of_samples and turns == 1 and p.options.device.has_adders:
            masks, last = counters[0]
            return [accumulated(p, x, [mask for mask in masks for _ in range(group)], last, how)]
        x = how.parts(x)
        x = [tree(p, f"group{k}_", x[k * group : (k + 1) * group], how) for k in range(lanes)]
        results = []
        for turn, (masks, last) in enumerate(counters):
            with p.scope(f"turn{turn}" * (turns > 1)):
                results.append(_accumulate(p, masked_tree(p, "tree", x, masks, how), last, how))
        if turns == 1:
            return [results[0][0].restrobed(results[0][1])]
        time = max(done.time for _, done in results)
        due = p.state("due", 1)
        p.m.d.sync += due.eq(reduce(or_, (p.at(done, time) for _, done in results)))
        totals, dones = zip(*results, strict=True)
        return [_one_of(p, "y", totals, dones, how).restrobed(p.strobe(due, time + 1))]

    return reducer


def accumulated(
    p: Pipeline, x: Lanes, masks: Sequence[Node | None], last: Node, how: Reduction
) -> Node:
    """Give the result of the lanes that their masks let through, in all beats up to the `last`."""
    own = how.of_samples
    part = own("part", x, masks) if own else masked_tree(p, "tree", x, masks, how)
    total, done = _accumulate(p, part, last, how)
    return total.restrobed(done)


def one_by_one(p: Pipeline, last: Node, idle: Node) -> Reducer:
    """Give the reducer of windows on one lane, which never share a sample."""

    def reducer(x: Lanes, how: Reduction) -> Lanes:
        p.paragraph("accumulate over the window")
        total, done = _accumulate(p, how.parts(x)[0], last, how, idle)
        return [total.restrobed(done)]

    return reducer


def _one_of(
    p: Pipeline, name: str, nodes: Sequence[Node], chosen: Sequence[Node], how: Reduction
) -> Node:
    """The node whose flag in `chosen` is set."""
    either = Reduction(or_, lambda a, b: how.result, lambda width: GATE_DELAY, 0, how.result)
    return masked_tree(p, name, list(nodes), chosen, either)


def _count(
    p: Pipeline, window: Window, lanes: int, turn: int, turns: int, like: Node
) -> tuple[list[Node | None], Node]:
    """The masks of every `turns`-th window, and whether one ends in this clock."""
    time, (whole, part) = like.time, divmod(turns * window.period, 1)
    start, error = divmod(turn * window.period, 1)
    first = window.offset + start + window.length
    most = max(first, whole + (part > 0))
    left = p.state("left", range(most + 1), first)
    last = p.wire("last", left <= lanes)
    jump: Any = whole - lanes
    if part:
        jump = Mux(fraction_carry(p, like, part, error, last), jump + 1, jump)
    p.after_sample(like, time, left.eq(Mux(last, left + jump, left - lanes)))
    count = p.node(left, 0, most, time, like.valid)

    def inside(lane: int) -> Node | None:
        tests: list[Callable[[Value], Value]] = []
        if lane:
            tests.append(lambda n: n > lane)
        if most > lane + window.length:
            tests.append(lambda n: n <= lane + window.length)
        if not tests:
            return None
        return condition(
            p, f"inside{lane}", lambda n: reduce(Value.__and__, (t(n) for t in tests)), count
        )

    return [inside(lane) for lane in range(lanes)], condition(
        p, "ends", lambda n: n <= lanes, count
    )


def fraction_carry(p: Pipeline, like: Node, step: Fraction, first: Fraction, moves: Value) -> Value:
    """Give whether the next period is a sample longer, because its fraction `step` carries."""
    scale = math.lcm(step.denominator, first.denominator)
    fraction, part = p.state("fraction", range(scale), int(first * scale)), int(step * scale)
    carry = p.wire("carry", fraction >= scale - part)
    following = Mux(carry, fraction - (scale - part), fraction + part)
    p.after_sample(like, like.time, fraction.eq(Mux(moves, following, fraction)))
    return carry


def _accumulate(
    p: Pipeline, part: Node, last: Node, how: Reduction, idle: Node | None = None
) -> tuple[Node, Node]:
    """The result of a window, and the strobe that says when it is complete.

    Beats that belong to no window must be masked, or marked as `idle`.
    """
    shape = shape_of(*how.result)
    time = max(p.start_time([part], how.delay(shape.width) + GATE_DELAY)[0], last.time)
    total, fresh, done = p.state("total", shape), p.state("fresh", 1, 1), p.state("done", 1)
    new, ends = p.at(part, time), p.at(last, time)
    following = Mux(fresh, new, how.join(total, new))
    if how.join is add:  # so written, it takes one LUT for each bit, or fits a DSP block
        following = new + Mux(fresh, 0, total)
    closed = ends | p.at(idle, time) if idle else ends
    p.on_sample(part, time, total.eq(following), fresh.eq(closed))
    p.m.d.sync += done.eq(p.valid(part, time) & ends)
    return p.node(total, *how.result, time + 1, part.valid), p.strobe(done, time + 1)
