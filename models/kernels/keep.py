"""Keeps some columns."""

from beamdsp.models.blocks.keep import Keep
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.proof.signal import Process, Signal


def start(block: Keep, source: Signal, result: Signal, panel: Panel) -> Process:
    kept = block.columns(source)
    return lambda columns: [columns[k] for k in kept]
