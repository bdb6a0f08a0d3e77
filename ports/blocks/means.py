"""These loops divide sums by a length that is in a register."""

from dataclasses import replace

from amaranth.hdl import Value

from beamdsp.models.blocks.means import MovingMean, WindowMean, mean_division
from beamdsp.models.proof.stream import Word
from beamdsp.ports.c.code import at
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import clamped
from beamdsp.ports.c.window import Reduction, reduce_windows, summation


def write_of_windows(f: Function, block: WindowMean) -> None:
    length = f.member("length", -1, block.longest)

    def reduction(field: str, word: Word) -> Reduction:
        def finish(total: Value) -> Value:
            division, divisor = mean_division(word, block.rounder), length.within(1, block.longest)
            return quotient(f, division, total, divisor, word.peak, f.step.result.fields[field])

        return replace(summation(f, word, block.longest), finish=finish)

    reduce_windows(f, block, {k: reduction(k, w) for k, w in f.step.source.fields.items()}, length)


def write_moving(f: Function, block: MovingMean, field: str) -> None:
    """The sum is made again from the ring of samples whenever the length is new."""
    x, word, longest = f.source(field), f.step.source.fields[field], block.longest
    ring = f.member(f"{field}_ring", x.low, x.high, longest * f.channels)
    totals = f.member(f"{field}_total", x.low * longest, x.high * longest, f.channels)
    head, used = (f.member(f"{field}_{role}", -1, 1 << 30) for role in ("head", "length"))
    with f.scope():
        length = clamped(f, "length", f.coefficient(block.coefficients[0]), 1, longest)
        with f.block(f"if ({used} != {length})"), f.each_channel() as channel:
            total = f.variable("sum", 0, totals.low, totals.high)
            with f.block(f"for (int k = 1; k <= {length}; k++)"):
                f.accumulate(total, at(ring, f.word_at(f"(({head} + {longest} - k) % {longest})")))
            f.assign(at(totals, channel), total)
        f.line(f"{used} = {length};")
        with f.block("for (int t = 0; t < n; t++)"):
            f.line(f"const int32_t oldest = ({head} + {longest} - {length}) % {longest};")
            with f.each_channel() as channel:
                total, new = at(totals, channel), at(x, f.word_at("t"))
                f.assign(total, total - at(ring, f.word_at("oldest")) + new)
                f.assign(at(ring, f.word_at(head.text)), new)
                division, result = mean_division(word, block.rounder), f.step.result.fields[field]
                f.put(
                    field, f.word_at("t"), quotient(f, division, total, length, word.peak, result)
                )
            f.line(f"if (++{head} == {longest}) {head} = 0;")
