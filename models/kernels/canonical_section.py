"""Direct form II, as its two halves."""

from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.kernels import fir, section
from beamdsp.models.proof.signal import Running, Word


def start(block: CanonicalSection, word: Word, result: Word, channel: int, panel: Panel) -> Running:
    w = block.poles.prove_word(word)
    recurse = section.start(block.poles, word, w, channel, panel)
    combine = fir.start(block.zeros, w, result, channel, panel)
    return lambda x: combine(recurse(x))
