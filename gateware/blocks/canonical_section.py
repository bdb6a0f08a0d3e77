"""Direct form II: the loop of a section, and the zeros as taps on that loop's own registers."""

from beamdsp.gateware.arithmetic.sums import dot, summed
from beamdsp.gateware.blocks import fir, section
from beamdsp.gateware.datapath.node import Lanes, lane_name
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.models.proof.stream import Word


def build(
    p: Pipeline, block: CanonicalSection, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    taps, state = block.zeros.taps.codes, block.poles.prove_word(word)
    w = section.recursion(p, block.poles, x, word, state, past=len(taps) - 1)
    if len(w) == len(x):  # this schedule has no delay line to share
        with p.scope("zeros"):
            return fir.build(p, block.zeros, w, state, result, channel)
    p.paragraph("the zeros, on the loop's registers")
    outputs = []
    for lane in range(len(x)):
        name = lane_name("zeros", lane, len(x))
        y = summed(p, name, dot(p, name, w[lane : lane + len(taps)][::-1], taps), w[0])
        outputs.append(y.narrowed(result.low, result.high))
    return outputs


def needs(block: CanonicalSection, word: Word, lanes: int, room: int, options: Options) -> Needs:
    return section.needs(block.poles, word, lanes, room, options)
