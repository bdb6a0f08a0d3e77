"""A threshold's comparisons are an expression. A second loop latches their flags."""

from beamdsp.models.blocks.threshold import Threshold
from beamdsp.ports.blocks import expression
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Threshold) -> None:
    expression.write(f, block)
    if not block.latch:
        return
    held, seen = f.member("held", 0, 1, f.channels), f.member("clears", 0, (1 << 32) - 1)
    with f.block(f"if ({seen} != s->clears)"), f.each_channel() as channel:
        f.assign(at(held, channel), 0)
    f.line(f"{seen} = s->clears;")
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:
        flag = at(f.result("flag"), f.word_at("t"))
        f.line(f"{at(held, channel)} |= {flag};")
        f.assign(flag, at(held, channel))
