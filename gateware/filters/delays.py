# amaranth: UnusedElaboratable=no
"""Delay lines, differences and running totals, on any number of lanes.

Reset does not clear a RAM. Its words count as zero until it has been filled once again.
"""

from amaranth.hdl import Mux, Signal
from amaranth.lib.memory import Memory

from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.datapath.frames import NO_COLLISION
from beamdsp.gateware.datapath.node import Lanes, Node, lane_name, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay

# Up to this many clocks of delay, registers are smaller than a RAM with its address counter.
_LONGEST_IN_REGISTERS = 8


def comb(p: Pipeline, name: str, x: Lanes, length: int) -> Lanes:
    """x[n] - x[n - length]."""
    return [
        add(p, lane_name(name, lane, len(x)), Term(new), Term(old, negative=True)).node
        for lane, (new, old) in enumerate(zip(x, delay(p, f"{name}_past", x, length), strict=True))
    ]


def delay(p: Pipeline, name: str, x: Lanes, length: int) -> Lanes:
    """x[n - length]."""
    clocks, rest = divmod(length, len(x))
    if clocks > _LONGEST_IN_REGISTERS:
        p.explain("The delay is a RAM. Reset does not clear it: it reads as zero until it is full.")
        x, length = _through_ram(p, name, registered(x), clocks), rest
    return with_past(p, name, x, length)[: len(x)]


def _through_ram(p: Pipeline, name: str, x: Lanes, depth: int) -> Lanes:
    time = x[0].time
    address, usable_now = _ring(p, name, x[0], depth)
    depth *= p.frames.beats
    # The write follows the read by a clock, so no RAM has to define what a collision gives.
    written = p.at(p.node(address, 0, depth - 1, time, x[0].valid), time + 1)
    usable = p.node(usable_now, 0, 1, time, x[0].valid)
    outputs = []
    for lane, node in enumerate(x):
        label = lane_name(name, lane, len(x))
        ram = Memory(shape=node.shape, depth=depth, init=[], attrs=NO_COLLISION)
        p.attach(f"{label}_ram", ram)
        read, write = ram.read_port(), ram.write_port()
        p.m.d.comb += [
            read.addr.eq(address),
            write.addr.eq(written),
            write.data.eq(p.at(node, time + 1)),
            write.en.eq(p.valid(node, time + 1)),
        ]
        stored = p.from_memory(f"{label}_read", read, node.low, node.high, time + 1, node.valid)
        bounds = node.low, node.high
        outputs.append(p.apply(label, lambda old, use: Mux(use, old, 0), [stored, usable], bounds))
    return outputs


def _ring(p: Pipeline, name: str, like: Node, depth: int) -> tuple[Signal, Signal]:
    """The address of the oldest sample, and whether one has been written there since reset."""
    time, beats = like.time, p.frames.beats
    first, filled = p.state(f"{name}_address", range(depth * beats)), p.state(f"{name}_filled", 1)
    at_end = p.wire(f"{name}_at_end", first == (depth - 1) * beats)
    updates = first.eq(Mux(at_end, 0, first + beats)), filled.eq(filled | at_end)
    if beats == 1:
        p.on_beat(like, time, *updates)
        return first, filled
    # A sample that a wrong tlast cuts short is written over by the next, so no total drifts.
    beat, reached = p.beat(like, time), p.state(f"{name}_reached", range(beats))
    is_whole, is_new = p.wire(f"{name}_is_whole", beat.number == beats - 1), beat.number == reached
    p.on_beat(like, time, reached.eq(Mux(is_whole, 0, reached + is_new)))
    with p.m.If(beat.valid & is_whole):
        p.m.d.sync += updates
    address = p.wire(f"{name}_place", first + beat.number, first.shape())
    return address, p.wire(f"{name}_usable", filled | ~is_new)


def integrate(
    p: Pipeline, name: str, x: Lanes, low: int, high: int, restart: Node | None = None
) -> Lanes:
    """Give y[n] = y[n-1] + x[n], in a register that holds `low` to `high` and wraps beyond.

    A beat with `restart` adds to zero instead.
    """
    lanes = len(x)
    with p.modulo(low, high):
        running = _prefix_sums(p, f"{name}_prefix", x)
        register = p.state(name, shape_of(low, high))
        time, _ = p.start_time(running, adder_delay(len(register)))
        so_far = Mux(p.at(restart, time), 0, register) if restart else register
        p.on_sample(x[0], time, register.eq(so_far + p.at(running[-1], time)))
        before = Term(p.node(so_far if lanes > 1 else register, low, high, time, x[0].valid))
        earlier = [
            add(p, lane_name(name, lane, lanes), before, Term(node)).node
            for lane, node in enumerate(running[:-1])
        ]
    last = p.node(register, low, high, time + 1, x[0].valid)
    return [*(node.narrowed(low, high) for node in earlier), last]


def _prefix_sums(p: Pipeline, name: str, x: list[Node], first: int = 0) -> list[Node]:
    if len(x) == 1:
        return x
    half = len(x) // 2
    left = _prefix_sums(p, name, x[:half], first)
    right = _prefix_sums(p, name, x[half:], first + half)
    return left + [
        add(p, f"{name}{first}_to{first + half + k}", Term(left[-1]), Term(node)).node
        for k, node in enumerate(right)
    ]


def with_past(p: Pipeline, name: str, lanes: Lanes, depth: int) -> Lanes:
    """Give the `depth` samples before `lanes`, and then `lanes` itself, the oldest first."""
    if not depth:
        return lanes
    lanes = registered(lanes)
    time, low, high = lanes[0].time, min(x.low for x in lanes), max(x.high for x in lanes)
    past = [p.state(f"{name}{k}", shape_of(low, high)) for k in range(depth, 0, -1)]
    newer = [*past, *(p.at(x, time) for x in lanes)][len(lanes) :]
    p.on_sample(lanes[0], time, *(old.eq(new) for old, new in zip(past, newer, strict=True)))
    return [p.node(old, low, high, time, lanes[0].valid) for old in past] + lanes
