"""Limits for each channel, and their latches."""

from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Threshold) -> None:
    x, limits = f.source(next(iter(f.inputs))), block.limits(0)
    if block.latch:
        held, seen = f.member("held", 0, 1, f.channels), f.member("clears", 0, (1 << 32) - 1)
        with f.block(f"if ({seen} != s->clears)"), f.each_channel() as channel:
            f.assign(at(held, channel), 0)
        f.line(f"{seen} = s->clears;")
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:
        # A variable is wide enough for a limit that the samples cannot reach.
        sample = f.variable("sample", at(x, f.word_at("t")), min(x.low, -1), x.high)
        f.line(f"int flag = {at(held, channel) if block.latch else 0};")
        for k, (sign, first) in enumerate(limits):
            if block.tunable:
                limit = f.coefficient(first, f"{len(limits)} * {channel}")
            else:
                codes = [RegisterValues()[block.of_channel(c)[k]] for c in range(f.channels)]
                limit = at(f.table(f"limit{k}", codes), channel)
            f.line(f"flag |= {sample.compare('>' if sign > 0 else '<', limit)};")
        flag = f.value("flag", 0, 1, "int32_t")
        if block.latch:
            f.assign(at(held, channel), flag)
        f.put("flag", f.word_at("t"), flag)
