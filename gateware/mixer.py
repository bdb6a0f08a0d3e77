# amaranth: UnusedElaboratable=no
"""The IQ mixer. Each lane counts its own way through the table.

counter ─► ROM ─► cos, -sin ─► times x ─► i, q
"""

from collections.abc import Sequence

from amaranth.hdl import Mux
from amaranth.lib.memory import Memory

from ..models.block import Step
from ..models.mixer import Mixer
from .arithmetic import multiply
from .bus import Bus
from .pipeline import Node, Pipeline, lane_name, shape_of


def mixer(p: Pipeline, block: Mixer, step: Step, bus: Bus) -> Bus:
    (((channel, _), x),) = bus.items()
    period, stride = block.period, block.harmonic * len(x)
    result: Bus = {(channel, field): [] for field in block.tables}
    for lane, node in enumerate(x):
        with p.scope(lane_name("", lane, len(x)).lstrip("_")):
            address = count_modulo(p, "place", node, block.harmonic * lane, stride, period)
            for field, y in mix(p, block, step, node, address).items():
                result[channel, field].append(y)
    return result


def count_modulo(p: Pipeline, name: str, like: Node, first: int, step: int, modulus: int) -> Node:
    """A counter that moves with each sample of `like`."""
    count, step = p.state(name, range(modulus), first % modulus), step % modulus
    following = Mux(count >= modulus - step, count - (modulus - step), count + step)
    p.on_sample(like, like.time, count.eq(following if step else count))
    return p.node(count, 0, modulus - 1, like.time, like.valid)


def mix(p: Pipeline, block: Mixer, step: Step, x: Node, address: Node) -> dict[str, Node]:
    word, products = step.result.words[0], {}
    for field, table in block.tables.items():
        wave = look_up(p, f"{field}_wave", table, address)
        products[field] = p.narrowed(multiply(p, field, x, wave), word.low, word.high)
    return products


def look_up(p: Pipeline, name: str, table: Sequence[int], address: Node) -> Node:
    low, high = min(*table, 0), max(*table, 0)
    if len(set(table)) == 1:
        return p.constant(table[0], address)
    rom = Memory(shape=shape_of(low, high), depth=len(table), init=table)
    p.attach(f"{name}_rom", rom)
    port = rom.read_port()
    (address,) = p.registered([address])
    p.m.d.comb += port.addr.eq(p.at(address, address.time))
    return p.from_memory(name, port, low, high, address.time + 1, address.valid)
