"""A rounding that follows no other block. The others are part of the function before them."""

from beamdsp.models.blocks.requantize import Requantize
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import requantize


def write(f: Function, block: Requantize, field: str) -> None:
    with f.block(f"for (int i = 0; i < {f.words}; i++)"):
        f.put(field, "i", requantize(f, f.step, field, at(f.source(field), "i")))
