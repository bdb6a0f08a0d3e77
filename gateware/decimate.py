"""Decimation: a counter says which clock, and which lane of it, holds the next kept sample."""

from amaranth.hdl import Mux

from ..models.decimate import Decimate
from ..models.errors import InputError
from ..models.signal import Word
from .pipeline import Lanes, Node, Pipeline


def decimate(
    p: Pipeline, block: Decimate, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    return keep_every(p, x, block.factor)


def lanes_after_decimation(lanes: int, factor: int) -> int:
    if factor < lanes and lanes % factor:
        raise InputError(
            f"keeping one sample in {factor} of {lanes} lanes would give an uneven number in each "
            f"clock; use a number of lanes that {factor} divides"
        )
    return max(lanes // factor, 1)


def keep_every(p: Pipeline, x: Lanes, factor: int) -> Lanes:
    lanes = len(x)
    if lanes_after_decimation(lanes, factor) * factor == lanes:
        return x[::factor]
    # Only every `step`-th lane is ever kept, so the counter counts in those.
    step = max(s for s in range(1, lanes + 1) if lanes % s == factor % s == 0)
    candidates = p.registered(x[::step])
    choices, period, time = len(candidates), factor // step, candidates[0].time
    wait = p.state("wait", range(period))
    due = p.wire("due", wait < choices if choices > 1 else wait == 0)
    p.on_sample(x[0], time, wait.eq(Mux(due, wait + (period - choices), wait - choices)))
    kept = p.state("valid", 1)
    p.m.d.sync += kept.eq(p.valid(x[0], time) & due)
    y = select(p, "lane", candidates, p.node(wait, 0, period - 1, time, x[0].valid))
    return [p.restrobed(y, p.strobe(kept, time + 1))]


def select(p: Pipeline, name: str, nodes: Lanes, index: Node) -> Node:
    """`nodes[index]`, as a tree of two-way choices."""
    level = 0
    while len(nodes) > 1:
        chooser = p.view(lambda value, k=level: value[k], index, 0, 1)  # type: ignore[misc]
        pairs = [
            a
            if a.low == a.high == b.low == b.high
            else p.apply(
                f"{name}{level}_{k}",
                lambda even, odd, choice: Mux(choice, odd, even),
                [a, b, chooser],
                (min(a.low, b.low), max(a.high, b.high)),
            )
            for k, (a, b) in enumerate(zip(nodes[::2], nodes[1::2], strict=False))
        ]
        nodes, level = pairs + nodes[2 * len(pairs) :], level + 1
    return nodes[0]
