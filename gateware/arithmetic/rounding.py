"""Rounding is one addition, and saturation one choice made from the bits above the format."""

import operator
from functools import partial

from amaranth.hdl import Cat, Const, Mux, Value

from beamdsp.gateware.datapath.node import Node, resized, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Ranged
from beamdsp.models.fixed.rounding import Overflow, Rule, round_shift
from beamdsp.models.proof.rounder import Rounder


def convert(
    p: Pipeline,
    name: str,
    x: Node,
    shift: int,
    rounder: Rounder,
    result: Ranged,
    flagged: bool = False,
) -> Node:
    """`x` without its lowest `shift` bits. If `flagged`, saturating raises the stage's flag."""
    y = round_off(p, name, x, shift, rounder.rule)
    if rounder.limit:
        y = limited(p, name, y, rounder.limit, rounder.overflow, flagged)
    return y.narrowed(result.low, result.high)


def limited(
    p: Pipeline, name: str, x: Node, limit: Format, overflow: Overflow, flagged: bool = False
) -> Node:
    """Give `x` within `limit`. If `flagged`, a code beyond it raises the stage's flag."""
    if limit.holds(x.low, x.high):
        return x
    if flagged:
        _flag_overflow(p, f"{name}_overflow", x, limit)
    if overflow == "saturate":
        return saturate(p, f"{name}_saturated", x, limit)
    return wrapped(p, f"{name}_wrapped", x, limit.min_code, limit.max_code)


def bit(x: Value, index: int) -> Value:
    """A bit of `x`, which may lie in its sign extension."""
    if index < len(x):
        return x[index]
    return x[-1] if x.shape().signed else Const(0, 1)


def round_off(p: Pipeline, name: str, x: Node, shift: int, rule: Rule) -> Node:
    floor = x.shifted(-shift)
    if shift <= 0 or rule == "floor" or (rule == "zero" and x.low >= 0):
        return floor
    if not isinstance(rule, str):
        kept = min(rule.denominator.bit_length() - 1, shift)
        fine, bias = x.shifted(kept - shift), int(rule * 2**kept)
        reach, delay = (fine.low + bias, fine.high + bias), adder_delay(fine.width)
        return p.apply(f"{name}_biased", lambda a: a + bias, [fine], reach, delay).shifted(-kept)

    limits = round_shift(x.low, shift, rule), round_shift(x.high, shift, rule)
    if rule == "even":
        delay = max(adder_delay(floor.width), GATE_DELAY * (1 + shift / 16))
        return p.apply(f"{name}_rounded", partial(_to_even, shift), [x], limits, delay)

    def goes_up(value: Value) -> Value:
        return value[-1] & value[:shift].any()

    if rule == "half_up":
        up = x.view(lambda value: bit(value, shift - 1), 0, 1)
    else:
        up = p.apply(f"{name}_round_up", goes_up, [x], (0, 1), GATE_DELAY * (1 + shift / 16))
    return p.apply(f"{name}_rounded", operator.add, [floor, up], limits, adder_delay(floor.width))


def _to_even(shift: int, x: Value) -> Value:
    """A tie matters only to the lowest bit, so the adder need not wait for the bits below."""
    half, odd = bit(x, shift - 1), bit(x, shift)
    lowest = odd & ~half
    if shift > 1:
        lowest = Mux(odd, ~half, half & x[: shift - 1].any())
    above = x.shift_right(shift + 1) if shift + 1 < len(x) or x.shape().signed else Const(0, 1)
    rounded = Cat(lowest, above + (odd & half))
    return rounded.as_signed() if x.shape().signed else rounded


def saturate(p: Pipeline, name: str, x: Node, limit: Format) -> Node:
    def logic(value: Value) -> Value:
        signed = value.shape().signed
        excess = value[: len(value) - signed][limit.width - limit.signed :]
        result = value
        if x.high > limit.max_code:
            too_high = ~value[-1] & excess.any() if signed else excess.any()
            result = Mux(too_high, limit.max_code, result)
        if x.low < limit.min_code:
            too_low = value[-1] & ~excess.all() if limit.signed else value[-1]
            result = Mux(too_low, limit.min_code, result)
        return result

    low, high = (min(max(end, limit.min_code), limit.max_code) for end in (x.low, x.high))
    return p.apply(name, logic, [x], (low, high), 2 * GATE_DELAY)


def _flag_overflow(p: Pipeline, name: str, x: Node, limit: Format) -> None:
    def is_outside(value: Value) -> Value:
        return (value < limit.min_code) | (value > limit.max_code)

    outside = p.apply(name, is_outside, [x], (0, 1), 2 * GATE_DELAY)
    p.settings.overflows.append(p.at(outside, outside.time + 1) & p.valid(x, outside.time + 1))


def wrapped(p: Pipeline, name: str, node: Node, low: int, high: int) -> Node:
    """Give the low bits of `node`. Unlike `narrowed`, this shows the loss in the Verilog."""

    def low_bits() -> Value:
        return resized(p.at(node, node.time), shape_of(low, high))

    name, home = p.scoped(name), p.paragraphs[-1]
    return Node(name, low, high, node.time, node.valid, low_bits, home, node.delay)


def clamped(p: Pipeline, name: str, x: Node, low: int, high: int, less: int = 0) -> Node:
    """Give a register's value, held to the range that the core is built for, minus `less`."""

    def logic(value: Value) -> Value:
        inside = Mux(value > high, high - less, value - less if less else value)
        return Mux(value < low, low - less, inside)

    return p.apply(name, logic, [x], (low - less, high - less), adder_delay(x.width) + GATE_DELAY)
