"""The divider, unrolled or as one step that is repeated.

numerator ─► |.| ─► scale ─► ┐
                             ├─► one subtraction for each bit ──────── ─► round, sign ─► y
denominator ─► |.| ────────► ┘
"""

from dataclasses import replace

from amaranth.hdl import Cat, Mux, Shape, Value

from beamdsp.gateware.arithmetic.rounding import bit, convert
from beamdsp.gateware.arithmetic.scaling import scaled
from beamdsp.gateware.arithmetic.sums import Term, absolute, add, inverted_if, resolve
from beamdsp.gateware.datapath.iteration import Iteration, Nodes
from beamdsp.gateware.datapath.node import Node, bits_of, constant, resized
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.models.fixed.integers import Ranged
from beamdsp.models.fixed.rounding import Rounding, round_shift
from beamdsp.models.proof.division import Division


def quotient(
    p: Pipeline, division: Division, above: Node, below: Node, ratio: int, result: Ranged
) -> Node:
    """`above / below` is no larger than `ratio`."""
    (up, down), largest, rounder = division.multipliers, division.largest(ratio), division.rounder
    if not up:
        return constant(0, above)
    p.explain(
        "The divider makes the bits that the output holds, and one more. Whether anything "
        "remains is a last bit, so the rounding is exact."
    )
    p.paragraph("the sizes of the scaled numerator and of the divisor, and the sign of their ratio")
    negative = p.apply(
        "negative", lambda n, d: bit(n, len(n)) ^ bit(d, len(d)) ^ (up < 0), [above, below], (0, 1)
    )
    empty = p.apply("divisor_is_zero", lambda d: d == 0, [below], (0, 1), 2 * GATE_DELAY)
    numerator = scaled(p, "numerator", absolute(p, "numerator_size", above), abs(up))
    divisor = absolute(p, "divisor_size", below).shifted(down.bit_length() - 1)
    bits, limit = max(largest.bit_length(), 1), rounder.limit
    clamps = limit is not None and rounder.overflow == "saturate" and bits > limit.width + 1
    if limit and clamps:
        bits = limit.width + 1
    size = resolve(p, "numerator", replace(numerator, shift=0))
    halves, rest = _divide(p, size, numerator.shift, divisor, bits + clamps)
    p.paragraph("0 if the divisor is 0, the rounding, and the sign again")
    inexact = p.apply("inexact", lambda r: r.any(), [rest], (0, 1), 2 * GATE_DELAY)
    most = (1 << bits) - 1

    def quarters(q: Value, remains: Value, is_empty: Value) -> Value:
        lowest = Cat(remains, resized(q, Shape(bits)))
        return Mux(is_empty, 0, Mux(q[bits], 2 * most + 1, lowest) if clamps else lowest)

    size = p.apply("size", quarters, [halves, inexact, empty], (0, 2 * min(largest, most) + 1))
    return convert(p, "y", _signed(p, size, negative, rounder.rounding), 0, rounder, result)


def _signed(p: Pipeline, quarters: Node, negative: Node, rounding: Rounding) -> Node:
    """One adder rounds and negates, because -(q + up) = ~q + (1 - up)."""

    def carry(size: Value, sign: Value) -> Value:
        inexact, half, odd = (bit(size, k) for k in range(3))
        return {
            "even": (half & (inexact | odd)) ^ sign,
            "half_up": (half & (inexact | ~sign)) ^ sign,
            "floor": sign & ~half & ~inexact,
            "zero": sign,
        }[rounding]

    whole, up = quarters.shifted(-2), p.apply("carry", carry, [quarters, negative], (0, 1))
    low, high = (round_shift(code, 2, rounding) for code in (-quarters.high, quarters.high))
    return p.apply(
        "signed",
        lambda q, sign, c: inverted_if(q, sign) + c,
        [whole, negative, up],
        (low, high),
        adder_delay(whole.width) + GATE_DELAY,
    )


def _divide(p: Pipeline, x: Node, shift: int, divisor: Node, bits: int) -> tuple[Node, Node]:
    """The lowest `bits` bits of `(x << shift) / divisor`, and a word that is 0 if that is exact.

    If the quotient needs more bits, the top one comes out set, and the others mean nothing.
    """
    waiting = max(bits - 1 - shift, 0)  # the bits of x that come down one at a time
    given = {"partial": x.shifted(shift + 1 - bits), "quotient": constant(0, x), "divisor": divisor}
    limits = {"partial": (0, max(given["partial"].high, 2 * divisor.high - 1, 1))}
    limits["quotient"] = 0, (1 << bits) - 1
    if waiting:
        limits["waiting"] = 0, (1 << waiting) - 1
        given["waiting"] = bits_of(x, 0, waiting)

    def step(p: Pipeline, now: Nodes, _: Node) -> Nodes:
        rest, digit = subtract_if_possible(p, now["partial"], now["divisor"], limit)
        following = {"partial": rest.shifted(1), "quotient": now["quotient"].above(digit)}
        if waiting:
            following["partial"] = rest.above(now["waiting"].shifted(1 - waiting))
            following["waiting"] = now["waiting"].shifted(1)
        return following

    serial, limit = Iteration(bits, limits, step), max(divisor.high, 1) - 1
    if units := serial.units(p, given):
        p.explain("Samples are far apart, so one subtractor makes several bits, one at a time.")
        last = serial.build(p, given, units)
        return last["quotient"], last["partial"]
    return _unrolled(p, x, shift, divisor, bits)


def _unrolled(p: Pipeline, x: Node, shift: int, divisor: Node, bits: int) -> tuple[Node, Node]:
    """A rest that went negative is not restored: the next step adds instead, with no choice."""
    p.paragraph(f"bit {bits - 1} of the quotient")
    top, limits = (
        Term(x.shifted(shift + 1 - bits)),
        (-max(divisor.high, 1), max(divisor.high - 1, 0)),
    )
    rest = add(p, f"rest{bits - 1}", top, Term(divisor, negative=True)).node
    digits = with_digit(p, f"quotient{bits - 1}", None, rest)
    for place in reversed(range(bits - 1)):
        p.paragraph(f"bit {place} of the quotient")
        partial = rest.narrowed(*limits).shifted(1)
        if place >= shift:
            partial = rest.narrowed(*limits).above(bits_of(x, place - shift, 1))
        rest = p.apply(
            f"rest{place}",
            lambda r, d, negative: r + ~inverted_if(d, negative) + ~negative,
            [partial, divisor, sign_of(rest)],
            limits,
            adder_delay(divisor.width + 1) + GATE_DELAY,
        )
        digits = with_digit(p, f"quotient{place}", digits, rest)
    p.paragraph("the last rest, restored")
    return digits, restored(p, rest, divisor)


def with_digit(p: Pipeline, name: str, digits: Node | None, rest: Node) -> Node:
    """`digits` and one more, which is set unless `rest` is negative."""
    nodes, most = [sign_of(rest), *filter(None, [digits])], 2 * digits.high + 1 if digits else 1
    return p.apply(name, lambda negative, *above: Cat(~negative, *above), nodes, (0, most), 0)


def restored(p: Pipeline, rest: Node, part: Node) -> Node:
    """With `part` given back if it is negative."""
    return p.apply(
        "rest",
        lambda r, d, negative: r + Mux(negative, d, 0),
        [rest, part, sign_of(rest)],
        (0, max(rest.high, part.high, 1)),
        adder_delay(rest.width) + GATE_DELAY,
    )


def sign_of(x: Node) -> Node:
    return x.view(lambda value: bit(value, len(value)), 0, 1)


def subtract_if_possible(p: Pipeline, x: Node, part: Node, most: int) -> tuple[Node, Node]:
    """`x - part` unless that is negative, and whether it is not. No more than `most` remains."""
    trial = add(p, "trial", Term(x), Term(part, negative=True)).node
    negative = sign_of(trial)
    rest = p.apply("rest", Mux, [negative, x, trial], (0, most))
    return rest, p.apply("digit", Value.__invert__, [negative], (0, 1))
