"""The sum of each window."""

from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.window import reduce_windows, summation


def write(f: Function, block: WindowSum) -> None:
    fields = f.step.source.fields.items()
    reduce_windows(f, block, {k: summation(f, word, block.most_samples) for k, word in fields})
