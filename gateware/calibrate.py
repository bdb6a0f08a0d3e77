"""Calibration: one constant product and one adder, with the channel's own numbers."""

from ..models.calibrate import Calibrate
from ..models.signal import Word
from .arithmetic import Term, dot, resolve, total
from .pipeline import Lanes, Pipeline, lane_name


def calibrate(
    p: Pipeline, block: Calibrate, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    gain, offset = block.aligned(word, channel)
    outputs = []
    for lane, node in enumerate(x):
        name = lane_name("y", lane, len(x))
        terms = dot(p, lane_name("x", lane, len(x)), [node], [gain])
        if offset or not terms:
            terms.append(Term(p.constant(offset, node)))
        y = resolve(p, f"{name}_negated", total(p, name, terms))
        outputs.append(p.narrowed(y, result.low, result.high))
    return outputs
