"""This loop reduces the channels of each sample."""

from beamdsp.models.blocks.reduce import Reduce
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.function import Function


def write(f: Function, block: Reduce) -> None:
    with f.block("for (int t = 0; t < n; t++)"):
        for field, how, given in block.results:
            x, word = f.source(given), f.step.result.fields[field]
            so_far = f.variable(how, at(x, times(f.channels, "t")), word.low, word.high)
            with f.block(f"for (int c = 1; c < {f.channels}; c++)"):
                new = at(x, f.word_at("t"))
                if how == "total":
                    f.accumulate(so_far, new)
                else:
                    is_better = new.compare(">" if how == "largest" else "<", so_far)
                    f.assign(so_far, new.where(is_better, so_far))
            f.put(field, "t", so_far)
