"""Windows that a trigger opens: a level, a marker, or a place in the period that a register sets.

There are two trees, because one window may end in the clock in which the next one opens.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Mux, Value

from beamdsp.gateware.arithmetic.rounding import clamped
from beamdsp.gateware.arithmetic.sums import Term, add, products, resolve
from beamdsp.gateware.datapath.node import (
    MARKERS,
    Bus,
    Lanes,
    Node,
    constant,
    lane_name,
    registered,
    shape_of,
    words_of,
)
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.selection import count_modulo
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.filters.pattern import first_hits, fixed_or_signal, pattern_triggers
from beamdsp.gateware.filters.window import (
    Reducer,
    Reduction,
    condition,
    masked_tree,
    one_by_one,
    periodic,
    sliding,
)
from beamdsp.gateware.streams.edge import Edge
from beamdsp.gateware.streams.gearbox import in_bursts
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.window import WindowBlock


def over_threshold(p: Pipeline, words: Sequence[tuple[Lanes, Node]]) -> Lanes:
    """For each lane, whether any word's magnitude reaches its threshold."""

    def reaches(name: str, x: Node, level: Node) -> Node:
        tests: list[Callable[[Value, Value], Value]] = []
        if x.high >= level.low:
            tests.append(lambda value, limit: value >= limit)
        if x.low <= -level.low:
            fixed = level.low == level.high
            tests.append(lambda value, limit: value <= (-level.low if fixed else -limit))
        if not tests:
            return constant(0, x)
        return condition(p, name, lambda *pair: reduce(or_, (t(*pair) for t in tests)), x, level)

    return [
        any_of(
            p,
            f"hit{lane}",
            [reaches(f"hit{lane}_word{k}", x[lane], level) for k, (x, level) in enumerate(words)],
        )
        for lane in range(len(words[0][0]))
    ]


def any_of(p: Pipeline, name: str, flags: Sequence[Node]) -> Node:
    if len(flags) == 1:
        return flags[0]
    return p.apply(name, lambda *bits: Cat(bits).any(), flags, (0, 1), 2 * GATE_DELAY)


def triggered(p: Pipeline, hits: Lanes, span: Node, before: int) -> Reducer:
    """A window has `before` samples before its trigger, and `span` from the trigger on."""
    *hits, span = registered([*hits, span])
    lanes, time, valid = len(hits), hits[0].time, hits[0].valid
    p.paragraph("left counts the samples that the open window still takes")
    given = [p.at(hit, time) for hit in hits]
    left, taken = first_hits(p, "left", hits[0], given, span.high, fixed_or_signal(p, span, time))
    count = p.node(left, 0, span.high, time, valid)
    if lanes == 1 and not before:
        hit = p.node(taken[0], 0, 1, time, valid)
        ends = condition(p, "ends", lambda n, new, size: Mux(new, size, n) == 1, count, hit, span)
        return one_by_one(p, ends, condition(p, "idle", lambda n, new: (n == 0) & ~new, count, hit))
    p.explain(
        "There are two trees, because one window may end in the clock in which the next opens."
    )
    # This is the lane of the hit that opens a window, or else the number of lanes.
    places = (Mux(flag, lane, 0) for lane, flag in enumerate(taken))
    choice = p.wire("first", Mux(Cat(taken).any(), reduce(or_, places), lanes), shape_of(0, lanes))
    first = replace(p.node(choice, 0, lanes, time, valid), delay=GATE_DELAY * lanes.bit_length())
    opens = condition(p, "opens", lambda t: t != lanes, first)
    ends = condition(
        p, "ends", lambda n: (n != 0) & (n <= lanes) if span.high > lanes else n != 0, count
    )
    at_once = None  # a window opens and ends in this clock
    if span.low <= lanes:
        at_once = condition(p, "at_once", lambda t, n: t + n <= lanes, first, span)

    def mask(name: str, test: Callable[[Value, int], Value], node: Node, limit: int) -> Node:
        return condition(p, name, lambda value: test(value, limit), node)

    old = [mask(f"old{k}", Value.__gt__, count, k) if k else None for k in range(lanes)]
    new: list[Node | None] = [mask(f"new{k}", Value.__le__, first, k) for k in range(lanes - 1)]
    new += [None] * (before + 1)
    if span.low < lanes:  # only the windows of a pattern can be so short, and those are fixed

        def covers(lane: Value, place: int) -> Value:
            return (lane <= place) & (lane > place - before - span.low)

        new = [mask(f"inside{k}", covers, first, k) for k in range(lanes + before)]

    def reducer(x: Lanes, how: Reduction) -> Lanes:
        p.paragraph("head continues the open window, and tail starts a new one")
        x = how.parts(x)
        head = masked_tree(p, "head", x, old, how)
        is_constant = x[0].low == x[0].high
        line = x[:1] * before + x if is_constant else with_past(p, "past", x, before)
        tail = masked_tree(p, "tail", line, new, how)
        shape, flags = shape_of(*how.result), [opens, ends, *filter(None, [at_once])]
        now, _ = p.start_time([head, tail, *flags], how.delay(shape.width) + GATE_DELAY)
        total, y, done = p.state("total", shape), p.state("y", shape), p.state("done", 1)
        joined = p.wire("joined", how.join(total, p.at(head, now)), shape)
        result, due = joined, p.at(ends, now)
        if at_once:
            result = Mux(due, joined, p.at(tail, now))
            due = due | p.at(at_once, now)
        following = Mux(p.at(opens, now), p.at(tail, now), joined)
        p.on_sample(head, now, total.eq(following), y.eq(result))
        p.m.d.sync += done.eq(p.valid(head, now) & due)
        return [p.node(y, *how.result, now + 1, p.strobe(done, now + 1))]

    return reducer


def reducer_for(p: Pipeline, block: WindowBlock, step: Step, bus: Bus) -> tuple[Reducer, Bus]:
    """Give what reduces the windows of `block`, and the words to give it."""
    window, like = block.window, next(iter(bus.values()))
    words = words_of(bus, step.result.fields)
    if block.is_fixed:
        is_crowded = window.period < len(like) or not block.sampling.changes_timing
        return sliding(p, window) if is_crowded else periodic(p, window, like), words
    p.paragraph("the samples that would open a window")
    if window.trigger == "level":
        levels = dict(zip(step.source.columns, block.thresholds(step.source), strict=True))
        hits = over_threshold(p, [(x, p.coefficient(levels[k], like[0])) for k, x in bus.items()])
        if p.frames.beats > 1:
            hits, words = _with_whole_samples(p, hits, words, step.source.channels)
            like = hits
    else:
        hits = _at_offset(p, block, like) if window.trigger == "periodic" else bus[MARKERS]
    # Windows that overlap are triggered late, and take their first samples from a delay line.
    span = constant(window.span - window.overlap, like[0])
    span = _span(p, block, like[0]) if block.is_retunable else span
    if window.trigger == "external" and (window.count or block.offset):
        hits = pattern_triggers(p, block, hits, span)
    return triggered(p, hits, span, window.pretrigger + window.overlap), words


def _with_whole_samples(p: Pipeline, hits: Lanes, bus: Bus, channels: int) -> tuple[Lanes, Bus]:
    """Give the beats of each sample again after its last, when all of its hits are known."""
    p.explain("Any beat may hold the trigger, so the beats of a sample wait in a RAM for the last.")
    hits, beats, lanes = registered(hits), p.frames.beats, len(hits)
    time, found = hits[0].time, Lanes()
    for lane, hit in enumerate(hits):
        so_far, whole = (p.state(lane_name(name, lane, lanes), 1) for name in ("any_hit", "fires"))
        either, ends = so_far | p.at(hit, time), p.ends_sample(hit, time)
        p.on_beat(hit, time, so_far.eq(either & ~ends), whole.eq(Mux(ends, either, whole)))
        found.append(p.node(whole, 0, 1, time + 1, hit.valid))
    timing = Timing(lanes, beats, beats, Fraction(beats))
    waiting = {key: [x.delayed(time) for x in own] for key, own in bus.items()}
    edge = Edge(waiting, channels, timing, Pace(beats), p.frames.last, p.settings.orders)
    again = in_bursts(p, edge, timing.burst(lanes, beats))
    assert again.last
    p.carry(again.frames)
    p.settings.orders = again.orders
    return [p.node(hit.make(), 0, 1, time + 1, again.last.valid) for hit in found], again.bus


def _span(p: Pipeline, block: WindowBlock, like: Node) -> Node:
    length = p.coefficient(block.length, like)
    return clamped(p, "span", length, block.shortest, block.longest, block.window.pretrigger)


def _at_offset(p: Pipeline, block: WindowBlock, like: Lanes) -> Lanes:
    """For each lane, whether its sample lies `offset` samples into a period."""
    step, scale = block.window.period.as_integer_ratio()
    offset, hits = p.coefficient(block.offset, like[0]), Lanes()
    # The counters count in parts of a sample, so that a fractional period never drifts.
    start = resolve(p, "start", products(p, "offset", offset, [scale])[scale])
    for lane in range(len(like)):
        name = lane_name("place", lane, len(like))
        place = count_modulo(p, name, offset, (lane + 1) * scale - 1, len(like) * scale, step)
        past = add(p, f"{name}_past", Term(place), Term(start, negative=True)).node
        hits.append(condition(p, f"{name}_hit", lambda n: (n >= 0) & (n < scale), past))
    return hits
