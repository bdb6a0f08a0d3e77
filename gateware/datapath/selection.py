# amaranth: UnusedElaboratable=no
"""Counting samples, and choosing: among words, among samples, or from a table."""

import math
from collections.abc import Sequence

from amaranth.hdl import Mux
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.node import Lanes, Node, constant, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.errors import InputError


def count_modulo(p: Pipeline, name: str, like: Node, first: int, step: int, modulus: int) -> Node:
    """A counter that moves with each sample of `like`."""
    count, step = p.state(name, range(modulus), first % modulus), step % modulus
    following = Mux(count >= modulus - step, count - (modulus - step), count + step)
    p.after_sample(like, like.time, count.eq(following if step else count))
    return p.node(count, 0, modulus - 1, like.time, like.valid)


def look_up(p: Pipeline, name: str, table: Sequence[int], address: Node) -> Node:
    low, high = min(*table, 0), max(*table, 0)
    if len(set(table)) == 1:
        return constant(table[0], address)
    rom = Memory(shape=shape_of(low, high), depth=len(table), init=table)
    p.attach(f"{name}_rom", rom)
    port = rom.read_port()
    (address,) = registered([address])
    p.m.d.comb += port.addr.eq(p.at(address, address.time))
    return p.from_memory(name, port, low, high, address.time + 1, address.valid)


def select(p: Pipeline, name: str, nodes: Lanes, index: Node) -> Node:
    """`nodes[index]`, as a tree of two-way choices."""
    level = 0
    while len(nodes) > 1:
        chooser = index.view(lambda value, k=level: value[k], 0, 1)  # type: ignore[misc]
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


def lanes_after_decimation(lanes: int, factor: int, offset: int) -> int:
    if offset >= factor < lanes:
        raise InputError(f"on {lanes} lanes, offset must be less than factor")
    if factor < lanes and lanes % factor:
        raise InputError(
            f"keeping one sample in {factor} of {lanes} lanes would give an uneven number in each "
            f"clock; use a number of lanes that {factor} divides"
        )
    return max(lanes // factor, 1)


def keep_every(p: Pipeline, x: Lanes, factor: int, offset: int) -> Lanes:
    """A counter says which clock, and which lane of it, holds the next kept sample."""
    lanes = len(x)
    if lanes % factor == 0 and offset < factor:
        return x[offset::factor]
    # Only every `step`-th lane is ever kept, so the counter counts in those.
    step = math.gcd(lanes, factor)
    candidates = registered(x[offset % step :: step])
    choices, period, time = len(candidates), factor // step, candidates[0].time
    most = max(period - 1, offset // step)
    wait = p.state("wait", range(most + 1), offset // step)
    due = p.wire("due", wait < choices if choices > 1 else wait == 0)
    p.after_sample(x[0], time, wait.eq(Mux(due, wait + (period - choices), wait - choices)))
    kept = p.state("valid", 1)
    p.m.d.sync += kept.eq(p.valid(x[0], time) & due)
    y = select(p, "lane", candidates, p.node(wait, 0, most, time, x[0].valid))
    return [y.restrobed(p.strobe(kept, time + 1))]
