"""Keeps some columns."""

from beamdsp.models.blocks.keep import Keep
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Process, Stream


def start(block: Keep, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    kept = block.columns(source)
    return lambda columns: [columns[k] for k in kept]
