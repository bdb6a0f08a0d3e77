"""These loops number the samples, and keep the last of each window."""

from collections.abc import Callable

from amaranth.hdl import Value

from beamdsp.models.blocks.following import TIME, TIME_FORMAT, Count, Last
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.window import Reduction, reduce_windows


def write_count(f: Function, block: Count) -> None:
    seen = f.member("seen", 0, TIME_FORMAT.max_code)
    with f.block("for (int t = 0; t < n; t++)"):
        f.put(TIME, "t", seen)
        f.assign(seen, (seen + 1).low_bits(TIME_FORMAT.width))


def write_last(f: Function, block: Last) -> None:
    def absorb(x: Value, total: Callable[[str], Value], first: str, stop: str) -> None:
        with f.block(f"if ({stop} > {first})"), f.each_channel() as channel:
            f.assign(total(channel), at(x, f.word_at(f"({stop} - 1)")))

    fields = f.step.source.fields.items()
    reduce_windows(f, block, {k: Reduction(word.low, word.high, 0, absorb) for k, word in fields})
