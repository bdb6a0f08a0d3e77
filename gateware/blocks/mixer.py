"""The IQ mixer. Each lane finds its own way through the table.

counter ─► ROM ─► cos, -sin ─► times x ─► i, q
"""

import math
from collections.abc import Sequence
from functools import partial

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.mixing import mix
from beamdsp.gateware.arithmetic.sums import multiply, negate_if
from beamdsp.gateware.datapath.node import Bus, Node
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import count_modulo, look_up
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.mixer import Mixer

# While each bit takes no more LUTs than this, a table is smaller than the logic to halve it.
_LUTS_A_BIT = 4


def build(p: Pipeline, block: Mixer, step: Step, bus: Bus) -> Bus:
    x, result = next(iter(bus.values())), Bus()
    p.explain(f"One turn of each wave is a table of {block.period} words, so no phase is rounded.")
    for lane, node in enumerate(x):
        with p.lane(lane, len(x)):
            p.paragraph("the place in the tables")
            order, place = _place(p, block, node, lane, len(x))
            mix(p, step, bus, lane, partial(_wave, p, block, order, place), result)
    return result


def _wave(p: Pipeline, block: Mixer, order: Sequence[int], place: Node, is_sine: bool) -> Node:
    p.paragraph("the table of -sin" if is_sine else "the table of cos")
    name, table = ("q_wave", block.negated_sines) if is_sine else ("i_wave", block.cosines)
    wave = [table[k] for k in order]
    half, mirrored = len(wave) // 2, [wave[-k] for k in range(len(wave))]
    is_odd = wave == [-code for code in mirrored]
    if len(wave) <= _LUTS_A_BIT << p.options.device.lut_inputs or not (wave == mirrored or is_odd):
        return look_up(p, name, wave, place)
    p.explain("The second half of a turn mirrors the first, so the tables hold only that.")
    if (key := ("mirrored", id(place))) not in p.shared:
        is_late = p.apply("second_half", lambda k: k > half, [place], (0, 1))
        folded = p.apply(
            "folded",
            lambda k, late: Mux(late, len(wave) - k, k),
            [place, is_late],
            (0, half),
            adder_delay(place.width),
        )
        p.shared[key] = place, is_late, folded
    _, is_late, folded = p.shared[key]
    first_half = look_up(p, f"{name}_half" if is_odd else name, wave[: half + 1], folded)
    return negate_if(p, name, first_half, is_late) if is_odd else first_half


def _place(
    p: Pipeline, block: Mixer, like: Node, lane: int, lanes: int
) -> tuple[Sequence[int], Node]:
    """The places of a turn that the tables hold, and which of them is `harmonic * n`."""
    if not block.tunable:  # they stand in the order in which they are read
        length = block.period // math.gcd(block.harmonic * lanes, block.period)
        order = [block.harmonic * (lane + k * lanes) % block.period for k in range(length)]
        return order, count_modulo(p, "place", like, 0, 1, length)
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
    return range(block.period), x.view(lambda value: value, 0, block.period - 1)
