"""Position from two electrodes, by a pipelined divider.

    a - b ─► |.| ─► scale ─► ┐
                             ├─► one subtract-and-choose for each bit ─► sign ─► round ─► y
    a + b ─► |.| ──────────► ┘

The divider makes only the bits that the output can hold, and one more for rounding. Whether
anything remains is a last bit, so the rounding is exact.
"""

from amaranth.hdl import Cat, Mux

from beamdsp.gateware.blocks.difference import electrodes
from beamdsp.gateware.datapath.arithmetic import Term, absolute, add, negate_if, products, resolve
from beamdsp.gateware.datapath.node import Bus, Node, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.rounding import bit, convert
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.electrodes import electrode_word
from beamdsp.models.blocks.ratio import Ratio


def build(p: Pipeline, block: Ratio, step: Step, bus: Bus) -> Bus:
    pair, (a,), (b,) = electrodes(step, bus)
    result, (up, down) = step.result.fields["position"], block.multipliers
    if not up:
        return {(pair, "position"): [constant(0, a)]}
    p.explain(
        "A restoring divider makes the bits that the output holds, and one more. Whether anything "
        "remains is a last bit, so the rounding is exact."
    )
    p.paragraph("the sizes of the scaled difference and of the sum, and the sign of their ratio")
    apart = add(p, "difference", Term(a), Term(b, negative=True)).node
    together = add(p, "sum", Term(a), Term(b)).node
    negative = p.apply(
        "negative",
        lambda d, s: bit(d, len(d)) ^ bit(s, len(s)) ^ (up < 0),
        [apart, together],
        (0, 1),
    )
    scaled = products(p, "difference", absolute(p, "difference_size", apart), [abs(up)])[abs(up)]
    denominator = absolute(p, "sum_size", together).shifted(down.bit_length() - 1)

    largest, limit = block.largest_quotient(electrode_word(step.source)), block.rounder.limit
    bits = max(largest.bit_length(), 1)
    clamps = limit is not None and block.rounder.overflow == "saturate" and bits > limit.width + 1
    if limit and clamps:
        bits = limit.width + 1
    quotient, inexact = _divide(p, resolve(p, "numerator", scaled), denominator, bits + clamps)
    p.paragraph("the sign again, 0 if the sum is 0, and the rounding")
    if clamps:
        quotient = p.apply(
            "clamped",
            lambda q: Mux(q[bits], (1 << bits) - 1, q[:bits]),
            [quotient],
            (0, (1 << bits) - 1),
        )

    empty = p.apply("sum_is_zero", lambda s: s == 0, [together], (0, 1), 2 * GATE_DELAY)
    top = 2 * min(largest, quotient.high) + 1
    size = p.apply(
        "size",
        lambda q, rest, zero: Mux(zero, 0, Cat(rest, q)),
        [quotient, inexact, empty],
        (0, top),
    )
    signed = negate_if(p, "quarters", size, negative)
    return {(pair, "position"): [convert(p, "y", signed, 2, block.rounder, result)]}


def _divide(p: Pipeline, numerator: Node, denominator: Node, bits: int) -> tuple[Node, Node]:
    """Restoring division: the quotient's lowest `bits` bits, and whether anything remains.

    If the quotient needs more bits, the top one comes out set, and the others mean nothing.
    """
    quotient, limit = constant(0, numerator), max(denominator.high, 1)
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
        quotient = p.apply(
            f"quotient{place}",
            lambda tried, q: Cat(~bit(tried, len(tried)), q),
            [trial, quotient],
            (0, 2 * quotient.high + 1),
        )
        if place:
            digit = numerator.view(lambda value, k=place: bit(value, k - 1), 0, 1)  # type: ignore[misc]
            partial = rest.above(digit)
    return quotient, p.apply("inexact", lambda r: r.any(), [rest], (0, 1), 2 * GATE_DELAY)
