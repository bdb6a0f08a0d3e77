"""A product of two signals without a DSP block, for a clock that the blocks cannot reach.

    y ─► digits from -1 to 2 ─┐
    x ────────────────────────┴─► one row for each digit ─► adder tree ─► x y

Each bit of a row depends on two bits of x and on the two of its digit, so it is one LUT. A negative
row is only inverted, and one more word has the ones that complete those negations.
"""

from typing import NamedTuple

from amaranth.hdl import Cat, Const, Value

from beamdsp.gateware.datapath.node import Node, bits_of, registered
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import choose


class _Digit(NamedTuple):
    """A digit is its code less `excess`."""

    code: Node
    excess: int

    @property
    def values(self) -> range:
        return range(self.code.low - self.excess, self.code.high - self.excess + 1)


def partial_products(p: Pipeline, name: str, x: Node, y: Node) -> list[tuple[Node, int]]:
    """Give words and their shifts, which add up to x y. The lowest comes first."""
    if x.width < y.width:
        x, y = y, x
    digits = _digits(p, name, y)
    rows = [(_row(p, f"{name}_row{k}", x, digit), 2 * k) for k, digit in enumerate(digits)]
    if signed := [digit for digit in digits if digit.values[0] < 0]:
        rows.insert(0, (_negations(p, f"{name}_negations", signed), 0))
    return rows


def _digits(p: Pipeline, name: str, y: Node) -> list[_Digit]:
    """Give y in base 4, the lowest digit first. Only the top one can be -2."""
    count = (y.width - (y.low < 0)) // 2
    if ones := (4**count - 1) // 3:
        bounds = y.low + ones, y.high + ones
        y = p.apply(f"{name}_digits", lambda v: v + ones, [y], bounds, adder_delay(y.width))
    (y,) = registered([y])  # each of its bits goes to a whole row
    lower = [_Digit(bits_of(y, 2 * k, 2), 1) for k in range(count)]
    return [*lower, _Digit(y.shifted(-2 * count), 0)]


def _negations(p: Pipeline, name: str, digits: list[_Digit]) -> Node:
    """Give the word that has a one in the place of each negative digit."""

    def logic(*codes: Value) -> Value:
        pairs = zip(digits, codes, strict=True)
        flags = [code == 0 if digit.excess else code[-1] for digit, code in pairs]
        return Cat(Cat(flag, Const(0, 1)) for flag in flags)

    return p.apply(name, logic, [digit.code for digit in digits], (0, (4 ** len(digits) - 1) // 3))


def _row(p: Pipeline, name: str, x: Node, digit: _Digit) -> Node:
    """Give x times `digit`, less one if the digit is negative."""
    ends = [end * factor - (factor < 0) for end in (x.low, x.high) for factor in digit.values]

    def logic(value: Value, code: Value) -> Value:
        once = value if value.shape().signed else Cat(value, Const(0, 1)).as_signed()
        sizes = [Const(0, 1), once, once.shift_left(1)]
        rows = {f + digit.excess: ~sizes[-f] if f < 0 else sizes[f] for f in digit.values}
        return choose({key % (1 << len(code)): row for key, row in rows.items()}, code)

    return p.apply(name, logic, [x, digit.code], (min(ends), max(ends)))
