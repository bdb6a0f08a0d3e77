"""The moving sum, over a ring of the last samples."""

from beamdsp.models.blocks.moving_sum import MovingSum
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: MovingSum, field: str) -> None:
    x = f.source(field)
    ring = f.member(f"{field}_ring", x.low, x.high, block.length * f.channels)
    totals = f.member(f"{field}_total", x.low * block.length, x.high * block.length, f.channels)
    oldest = f.member(f"{field}_oldest", -1, 1 << 30)
    with f.block("for (int t = 0; t < n; t++)"):
        with f.each_channel() as channel:
            total, new = at(totals, channel), at(x, f.word_at("t"))
            old = at(ring, f.word_at(oldest.text))
            f.assign(total, total - old + new)
            f.assign(old, new)
            f.put(field, f.word_at("t"), total)
        f.line(f"if (++{oldest} == {block.length}) {oldest} = 0;")
