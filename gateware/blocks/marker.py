"""A marker stays pending from lane to lane, until a sample is kept."""

from beamdsp.gateware.datapath.node import Lanes
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.marker import Marker
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Marker, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    return x
