"""The square root, digit by digit: one subtract-and-choose for each bit.

    rest = 4 rest + the next two bits of x;  if rest >= 4 root + 1: subtract that, and the bit is 1

It makes one bit more than the output has. Whether anything remains is a last bit, so the
rounding is exact.
"""

from amaranth.hdl import Cat, Mux, Value

from beamdsp.gateware.datapath.arithmetic import Term, add
from beamdsp.gateware.datapath.node import Lanes, Node, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.rounding import bit, convert
from beamdsp.models.blocks.sqrt import Sqrt
from beamdsp.models.proof.signal import Word


def build(p: Pipeline, block: Sqrt, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.explain("Digit by digit. Whether anything remains is a last bit, so the rounding is exact.")
    outputs = []
    for lane, node in enumerate(x):
        with p.lane(lane, len(x)):
            quarters = _root(p, node, block.shift(word), block.largest_root(word))
            outputs.append(convert(p, "y", quarters, 2, block.rounder, result))
    return outputs


def _root(p: Pipeline, x: Node, shift: int, largest: int) -> Node:
    """The floor of the root of `x << shift`, with a lowest bit that says whether it is inexact."""
    if x.low < 0:
        p.paragraph("a negative input counts as zero")
        x = p.apply("positive", lambda v: Mux(v[-1], 0, v), [x], (0, x.high))
    square = x.shifted(shift)
    root = rest = constant(0, x)
    for place in reversed(range(max(largest.bit_length(), 1))):
        p.paragraph(f"bit {place} of the root")
        digits = _digits(p, square, place, zero=2 * place + 2 <= shift)
        partial = rest.above(digits)
        odd = root.view(lambda r: Cat(1, 0, r), 1, 4 * root.high + 1)
        trial = add(p, f"trial{place}", Term(partial), Term(odd, negative=True)).node
        most = min(2 * root.high + 1, largest >> place)
        rest = p.apply(
            f"rest{place}",
            lambda tried, kept: Mux(bit(tried, len(tried)), kept, tried),
            [trial, partial],
            (0, max(2 * most, 1)),
        )
        root = p.apply(
            f"root{place}", lambda t, r: Cat(~bit(t, len(t)), r), [trial, root], (0, most)
        )
    p.paragraph("the rounding")
    inexact = p.apply(
        "inexact",
        lambda r, whole: r.any() | whole[:-shift].any() if shift < 0 else r.any(),
        [rest, x if shift < 0 else rest],
        (0, 1),
        2 * GATE_DELAY,
    )
    return root.above(inexact)


def _digits(p: Pipeline, square: Node, place: int, *, zero: bool) -> Node:
    def pair(value: Value) -> Value:
        return Cat(bit(value, 2 * place), bit(value, 2 * place + 1))

    return (constant(0, square) if zero else square).view(pair, 0, 3)
