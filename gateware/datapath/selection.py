# amaranth: UnusedElaboratable=no
"""Counting samples, and choosing: among words, among samples, or from a table."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from amaranth.hdl import Const, Mux, Signal, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.node import Lanes, Node, bits_of, constant, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.errors import InputError


def count_modulo(p: Pipeline, name: str, like: Node, first: int, step: int, modulus: int) -> Node:
    """A counter that moves with each sample of `like`."""
    count, step = p.state(name, range(modulus), first % modulus), step % modulus
    following = Mux(count >= modulus - step, count - (modulus - step), count + step)
    if step == 1:
        following = Mux(count == modulus - 1, 0, count + 1)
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


def select(p: Pipeline, name: str, nodes: Lanes, index: Node, first: int = 0) -> Node:
    """`nodes[index - first]`, as a tree of choices among four."""
    placed, level = dict(enumerate(nodes, first)), 0
    while len(placed) > 1:
        groups: dict[int, dict[int, Node]] = {}
        for place, node in placed.items():
            groups.setdefault(place // 4, {})[place % 4] = node
        chooser = bits_of(index, 2 * level, 2)
        placed = {k: _one_of_four(p, f"{name}{level}_{k}", g, chooser) for k, g in groups.items()}
        level += 1
    return next(iter(placed.values()))


def _one_of_four(p: Pipeline, name: str, nodes: dict[int, Node], chooser: Node) -> Node:
    low, high = min(x.low for x in nodes.values()), max(x.high for x in nodes.values())
    if len(nodes) == 1 or low == high:
        return next(iter(nodes.values()))

    def logic(choice: Value, *values: Value) -> Value:
        return choose(dict(zip(nodes, values, strict=True)), choice)

    return p.apply(name, logic, [chooser, *nodes.values()], (low, high))


def choose(values: Mapping[int, Value], index: Value) -> Value:
    """`values[index]`, for an index that is one of its keys."""
    constants = {v.value if isinstance(v, Const) else None for v in values.values()}
    if len(values) == 1 or (len(constants) == 1 and None not in constants):
        return next(iter(values.values()))
    top = (min(values) ^ max(values)).bit_length() - 1
    lower, upper = ({k: v for k, v in values.items() if k >> top & 1 == side} for side in (0, 1))
    return Mux(index[top], choose(upper, index), choose(lower, index))


def shifted_down(p: Pipeline, name: str, x: Node, places: Node) -> Node:
    """`x >> places`, two bits of that number at a time."""
    if places.high - places.low < 4:
        shifts = [x.shifted(-k) for k in range(places.low, places.high + 1)]
        return select(p, name, shifts, places, places.low)
    for low in reversed(range(0, places.width, 2)):
        digits = {k >> low & 3 for k in range(places.low, places.high + 1)}
        shifts_by = {digit: x.shifted(-digit << low) for digit in sorted(digits)}
        x = _one_of_four(p, f"{name}{low // 2}", shifts_by, bits_of(places, low, 2))
    return x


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
    count = countdown(p, candidates[0], len(candidates), factor // step, offset // step)
    return [select(p, "lane", candidates, count.wait).restrobed(count.kept)]


class Countdown(NamedTuple):
    wait: Node
    """The samples before the next that is kept."""
    due: Signal
    kept: Node
    """The valid bit of the kept samples, a clock later."""


def countdown(p: Pipeline, like: Node, lanes: int, factor: int, offset: int) -> Countdown:
    """One serves all words of a stream."""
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
