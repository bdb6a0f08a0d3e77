"""A matrix across the channels, from a table of weights."""

from beamdsp.models.blocks.matrix import Matrix
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.function import Function


def write(f: Function, block: Matrix) -> None:
    rows, weights = len(block.rows), f.table("weights", block.weights.codes)
    gain = max(sum(map(abs, row)) for row in block.rows)
    for field, word in f.step.source.fields.items():
        x = f.source(field)
        with f.block("for (int t = 0; t < n; t++)"), f.block(f"for (int r = 0; r < {rows}; r++)"):
            total = f.variable("sum", 0, -gain * word.peak, gain * word.peak)
            with f.each_channel() as channel:
                weight = at(weights, f"{times(f.channels, 'r')} + {channel}")
                f.accumulate(total, at(x, f.word_at("t")) * weight)
            f.put(field, f"{times(rows, 't')} + r", total)
