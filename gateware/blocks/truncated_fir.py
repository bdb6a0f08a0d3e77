"""The FIR filter with truncated products. It is always transposed, with a product for each tap."""

from beamdsp.gateware.datapath.iteration import during, step_counter
from beamdsp.gateware.datapath.node import Lanes, Node, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import select
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.filters.transposed import chains, multiples_of
from beamdsp.models.blocks.truncated_fir import TruncatedFir
from beamdsp.models.proof.stream import Word


def build(
    p: Pipeline, block: TruncatedFir, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    limits = result.low, result.high
    with p.modulo(result.low << block.dropped, result.high << block.dropped):
        multiples = multiples_of(p, block, x, block.dropped)
    with p.modulo(*limits):
        return [y.narrowed(*limits) for y in chains(p, block, multiples, x[0])]


def build_in_turn(p: Pipeline, block: TruncatedFir, x: Node, result: Word, timing: Timing) -> Lanes:
    """Make all phases of an upsampler at once, and give them one after the other."""
    phases, lanes = build(p, block, [x], result, result, 0), timing.lanes
    beats, time = len(phases) // lanes, max(y.time for y in phases)
    beat = step_counter(p, x, time, range(beats), timing.clocks)
    clocks = (beats - 1) * timing.clocks + 1
    held = [during(p, f"phase{k}", y, beat, clocks) for k, y in enumerate(phases)]
    return [select(p, lane_name("y", k, lanes), held[k::lanes], beat) for k in range(lanes)]
