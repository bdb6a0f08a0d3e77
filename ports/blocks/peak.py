"""The largest sample of each window."""

from collections.abc import Callable

from beamdsp.models.blocks.peak import Peak
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value
from beamdsp.ports.c.window import Reduction, reduce_windows


def write(f: Function, block: Peak) -> None:
    def absorb(x: Value, total: Callable[[str], Value], first: str, stop: str) -> None:
        with f.each_channel(scoped=True) as channel:
            largest = f.variable("largest", total(channel), x.low, x.high)
            with f.block(f"for (int t = {first}; t < {stop}; t++)"):
                sample = at(x, f.word_at("t"))
                f.assign(largest, sample.where(sample.compare(">", largest), largest))
            f.assign(total(channel), largest)

    fields = f.step.source.fields
    reduce_windows(
        f, block, {k: Reduction(w.low, w.high, w.low, absorb) for k, w in fields.items()}
    )
