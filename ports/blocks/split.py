"""This loop collects the samples of a result, and gives it when it is whole."""

from beamdsp.models.blocks.split import Split
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.function import Function


def write(f: Function, block: Split) -> None:
    count, size, place = block.count, f.step.result.channels, f.member("place", -1, 1 << 30)
    given = {field: f.source(field) for field in f.step.result.fields}
    kept = {field: f.member(field, x.low, x.high, size) for field, x in given.items()}
    f.start_count()
    with f.block("for (int t = 0; t < n; t++)"):
        with f.each_channel() as channel:
            for field, x in given.items():
                f.assign(
                    at(kept[field], f"{times(count, channel)} + {place}"), at(x, f.word_at("t"))
                )
        f.line(f"if (++{place} < {count}) continue;")
        with f.block(f"for (int i = 0; i < {size}; i++)"):
            for field, x in kept.items():
                f.put(field, f"{times(size, 'm')} + i", at(x, "i"))
        f.line(f"m++, {place} = 0;")
