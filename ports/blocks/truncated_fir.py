"""The FIR filter with truncated products. A long one loops over a table of its taps."""

from collections.abc import Sequence

from beamdsp.models.blocks.truncated_fir import TruncatedFir
from beamdsp.ports.c.code import at, earlier
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value

_LONGEST_WRITTEN_OUT = 32


def write(f: Function, block: TruncatedFir, field: str) -> None:
    x, factor = f.source(field, max(map(len, block.phases)) - 1), block.upsample
    if factor > 1:
        f.count = f"{factor} * n"
    for phase, taps in enumerate(block.phases):
        with f.block("for (int t = 0; t < n; t++)"), f.each_channel():
            if sum(map(bool, taps)) > _LONGEST_WRITTEN_OUT:
                total = _looped(f, f"{field}_phase{phase}", x, taps, block.dropped)
            else:
                total = _written_out(f, x, taps, block.dropped)
            f.put(field, f.word_at(f"({factor} * t + {phase})" if factor > 1 else "t"), total)


def _written_out(f: Function, x: Value, taps: Sequence[int], dropped: int) -> Value:
    total = None
    for age, tap in enumerate(taps):
        if tap:
            product = at(x, earlier(f.word_at("t"), age * f.channels)) * abs(tap) >> dropped
            if total is None:
                total = -product if tap < 0 else product
            else:
                total = total - product if tap < 0 else total + product
    return total or x.constant(0)


def _looped(f: Function, role: str, x: Value, taps: Sequence[int], dropped: int) -> Value:
    """A product with a negative tap is rounded up, which is the same as its magnitude down."""
    table = f.table(role, taps[::-1])
    biases = f.table(f"{role}_biases", [(1 << dropped) - 1 if h < 0 else 0 for h in taps[::-1]])
    most = (max(-x.low, x.high) * sum(map(abs, taps)) >> dropped) + len(taps)
    total = f.variable("sum", 0, -most, most)
    oldest = earlier(f.word_at("t"), (len(taps) - 1) * f.channels)
    with f.block(f"for (int k = 0; k < {len(taps)}; k++)"):
        sample = at(x, f"{oldest} + {f.channels} * k")
        f.accumulate(total, sample * at(table, "k") + at(biases, "k") >> dropped)
    return total
