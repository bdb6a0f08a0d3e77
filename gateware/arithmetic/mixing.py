"""The products of both mixers."""

import itertools
from collections.abc import Callable

from beamdsp.gateware.arithmetic.sums import Term, multiply, summed
from beamdsp.gateware.datapath.node import Bus, Node, registered
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.waves import is_complex


def mix(
    p: Pipeline, step: Step, bus: Bus, lane: int, wave: Callable[[bool], Node], into: Bus
) -> None:
    """Adds one lane of each result to `into`. `wave` gives the negated sine, or the cosine."""
    wanted = [False, True] if is_complex(step.source) else [f == "q" for f in step.result.fields]
    # Both waves come in one clock, so that no product waits for another outside its DSP block.
    waves = dict(zip(wanted, registered([*map(wave, wanted)]), strict=True))
    channels = list(dict.fromkeys(channel for channel, _ in bus))
    for channel, (field, word) in itertools.product(channels, step.result.fields.items()):
        is_q = field == "q"
        if is_complex(step.source):
            parts = [("i", waves[is_q], False), ("q", waves[not is_q], not is_q)]
        else:
            parts = [(next(iter(step.source.fields)), waves[is_q], False)]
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
