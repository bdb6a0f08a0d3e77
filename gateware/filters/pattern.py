"""These counters turn markers into the triggers of a pattern of windows.

    markers ─► those that count ─► postponed by the offset ─► repeated ─► triggers

No clock has more than one of each, because they are at least as far apart as there are lanes.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Mux, Signal, Value

from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, registered
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.filters.delays import delay
from beamdsp.models.blocks.window import WindowBlock

# Up to this many clocks, a row of flip-flops is smaller than a counter.
_LONGEST_UNCOUNTED = 8


def pattern_triggers(p: Pipeline, block: WindowBlock, markers: Lanes, span: Node) -> Lanes:
    """Give for each lane whether it triggers a window. A window now has this `span`."""
    window, lanes = block.window, len(markers)
    offset = p.coefficient(
        block.offset if block.offset_register else window.offset + window.overlap, markers[0]
    )
    dead = constant(int(window.count * window.period), span)
    if not window.count:
        dead = add(p, "dead_time", Term(span), Term(offset)).node
        dead = constant(dead.low, span) if dead.low == dead.high else dead
    is_counted = block.offset_register or _LONGEST_UNCOUNTED * lanes < offset.high <= dead.low
    if is_counted or window.count <= 1:
        # A delay line has registers of its own, so the samples need not wait for any here.
        markers = _accepted(p, markers, dead, at_once=not is_counted and offset.high >= lanes)
    if is_counted:
        markers = _postponed(p, markers, offset)
    else:
        markers = delay(p, "marker", markers, offset.high)
    return _repeated(p, markers, window.count, window.period) if window.count > 1 else markers


def first_hits(
    p: Pipeline, name: str, like: Node, hits: Sequence[Value], most: int, deaf_for: Value | int
) -> tuple[Signal, list[Signal]]:
    """Take the first hit that counts in each beat. The next counts `deaf_for` samples later.

    Give the counter of those samples from lane 0 on, and for each lane whether its hit was taken.
    Whether a lane is armed is worked out a beat ahead, which keeps the feedback short.
    """
    lanes, left = len(hits), p.state(name, range(most + 1))
    armed, taken = p.state(f"{name}_armed", lanes, (1 << lanes) - 1), list[Signal]()
    able = p.wire(f"{name}_able", Cat(hits) & armed)
    for lane in range(lanes):
        is_first = able[lane] & ~able[:lane].any() if lane else able[0]
        taken.append(p.wire(lane_name(f"{name}_takes", lane, lanes), is_first))
    loads = [deaf_for + lane - lanes for lane in range(lanes)]
    loads = [max(load, 0) if isinstance(load, int) else load for load in loads]
    loaded = _of_the_taken(taken, loads)
    running_on = Mux(left > lanes, left - lanes, 0) if most > lanes else 0

    def will_be_armed(lane: int) -> Value:
        at_once = _of_the_taken(taken, [load <= lane for load in loads])
        return Mux(able.any(), at_once, left <= lane + lanes if most > lane + lanes else 1)

    following = Cat(map(will_be_armed, range(lanes)))
    p.after_sample(
        like, like.time, left.eq(Mux(able.any(), loaded, running_on)), armed.eq(following)
    )
    return left, taken


def fixed_or_signal(p: Pipeline, x: Node, time: int) -> Value | int:
    return x.low if x.low == x.high else p.at(x, time)


def _flags(p: Pipeline, name: str, like: Lanes, test: Callable[[int], Value]) -> Lanes:
    wires = (p.wire(lane_name(name, k, len(like)), test(k), 1) for k in range(len(like)))
    return [p.node(x, 0, 1, like[0].time, like[0].valid).delayed(like[0].time + 1) for x in wires]


def _accepted(p: Pipeline, markers: Lanes, dead: Node, *, at_once: bool) -> Lanes:
    p.paragraph("deaf counts the samples in which no marker counts")
    *markers, dead = registered([*markers, dead])
    given = [p.at(marker, dead.time) for marker in markers]
    _, taken = first_hits(
        p, "deaf", markers[0], given, dead.high, fixed_or_signal(p, dead, dead.time)
    )
    if at_once:
        return [p.node(flag, 0, 1, dead.time, markers[0].valid) for flag in taken]
    return _flags(p, "counts", markers, taken.__getitem__)


def _postponed(p: Pipeline, hits: Lanes, offset: Node) -> Lanes:
    p.paragraph("wait counts the samples from lane 0 to the end of the offset")
    lanes = len(hits)
    due = p.apply(
        "offset_ends",
        lambda samples, *flags: samples + reduce(or_, (Mux(x, k, 0) for k, x in enumerate(flags))),
        [offset, *hits],
        (offset.low, offset.high + lanes - 1),
        adder_delay(offset.width) + GATE_DELAY,
    )
    *hits, due = registered([*hits, due])
    wait, waits = p.state("wait", due.shape), p.state("waits", 1)
    new, given = p.wire("new", Cat(p.at(x, due.time) for x in hits).any()), p.at(due, due.time)
    p.after_sample(
        hits[0],
        due.time,
        wait.eq(Mux(new, given, wait) - lanes),
        waits.eq(Mux(new, given >= lanes, waits & (wait >= lanes))),
    )
    return _flags(p, "late", hits, lambda k: waits & (wait == k) | new & (given == k))


def _repeated(p: Pipeline, hits: Lanes, count: int, period: Fraction) -> Lanes:
    p.paragraph("gap counts the samples from lane 0 to the next trigger, or to the pattern's end")
    hits, (whole, part) = registered(hits), divmod(period.numerator, period.denominator)
    like, scale = hits[0], period.denominator
    left, goes_on = p.state("windows_left", range(count)), p.state("goes_on", 1)
    step: Value | int = whole
    if part:
        fraction = p.state("fraction", range(scale))
        carry = p.wire("carry", fraction >= scale - part)
        step = Mux(carry, whole + 1, whole)
    given = [goes_on | p.at(hit, like.time) for hit in hits]
    _, taken = first_hits(p, "gap", like, given, whole + 1, step)
    fires, is_last = p.wire("fires", Cat(taken).any()), p.wire("is_last", left == 1)
    if part:
        following = Mux(is_last, 0, Mux(carry, fraction - (scale - part), fraction + part))
        p.after_sample(like, like.time, fraction.eq(Mux(fires, following, fraction)))
    p.after_sample(
        like,
        like.time,
        left.eq(Mux(fires, Mux(goes_on, left - 1, count - 1), left)),
        goes_on.eq(Mux(fires, ~is_last, goes_on)),
    )
    return _flags(p, "trigger", hits, taken.__getitem__)


def _of_the_taken(taken: Sequence[Value], values: Sequence[Value | int]) -> Value | int:
    """Give the value beside the one flag that is set, if one is."""
    pairs = [
        (flag, x) for flag, x in zip(taken, values, strict=True) if not isinstance(x, int) or x
    ]
    if len(taken) == 1:
        return int(values[0]) if isinstance(values[0], int) else values[0]
    return (
        reduce(or_, (flag if x is True else Mux(flag, x, 0) for flag, x in pairs)) if pairs else 0
    )
