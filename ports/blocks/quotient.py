"""The first half of the channels over the second half."""

from beamdsp.models.blocks.quotient import Quotient
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.function import Function


def write(f: Function, block: Quotient) -> None:
    half = f.channels // 2
    for field, word in f.step.source.fields.items():
        x = f.source(field)
        with f.block("for (int t = 0; t < n; t++)"), f.block(f"for (int c = 0; c < {half}; c++)"):
            a, b = at(x, f.word_at("t")), at(x, f"{f.word_at('t')} + {half}")
            y = quotient(f, block.division, a, b, word.peak, f.step.result.fields[field])
            f.put(field, f"{times(half, 't')} + c", y)
