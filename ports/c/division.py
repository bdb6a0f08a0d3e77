"""A division that is exact until its one rounding."""

from dataclasses import replace

from beamdsp.models.fixed.integers import Ranged
from beamdsp.models.proof.division import Division
from beamdsp.ports.c.code import Code
from beamdsp.ports.c.rounding import convert
from beamdsp.ports.c.values import Kind, Value, absolute


def quotient(
    f: Code, division: Division, numerator: Value, denominator: Value, ratio: int, result: Ranged
) -> Value:
    """`numerator / denominator` is no larger than `ratio`."""
    (up, down), largest = division.multipliers, division.largest(ratio)
    above, below = f.let("above", numerator * up), f.let("below", denominator * down)
    quarters = f.variable("quarters", 0, -2 * largest - 1, 2 * largest + 1)
    with f.block(f"if ({below.compare('!=', 0)})"):
        sizes = f.let("numerator", absolute(above)), f.let("denominator", absolute(below))
        halves, rest = _divide(f, *sizes, largest)
        f.line("/* One more bit says whether anything remains, which is all that rounding asks. */")
        size = f.let("size", halves * 2 + f.value(f"({rest.compare('!=', 0)})", 0, 1))
        signs = [f"({x.compare('<', 0)})" for x in (above, below) if x.low < 0]
        f.assign(quarters, (-size).where(" != ".join(signs), size) if signs else size)
    return convert(f, quarters, 2, division.rounder, result)


def _divide(f: Code, numerator: Value, denominator: Value, largest: int) -> tuple[Value, Value]:
    """The quotient, which is at most `largest`, and the remainder."""
    kind = Kind.holding(numerator.high, denominator.high)
    if kind < Kind.WIDE:
        above, below = numerator.to(kind.type), denominator.to(kind.type)
        whole = replace(above, text=f"{above} / {below}", type=kind.type, atom=False)
        rest = replace(whole, text=f"{above} % {below}")
        return f.let("halves", whole.within(0, largest)), rest
    bits = max(largest.bit_length(), 1)
    rest = f.variable("rest", numerator, 0, max(numerator.high, 1 << 64))
    part = f.variable("part", denominator << bits - 1, 0, max(denominator.high << bits, 1 << 64))
    halves = f.variable("halves", 0, 0, (1 << bits) - 1)
    with f.block(f"for (int k = 0; k < {bits}; k++)"):
        fits = f.let("fits", f.value(rest.compare(">=", part), 0, 1))
        f.assign(rest, (rest - part).where(fits.text, rest))
        f.assign(halves, halves * 2 + fits)
        f.assign(part, part >> 1)
    return halves.within(0, largest), rest
