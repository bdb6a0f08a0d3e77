"""Decimation: the loop steps from one kept sample to the next."""

from beamdsp.models.blocks.decimate import Decimate
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Decimate, field: str) -> None:
    x, skip = f.source(field), f.member(f"{field}_skip", -1, 1 << 30)
    if block.offset:
        f.unit.initial.append(f"{skip} = {block.offset};")
    f.start_count()
    with f.block(f"for (; {skip} < n; {skip} += {block.factor}, m++)"), f.each_channel():
        f.put(field, f.word_at("m"), at(x, f.word_at(skip.text)))
    f.line(f"{skip} -= n;")
