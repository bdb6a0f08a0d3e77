"""The sum of each window."""

from collections.abc import Callable

from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value
from beamdsp.ports.c.window import Reduction, reduce_windows


def write(f: Function, block: WindowSum) -> None:
    def absorb(x: Value, total: Callable[[str], Value], first: str, stop: str) -> None:
        with f.each_channel(scoped=True) as channel:
            running = f.variable("sum", total(channel), total(channel).low, total(channel).high)
            with f.block(f"for (int t = {first}; t < {stop}; t++)"):
                f.accumulate(running, at(x, f.word_at("t")))
            f.assign(total(channel), running)

    length, fields = block.most_samples, f.step.source.fields.items()
    sums = {k: Reduction(length * word.low, length * word.high, 0, absorb) for k, word in fields}
    reduce_windows(f, block, sums)
