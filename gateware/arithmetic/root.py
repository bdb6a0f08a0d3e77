"""The square root, digit by digit: one subtraction for each bit.

    rest = 4 rest + the next two bits of x;  if rest >= 4 root + 1: subtract that, and the bit is 1

It makes one bit more than the output has. Whether anything remains is a last bit, so the
rounding is exact.
"""

from amaranth.hdl import Cat, Mux, Value

from beamdsp.gateware.arithmetic.division import restored, sign_of, subtract_if_possible, with_digit
from beamdsp.gateware.arithmetic.rounding import convert
from beamdsp.gateware.arithmetic.sums import inverted_if
from beamdsp.gateware.datapath.iteration import Iteration, Nodes
from beamdsp.gateware.datapath.node import Node, bits_of, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.models.expression import Root


def square_root(p: Pipeline, x: Node, root: Root) -> Node:
    p.explain("Digit by digit. Whether anything remains is a last bit, so the rounding is exact.")
    return convert(p, "y", _root(p, x, root.shift, root.largest), 2, root.rounder, root)


def _root(p: Pipeline, x: Node, shift: int, largest: int) -> Node:
    """The floor of the root of `x << shift`, with a lowest bit that says whether it is inexact."""
    if x.low < 0:
        p.paragraph("a negative input counts as zero")
        x = p.apply("positive", lambda v: Mux(v[-1], 0, v), [x], (0, max(x.high, 0)))
    square, bits, zero = x.shifted(shift), max(largest.bit_length(), 1), constant(0, x)
    lowest = min(max(shift, 0) // 2 * 2, 2 * bits - 2)  # the bits below are zero
    given = {"waiting": bits_of(square, lowest, 2 * bits - lowest), "root": zero, "rest": zero}

    def step(p: Pipeline, now: Nodes, _: Node) -> Nodes:
        waiting = now["waiting"]
        digits = bits_of(waiting, waiting.width - 2, 2)
        odd = now["root"].view(lambda r: Cat(1, 0, r), 1, 4 * largest + 1)
        rest, digit = subtract_if_possible(p, now["rest"].above(digits), odd, max(2 * largest, 1))
        return {"waiting": waiting.shifted(2), "root": now["root"].above(digit), "rest": rest}

    limits = {"waiting": (0, given["waiting"].high), "root": (0, largest), "rest": (0, 2 * largest)}
    serial = Iteration(bits, limits, step)
    if units := serial.units(p, given):
        p.explain("Samples are far apart, so one subtractor makes several bits, one at a time.")
        last = serial.build(p, given, units)
        root, rest = last["root"], last["rest"]
    else:
        root, rest = _unrolled(p, square, bits, shift, largest)
    p.paragraph("the rounding")
    words = [rest, bits_of(x, 0, -shift)] if shift < 0 else [rest]
    return root.above(p.apply("inexact", lambda *w: Cat(w).any(), words, (0, 1), 2 * GATE_DELAY))


def _unrolled(p: Pipeline, square: Node, bits: int, shift: int, largest: int) -> tuple[Node, Node]:
    """A rest that went negative is not restored: the next step adds 4 root + 3 instead."""
    root = rest = constant(0, square)
    for place in reversed(range(bits)):
        p.paragraph(f"bit {place} of the root")
        known = rest.above(bits_of(square, 2 * place, 2))
        known = rest.shifted(2) if 2 * place + 2 <= shift else known
        most = min(2 * root.high + 1, largest >> place)
        rest = p.apply(
            f"rest{place}",
            lambda r, digits, negative: r + Cat(1, 1, _signed(digits, negative)).as_signed(),
            [known, root, sign_of(rest)],
            (-2 * most - 1, 2 * most),
            adder_delay(root.width + 3) + GATE_DELAY,
        )
        root = with_digit(p, f"root{place}", root if root.high else None, rest).narrowed(0, most)
    p.paragraph("the last rest, restored")
    return root, restored(p, rest, root.view(lambda r: Cat(1, r), 1, 2 * root.high + 1))


def _signed(root: Value, adds: Value) -> Value:
    """With two ones below it, this is 4 root + 3, or else -(4 root + 1)."""
    return ~inverted_if(root, adds)
