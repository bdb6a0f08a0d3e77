"""The IQ mixer. Each lane finds its own way through the table.

counter ─► ROM ─► cos, -sin ─► times x ─► i, q
"""

from functools import partial

from amaranth.hdl import Mux

from beamdsp.gateware.datapath.arithmetic import multiply
from beamdsp.gateware.datapath.mixing import mix
from beamdsp.gateware.datapath.node import Bus, Node
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import count_modulo, look_up
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.mixer import Mixer


def build(p: Pipeline, block: Mixer, step: Step, bus: Bus) -> Bus:
    x, result = next(iter(bus.values())), Bus()
    p.explain(f"One turn of each wave is a table of {block.period} words, so no phase is rounded.")
    for lane, node in enumerate(x):
        with p.lane(lane, len(x)):
            p.paragraph("the place in the tables")
            place = _place(p, block, node, lane, len(x))
            mix(p, step, bus, lane, partial(_wave, p, block, place), result)
    return result


def _wave(p: Pipeline, block: Mixer, place: Node, is_sine: bool) -> Node:
    p.paragraph("the table of -sin" if is_sine else "the table of cos")
    name, table = ("q_wave", block.negated_sines) if is_sine else ("i_wave", block.cosines)
    return look_up(p, name, table, place)


def _place(p: Pipeline, block: Mixer, like: Node, lane: int, lanes: int) -> Node:
    """`harmonic * n`, modulo the period."""
    if not block.tunable:
        first, step = block.harmonic * lane, block.harmonic * lanes
        return count_modulo(p, "place", like, first, step, block.period)
    n = count_modulo(p, "sample", like, lane, lanes, block.period)
    x = multiply(p, "angle", n, p.coefficient(block.step, like))
    for place in reversed(range((x.high // block.period).bit_length())):
        part = block.period << place
        x = p.apply(
            f"place{place}",
            lambda value, part=part: Mux(value >= part, value - part, value),
            [x],
            (0, part - 1),
            adder_delay(x.width) + GATE_DELAY,
        )
    return x.view(lambda value: value, 0, block.period - 1)
