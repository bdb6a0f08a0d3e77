"""These counters turn markers into the triggers of a pattern of windows.

    markers ─► those that count ─► postponed by the offset ─► repeated ─► triggers

No clock has more than one of each, because they are at least as far apart as there are lanes.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from operator import or_
from typing import Any

from amaranth.hdl import Cat, Mux, Value

from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, registered, shape_of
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
    is_counted = block.offset_register or _LONGEST_UNCOUNTED * lanes < offset.high <= dead.low
    if not is_counted:  # which markers count does not depend on when they come
        markers = delay(p, "marker", markers, offset.high)
    if is_counted or window.count <= 1:
        markers = _accepted(p, markers, dead)
    if is_counted:
        markers = _postponed(p, markers, offset)
    return _repeated(p, markers, window.count, window.period) if window.count > 1 else markers


def first_hit(p: Pipeline, hits: Lanes, time: int, left: Value) -> Value:
    """Give the first lane from `left` on that has a hit, or else the number of lanes."""
    choice: Any = len(hits)
    for lane in reversed(range(len(hits))):
        armed = p.at(hits[lane], time) & (left <= lane)
        choice = p.wire(f"first_from{lane}", Mux(armed, lane, choice), shape_of(0, len(hits)))
    return choice


def _flags(p: Pipeline, name: str, like: Lanes, test: Callable[[int], Value]) -> Lanes:
    wires = (p.wire(lane_name(name, k, len(like)), test(k), 1) for k in range(len(like)))
    return [p.node(x, 0, 1, like[0].time, like[0].valid).delayed(like[0].time + 1) for x in wires]


def _accepted(p: Pipeline, markers: Lanes, dead: Node) -> Lanes:
    p.paragraph("deaf counts the samples in which no marker counts")
    *markers, dead = registered([*markers, dead])
    lanes, time, deaf = len(markers), dead.time, p.state("deaf", range(dead.high + 1))
    with p.scope("marker"):
        lane = first_hit(p, markers, time, deaf)
    running_on = Mux(deaf > lanes, deaf - lanes, 0) if dead.high > lanes else 0
    following = Mux(lane == lanes, running_on, lane + p.at(dead, time) - lanes)
    p.after_sample(markers[0], time, deaf.eq(following))
    return _flags(p, "counts", markers, lambda k: lane == k)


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
    lanes, time, scale = len(hits), hits[0].time, period.denominator
    gap, left = p.state("gap", range(whole + lanes + 1)), p.state("windows_left", range(count))
    goes_on = p.wire("goes_on", left != 0)
    with p.scope("start"):
        first = first_hit(p, hits, time, gap)
    lane = p.wire("trigger_lane", Mux(goes_on, Mux(gap < lanes, gap, lanes), first), first.shape())
    fires, jump = p.wire("fires", lane != lanes), whole - lanes
    if part:
        fraction = p.state("fraction", range(scale))
        carry = p.wire("carry", fraction >= scale - part)
        following = Mux(left == 1, 0, Mux(carry, fraction - (scale - part), fraction + part))
        p.after_sample(hits[0], time, fraction.eq(Mux(fires, following, fraction)))
        jump += carry
    p.after_sample(
        hits[0],
        time,
        gap.eq(Mux(fires, lane + jump, Mux(gap > lanes, gap - lanes, 0))),
        left.eq(Mux(fires, Mux(goes_on, left - 1, count - 1), left)),
    )
    return _flags(p, "trigger", hits, lambda k: lane == k)
