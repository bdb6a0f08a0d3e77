"""Position from two electrodes: a subtractor, or a pipelined divider.

    a - b ─► |.| ─► scale ─► ┐
                             ├─► one subtract-and-choose for each bit ─► sign ─► round ─► y
    a + b ─► |.| ──────────► ┘

The divider makes only the bits that the output can hold, and one more for rounding. Whether
anything remains is a last bit, so the rounding is exact.
"""

from amaranth.hdl import Cat, Mux

from ..models.block import Step
from ..models.position import Difference, Ratio, electrode_field, electrode_word
from .arithmetic import Term, add, products, resolve, shifted
from .bus import Bus
from .pipeline import GATE_DELAY, Lanes, Node, Pipeline, adder_delay, lane_name
from .requantize import bit, convert


def _electrodes(step: Step, bus: Bus) -> tuple[int, Lanes, Lanes]:
    field, first = electrode_field(step.source), min(channel for channel, _ in bus)
    return first // 2, bus[first, field], bus[first + 1, field]


def difference(p: Pipeline, block: Difference, step: Step, bus: Bus) -> Bus:
    pair, a, b = _electrodes(step, bus)
    lanes = [
        add(p, lane_name("y", lane, len(a)), Term(a[lane]), Term(b[lane], negative=True)).node
        for lane in range(len(a))
    ]
    return {(pair, "position"): lanes}


def ratio(p: Pipeline, block: Ratio, step: Step, bus: Bus) -> Bus:
    pair, (a,), (b,) = _electrodes(step, bus)
    result, (up, down) = step.result.fields["position"], block.factors
    if not up:
        return {(pair, "position"): [p.constant(0, a)]}
    apart = add(p, "difference", Term(a), Term(b, negative=True)).node
    together = add(p, "sum", Term(a), Term(b)).node
    negative = p.apply(
        "negative",
        lambda d, s: bit(d, len(d)) ^ bit(s, len(s)) ^ (up < 0),
        [apart, together],
        (0, 1),
    )
    scaled = products(p, "difference", absolute(p, "difference_size", apart), [abs(up)])[abs(up)]
    denominator = shifted(p, absolute(p, "sum_size", together), down.bit_length() - 1)

    largest, limit = block.largest_quotient(electrode_word(step.source)), block.rounder.limit
    bits = max(largest.bit_length(), 1)
    clamps = limit is not None and block.rounder.overflow == "saturate" and bits > limit.width + 1
    if limit and clamps:
        bits = limit.width + 1
    quotient, inexact = _divide(p, resolve(p, "numerator", scaled), denominator, bits + clamps)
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


def absolute(p: Pipeline, name: str, x: Node) -> Node:
    if x.low >= 0:
        return x
    size = negate_if(p, name, x, p.view(lambda value: value[-1], x, 0, 1))
    return p.narrowed(size, 0, max(-x.low, x.high))


def negate_if(p: Pipeline, name: str, x: Node, negative: Node) -> Node:
    peak = max(-x.low, x.high)
    delay = adder_delay(x.width) + GATE_DELAY
    return p.apply(name, lambda v, flip: Mux(flip, -v, v), [x, negative], (-peak, peak), delay)


def _divide(p: Pipeline, numerator: Node, denominator: Node, bits: int) -> tuple[Node, Node]:
    """Restoring division: the quotient's lowest `bits` bits, and whether anything remains.

    If the quotient needs more bits, the top one comes out set, and the others mean nothing.
    """
    quotient, limit = p.constant(0, numerator), max(denominator.high, 1)
    partial = shifted(p, numerator, 1 - bits)
    for place in range(bits - 1, -1, -1):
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
            digit = p.view(lambda value, k=place: bit(value, k - 1), numerator, 0, 1)  # type: ignore[misc]
            partial = p.join(rest, digit)
    return quotient, p.apply("inexact", lambda r: r.any(), [rest], (0, 1), 2 * GATE_DELAY)
