"""Position from two electrodes, by a division that is exact until its rounding."""

from dataclasses import replace

from beamdsp.models.blocks.electrodes import electrode_word
from beamdsp.models.blocks.ratio import Ratio
from beamdsp.ports.blocks.difference import each_pair, electrodes
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import convert
from beamdsp.ports.c.values import Kind, Value, absolute


def write(f: Function, block: Ratio) -> None:
    (a, b), (up, down) = electrodes(f), block.multipliers
    largest = block.largest_quotient(electrode_word(f.step.source))
    with f.block(each_pair(f)):
        above, below = f.let("above", (a - b) * up), f.let("below", (a + b) * down)
        quarters = f.variable("quarters", 0, -2 * largest - 1, 2 * largest + 1)
        with f.block(f"if ({below.compare('!=', 0)})"):
            sizes = f.let("numerator", absolute(above)), f.let("denominator", absolute(below))
            halves, rest = _divide(f, *sizes, largest)
            f.line(
                "/* One more bit says whether anything remains, which is all that rounding asks. */"
            )
            size = f.let("size", halves * 2 + f.value(f"({rest.compare('!=', 0)})", 0, 1))
            opposed = f"({above.compare('<', 0)}) != ({below.compare('<', 0)})"
            f.assign(quarters, (-size).where(opposed, size))
        f.put(
            "position", "i", convert(f, quarters, 2, block.rounder, f.step.result.words[0], block)
        )


def _divide(f: Function, numerator: Value, denominator: Value, largest: int) -> tuple[Value, Value]:
    """The quotient, which is at most `largest`, and the remainder."""
    kind = Kind.holding(numerator.high, denominator.high)
    if kind < Kind.WIDE:
        above, below = numerator.to(kind.type), denominator.to(kind.type)
        quotient = replace(above, text=f"{above} / {below}", type=kind.type, atom=False)
        rest = replace(quotient, text=f"{above} % {below}")
        return f.let("halves", quotient.within(0, largest)), rest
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
