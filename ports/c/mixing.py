"""The products of both mixers."""

from collections.abc import Callable

from beamdsp.models.blocks.waves import is_complex
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value


def mix(f: Function, wave: Callable[[bool], Value]) -> None:
    """For each channel of sample `t`. `wave` gives the negated sine, or the cosine."""
    x = {field: at(f.source(field), f.word_at("t")) for field in f.inputs}
    wanted = [field == "q" for field in f.step.result.fields]
    waves = {is_sine: wave(is_sine) for is_sine in ((False, True) if len(x) > 1 else wanted)}
    with f.each_channel():
        for field in f.step.result.fields:
            if not is_complex(f.step.source):
                y = next(iter(x.values())) * waves[field == "q"]
            elif field == "i":
                y = x["i"] * waves[False] - x["q"] * waves[True]
            else:
                y = x["i"] * waves[True] + x["q"] * waves[False]
            f.put(field, f.word_at("t"), y)
