"""The products of both mixers."""

import itertools
from collections.abc import Callable
from functools import cache

from beamdsp.gateware.arithmetic.sums import Term, multiply, summed
from beamdsp.gateware.datapath.node import Bus, Node
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.waves import is_complex


def mix(
    p: Pipeline, step: Step, bus: Bus, lane: int, wave: Callable[[bool], Node], into: Bus
) -> None:
    """Adds one lane of each result to `into`. `wave` gives the negated sine, or the cosine."""
    wave = cache(wave)
    channels = list(dict.fromkeys(channel for channel, _ in bus))
    for channel, (field, word) in itertools.product(channels, step.result.fields.items()):
        is_q = field == "q"
        if is_complex(step.source):
            parts = [("i", wave(is_q), False), ("q", wave(not is_q), not is_q)]
        else:
            parts = [(next(iter(step.source.fields)), wave(is_q), False)]
        name = f"ch{channel}_{field}" if len(channels) > 1 else field
        p.paragraph(f"{name} is the input times the waves")
        terms = [
            Term(
                multiply(
                    p,
                    f"{name}_of_{part}" if len(parts) > 1 else name,
                    bus[channel, part][lane],
                    factor,
                ),
                0,
                negative,
            )
            for part, factor, negative in parts
        ]
        y = summed(p, name, terms, terms[0].node)
        into.setdefault((channel, field), []).append(y.narrowed(word.low, word.high))
