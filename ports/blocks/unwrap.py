"""This loop counts the turns of a phase, and adds them to it."""

from beamdsp.models.blocks.unwrap import Unwrap, half_turn
from beamdsp.ports.c.code import at, earlier
from beamdsp.ports.c.function import Function


def write(f: Function, block: Unwrap, field: str) -> None:
    x, half, most = f.source(field, 1), half_turn(f.step.source.fields[field]), block.turns
    counts = f.member(f"{field}_turns", -most, most, f.channels)
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:
        count, phase = at(counts, channel), at(x, f.word_at("t"))
        step = phase - at(x, earlier(f.word_at("t"), f.channels))
        if step.low < -half:
            f.line(f"if ({step.compare('<', -half)} && {count} < {most}) {count}++;")
        if step.high > half:
            f.line(f"if ({step.compare('>', half)} && {count} > {-most}) {count}--;")
        f.put(field, f.word_at("t"), phase + (count << half.bit_length()))
