"""Direct form II, as its two halves."""

from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels import fir, section
from beamdsp.models.proof.stream import Running, Word


def start(
    block: CanonicalSection, word: Word, result: Word, channel: int, in_force: RegisterValues
) -> Running:
    w = block.poles.prove_word(word)
    recurse = section.start(block.poles, word, w, channel, in_force)
    combine = fir.start(block.zeros, w, result, channel, in_force)
    return lambda x: combine(recurse(x))
