# amaranth: UnusedElaboratable=no
"""These functions count samples, and choose among words or from a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from amaranth.hdl import Const, Mux, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.device import RAM_COST
from beamdsp.gateware.datapath.node import Lanes, Node, bits_of, constant, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline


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
    (address,), shape, bits = (
        registered([address]),
        shape_of(low, high),
        p.options.device.lut_inputs,
    )
    in_luts = shape.width * -(-len(table) >> bits) < RAM_COST
    has_wide_luts = in_luts and bits == 6
    if has_wide_luts and len(table) > 1 << bits:  # synthesis finds no such plan by itself
        starts, place = range(0, len(table), 1 << bits), bits_of(address, 0, bits)
        banks = [look_up(p, f"{name}_from{k}", table[k : k + (1 << bits)], place) for k in starts]
        return select(p, f"{name}_bank", banks, address.shifted(-bits)).narrowed(low, high)
    rom = Memory(shape=shape, depth=len(table), init=table)
    p.attach(f"{name}_rom", rom)
    port = rom.read_port()
    p.m.d.comb += port.addr.eq(p.at(address, address.time))
    word = p.from_memory(name, port, low, high, address.time + 1, address.valid)
    word = replace(word, delay=0.0) if has_wide_luts else word
    if address.room == 1 or not in_luts:
        return word
    # In LUTs, the table's own register can keep the word until the next sample.
    p.m.d.comb += port.en.eq(p.valid(address, address.time))
    return replace(word, written=address.time)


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
