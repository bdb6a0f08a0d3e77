"""The section in delta form. The channels are the inner loop, so that their steps overlap."""

import operator
from functools import reduce

from beamdsp.models.blocks.delta import Delta
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value, weighted_sum


def write(f: Function, block: Delta, field: str) -> None:
    word, x = f.step.source.fields[field], f.source(field)
    ranges = block.inner_ranges(word)
    members = [
        f.member(f"{field}_{name}", low, high, f.channels)
        for name, (low, high) in zip(block.names, block.sum_ranges(word), strict=True)
    ]
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:
        sums = [at(member, channel) for member in members]

        def read(k: int) -> Value:
            return f.let(block.names[k], _moved(sums[k], block.read_shifts[k]))

        def integrate(k: int, value: Value) -> None:
            total = sums[k] + _moved(value * block.steps[k].codes[0], block.step_shifts[k])
            f.assign(sums[k], total.within(sums[k].low, sums[k].high))

        high = at(x, f.word_at("t")) << block.fraction_bits - word.fraction_bits
        words = [read(0)]
        if len(sums) == 2:
            integrate(1, words[0])
            words.append(read(1))
        high = f.let("high", reduce(operator.sub, words, high).within(*ranges[0]))
        integrate(0, high)
        if len(sums) == 1 and block.aligned_weights[1]:
            words = [read(0)]
        pairs = zip([high, *words], block.aligned_weights, strict=True)
        f.put(field, f.word_at("t"), weighted_sum(list(pairs), x))


def _moved(x: Value, down: int) -> Value:
    return x >> down if down > 0 else x << -down
