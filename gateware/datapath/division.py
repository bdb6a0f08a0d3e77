"""The pipelined divider.

numerator ─► |.| ─► scale ─► ┐
                             ├─► one subtract-and-choose for each bit ─► sign ─► round ─► y
denominator ─► |.| ────────► ┘
"""

from amaranth.hdl import Cat, Mux

from beamdsp.gateware.datapath.arithmetic import Term, absolute, add, negate_if, products, resolve
from beamdsp.gateware.datapath.node import Node, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.rounding import bit, convert
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.signal import Word


def quotient(
    p: Pipeline, division: Division, above: Node, below: Node, ratio: int, result: Word
) -> Node:
    """`above / below` is no larger than `ratio`."""
    (up, down), largest, rounder = division.multipliers, division.largest(ratio), division.rounder
    if not up:
        return constant(0, above)
    p.explain(
        "A restoring divider makes the bits that the output holds, and one more. Whether anything "
        "remains is a last bit, so the rounding is exact."
    )
    p.paragraph("the sizes of the scaled numerator and of the divisor, and the sign of their ratio")
    negative = p.apply(
        "negative", lambda n, d: bit(n, len(n)) ^ bit(d, len(d)) ^ (up < 0), [above, below], (0, 1)
    )
    empty = p.apply("divisor_is_zero", lambda d: d == 0, [below], (0, 1), 2 * GATE_DELAY)
    scaled = products(p, "numerator", absolute(p, "numerator_size", above), [abs(up)])[abs(up)]
    divisor = absolute(p, "divisor_size", below).shifted(down.bit_length() - 1)

    bits, limit = max(largest.bit_length(), 1), rounder.limit
    clamps = limit is not None and rounder.overflow == "saturate" and bits > limit.width + 1
    if limit and clamps:
        bits = limit.width + 1
    halves, inexact = _divide(p, resolve(p, "numerator", scaled), divisor, bits + clamps)
    p.paragraph("the sign again, 0 if the divisor is 0, and the rounding")
    if clamps:
        halves = p.apply(
            "clamped",
            lambda q: Mux(q[bits], (1 << bits) - 1, q[:bits]),
            [halves],
            (0, (1 << bits) - 1),
        )
    size = p.apply(
        "size",
        lambda q, rest, zero: Mux(zero, 0, Cat(rest, q)),
        [halves, inexact, empty],
        (0, 2 * min(largest, halves.high) + 1),
    )
    return convert(p, "y", negate_if(p, "quarters", size, negative), 2, rounder, result)


def _divide(p: Pipeline, numerator: Node, denominator: Node, bits: int) -> tuple[Node, Node]:
    """Restoring division: the quotient's lowest `bits` bits, and whether anything remains.

    If the quotient needs more bits, the top one comes out set, and the others mean nothing.
    """
    digits, limit = constant(0, numerator), max(denominator.high, 1)
    partial = numerator.shifted(1 - bits)
    for place in range(bits - 1, -1, -1):
        p.paragraph(f"bit {place} of the quotient")
        trial = add(p, f"trial{place}", Term(partial), Term(denominator, negative=True)).node
        rest = p.apply(
            f"rest{place}",
            lambda tried, kept: Mux(bit(tried, len(tried)), kept, tried),
            [trial, partial],
            (0, limit - 1),
        )
        digits = p.apply(
            f"quotient{place}",
            lambda tried, q: Cat(~bit(tried, len(tried)), q),
            [trial, digits],
            (0, 2 * digits.high + 1),
        )
        if place:
            digit = numerator.view(lambda value, k=place: bit(value, k - 1), 0, 1)  # type: ignore[misc]
            partial = rest.above(digit)
    return digits, p.apply("inexact", lambda r: r.any(), [rest], (0, 1), 2 * GATE_DELAY)
