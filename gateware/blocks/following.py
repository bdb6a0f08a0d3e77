"""This logic numbers the samples, and keeps the last of each window."""

from amaranth.hdl import Mux, Value

from beamdsp.gateware.arithmetic.rounding import bit
from beamdsp.gateware.datapath.node import (
    Bus,
    bits_of,
    constant,
    lane_name,
    nodes_of,
    registered,
    shape_of,
    tags,
)
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import Reduction
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.following import TIME, TIME_FORMAT, Count, Last


def build_count(p: Pipeline, block: Count, step: Step, bus: Bus) -> Bus:
    x = registered(nodes_of(bus))
    p.paragraph("each lane counts its own samples")
    counters = [p.state(lane_name(TIME, k, len(x)), TIME_FORMAT.width, k) for k in range(len(x))]
    p.on_beat(x[0], x[0].time, *(count.eq(count + len(x)) for count in counters))
    nodes = (p.node(count, 0, TIME_FORMAT.max_code, x[0].time, x[0].valid) for count in counters)
    return {(0, TIME): [node.delayed(x[0].time + 1) for node in nodes]}


def build_last(p: Pipeline, block: Last, step: Step, bus: Bus) -> Bus:
    """Each word gets a bit on top, to tell it from the zero of a lane outside the window."""
    (reduce, bus), result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        word = step.result.fields[key[1]]
        width = shape_of(word.low, word.high).width
        how = _later((2 << width) - 1)
        with p.scope(tag):
            marked = [constant(1, x).above(bits_of(x, 0, width)) for x in bus[key]]
            result[key] = [
                y.view(lambda value: value, word.low, word.high) for y in reduce(marked, how)
            ]
    return result


def _later(most: int) -> Reduction:
    def join(a: Value, b: Value) -> Value:
        return Mux(bit(b, most.bit_length() - 1), b, a)

    return Reduction(join, lambda a, b: (0, most), lambda _: GATE_DELAY, 0, (0, most))
