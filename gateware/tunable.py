"""Filters, calibration and mixer with their numbers in registers.

The FIR filter is in direct form, so that one result never mixes old and new taps.
"""

from collections.abc import Sequence
from dataclasses import replace

from amaranth.hdl import Mux

from ..models.block import Step
from ..models.rounding import Rounder
from ..models.signal import Word
from ..models.tuning.base import Guard
from ..models.tuning.filters import TunableCalibrate, TunableFir, TunablePoles
from ..models.tuning.mixer import TunableMixer
from .arithmetic import Term, dot, multiply, resolve, total
from .bus import Bus
from .loop import Loop, close_by_clocks, schedule
from .mixer import count_modulo, mix
from .pipeline import GATE_DELAY, Lanes, Node, Pipeline, adder_delay, lane_name
from .requantize import convert, round_off


def guarded(p: Pipeline, name: str, x: Node, shift: int, rounder: Rounder, result: Word) -> Node:
    """`convert`, which also raises the stage's overflow flag."""
    y, limit = round_off(p, name, x, shift, rounder.rounding), rounder.limit
    if limit and not limit.holds(y.low, y.high):
        outside = p.apply(
            f"{name}_overflow",
            lambda value: (value < limit.min_code) | (value > limit.max_code),
            [y],
            (0, 1),
            2 * GATE_DELAY,
        )
        p.overflows.append(p.at(outside, outside.time + 1) & p.valid(y, outside.time + 1))
    return convert(p, name, y, 0, rounder, result)


def guard(p: Pipeline, block: Guard, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    shift = word.fraction_bits - block.rounder.fraction_bits
    return [
        guarded(p, lane_name("y", lane, len(x)), node, shift, block.rounder, result)
        for lane, node in enumerate(x)
    ]


def fir(p: Pipeline, block: TunableFir, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    count, outputs = len(block.taps.codes), Lanes()
    line = p.history("x", p.registered(x), count - 1)
    for lane in range(len(x)):
        name, delayed = lane_name("y", lane, len(x)), line[lane : lane + count][::-1]
        terms = dot(p, name, delayed, block.constants) + [
            Term(multiply(p, f"{name}_product{k}", delayed[k], p.setting(setting, line[-1])))
            for k, setting in zip(block.places, block.settings, strict=True)
        ]
        outputs.append(p.narrowed(resolve(p, name, total(p, name, terms)), result.low, result.high))
    return outputs


def poles(
    p: Pipeline, block: TunablePoles, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    def feedback(p: Pipeline, name: str, older: Sequence[Node]) -> list[Term]:
        products = (
            multiply(p, f"{name}_product{k}", y, p.setting(setting, replace(y, delay=0)))
            for k, (y, setting) in enumerate(zip(older, block.settings, strict=True), 1)
        )
        return [Term(product, block.feedback_shift(word), negative=True) for product in products]

    loop = Loop.of(block, word, result)
    loop = replace(loop, order=block.order, feedback=feedback, round=guarded, constant=False)
    forward = [Term(node, block.aligned(word)[0][0].bit_length() - 1) for node in x]
    return close_by_clocks(p, loop, forward, schedule(loop, len(x), p.options, p.room).period, 0)


def calibrate(
    p: Pipeline, block: TunableCalibrate, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    (gain, offset), (up_gain, up_offset) = block.settings_of(channel), block.shifts(word)
    outputs = []
    for lane, node in enumerate(x):
        name = lane_name("y", lane, len(x))
        product = multiply(p, f"{name}_product", node, p.setting(gain, node))
        terms = Term(product, up_gain), Term(p.setting(offset, product), up_offset)
        outputs.append(p.narrowed(resolve(p, name, total(p, name, terms)), result.low, result.high))
    return outputs


def mixer(p: Pipeline, block: TunableMixer, step: Step, bus: Bus) -> Bus:
    (((channel, _), x),) = bus.items()
    result: Bus = {(channel, field): [] for field in block.tables}
    for lane, node in enumerate(p.registered(x)):
        with p.scope(lane_name("", lane, len(x)).lstrip("_")):
            turn = count_modulo(p, "sample", node, lane, len(x), block.period)
            product = multiply(p, "angle", turn, p.setting(block.settings[0], node))
            for field, y in mix(p, block, step, node, _remainder(p, product, block.period)).items():
                result[channel, field].append(y)
    return result


def _remainder(p: Pipeline, x: Node, modulus: int) -> Node:
    for place in reversed(range((x.high // modulus).bit_length())):
        part = modulus << place
        x = p.apply(
            f"place{place}",
            lambda value, part=part: Mux(value >= part, value - part, value),
            [x],
            (0, part - 1),
            adder_delay(x.width) + GATE_DELAY,
        )
    return p.view(lambda value: value, x, 0, modulus - 1)
