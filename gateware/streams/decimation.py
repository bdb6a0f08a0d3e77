# amaranth: UnusedElaboratable=no
"""A decimation keeps some samples of any number of lanes, and packs them into whole beats.

0 1 2 3 │ 4 5 6 7 │ 8 9 10 11      one in three, from four lanes
0     3 │         │ 6   9          leaves on two, when the later of each pair has come
"""

import math
from typing import NamedTuple

from amaranth.hdl import Mux, Signal

from beamdsp.gateware.datapath.node import Lanes, Node, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import select


def keep_every(p: Pipeline, x: Lanes, factor: int, offset: int, lanes: int = 0) -> Lanes:
    """Keep the samples `offset + k * factor`, on so many `lanes` or else on the fewest."""
    step = math.gcd(len(x), factor)  # only every `step`-th lane is ever kept
    x, factor, offset = x[offset % step :: step], factor // step, offset // step
    lanes = lanes or -(-len(x) // factor)
    if (factor, offset, lanes) == (1, 0, len(x)):
        return x
    x = registered(x)
    if lanes == 1:
        count = countdown(p, x[0], len(x), factor, offset)
        return [select(p, "lane", x, count.wait).restrobed(count.kept)]

    # The counter follows the last sample of each beat of results. The others lie in a line.
    span, period = (lanes - 1) * factor, lanes * factor
    step = math.gcd(len(x), period)
    count = countdown(p, x[0], len(x) // step, period // step, (offset + span) // step)
    line = _newest(p, x, span + len(x) - (offset + span) % step)
    choices = (line[lane * factor :: step][: len(x) // step] for lane in range(lanes))
    return [
        select(p, f"lane{lane}_", own, count.wait).restrobed(count.kept)
        for lane, own in enumerate(choices)
    ]


def _newest(p: Pipeline, x: Lanes, count: int) -> Lanes:
    """Give registers with the newest samples once a beat has passed, the oldest first."""
    time, low, high = x[0].time, min(node.low for node in x), max(node.high for node in x)
    line = [p.state(f"past{age}", shape_of(low, high)) for age in reversed(range(count))]
    newer = [*line, *(p.at(node, time) for node in x)][len(x) :]
    p.on_sample(x[0], time, *map(Signal.eq, line, newer, strict=False))
    return [p.node(register, low, high, time + 1, x[0].valid) for register in line]


class Countdown(NamedTuple):
    wait: Node
    """So many samples come before the next that is kept."""
    due: Signal
    kept: Node
    """This is the valid bit of the kept samples, a clock later."""


def countdown(p: Pipeline, like: Node, lanes: int, factor: int, offset: int) -> Countdown:
    """Give the counter of the samples to keep. One serves all words of a stream."""
    assert like.valid
    time, most = like.time, max(factor - 1, offset)
    key = "countdown", id(like.valid), time, lanes, factor, offset
    if key not in p.shared:
        wait = p.state("wait", range(most + 1), offset)
        due = p.wire("due", wait < lanes if lanes > 1 else wait == 0)
        again = wait + (factor - lanes) if lanes > 1 else factor - 1
        p.after_sample(like, time, wait.eq(Mux(due, again, wait - lanes)))
        kept = p.state("valid", 1)
        p.m.d.sync += kept.eq(p.valid(like, time) & due)
        apart = 1 if p.options.interleave > 1 else max(factor // lanes, 1)
        valid = p.strobe(kept, time + 1, like.valid.pace.slower(apart))
        p.shared[key] = Countdown(p.node(wait, 0, most, time, like.valid), due, valid)
    return p.shared[key]
