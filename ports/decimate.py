"""Decimation: the loop steps from one kept sample to the next."""

from ..models.decimate import Decimate
from .code import at
from .function import Function


def decimate(f: Function, block: Decimate, field: str) -> None:
    x, skip = f.source(field), f.member(f"{field}_skip", -1, 1 << 30)
    f.start_count()
    with f.block(f"for (; {skip} < n; {skip} += {block.factor}, m++)"), f.each_channel():
        f.put(field, f.word_at("m"), at(x, f.word_at(skip.text)))
    f.line(f"{skip} -= n;")
