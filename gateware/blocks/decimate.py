"""Decimation: a counter marks the samples to keep as valid."""

from beamdsp.gateware.datapath.node import Lanes
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.streams.decimation import keep_every
from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Decimate, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.paragraph(f"keep one sample in {block.factor}")
    return keep_every(p, x, block.factor, block.offset)
