"""A delay is a ring of the last samples."""

from beamdsp.models.blocks.delay import Delay
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Delay, field: str) -> None:
    x, length = f.source(field), block.samples + 1
    ring = f.member(f"{field}_ring", x.low, x.high, length * f.channels)
    newest = f.member(f"{field}_newest", -1, 1 << 30)
    with f.block("for (int t = 0; t < n; t++)"):
        f.line(f"const int oldest = {newest} == {block.samples} ? 0 : (int){newest} + 1;")
        with f.each_channel():
            f.assign(at(ring, f.word_at(newest.text)), at(x, f.word_at("t")))
            f.put(field, f.word_at("t"), at(ring, f.word_at("oldest")))
        f.line(f"{newest} = oldest;")
