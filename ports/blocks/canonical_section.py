"""Direct form II: the zeros read the line that holds the results of the poles."""

from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.ports.blocks.fir import convolve
from beamdsp.ports.blocks.section import recurse
from beamdsp.ports.c.function import Function


def write(f: Function, block: CanonicalSection, field: str) -> None:
    state = block.poles.prove_word(f.step.source.fields[field])
    w = recurse(f, block.poles, field, state, len(block.zeros.taps.codes) - 1)
    with f.block(""):
        convolve(f, block.zeros, w, field)
