"""A matrix on interleaved channels adds up each row over the beats of a sample.

x ─► * ─► + ─► accumulator ─► y          one for each row
     ▲
the row's weight in this beat
"""

import itertools

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.sums import Term, dot, summed
from beamdsp.gateware.datapath.node import Bus, Node, lane_name, nodes_of, registered, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import look_up
from beamdsp.gateware.datapath.timing import TimedStep
from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Matrix, timed: TimedStep, bus: Bus) -> Bus:
    p.explain("Each row has an accumulator, which starts again with each sample.")
    like, result = registered(nodes_of(bus))[0], Bus()
    beat = p.node(p.beat(like, like.time).number, 0, p.frames.beats - 1, like.time, like.valid)
    is_first = p.apply("is_first", lambda number: number == 0, [beat], (0, 1))
    columns = [*zip(*timed.given.channels_in(block.channels), strict=True)]
    fields, lanes = dict.fromkeys(field for _, field in bus), range(len(next(iter(bus.values()))))
    totals = []
    for number, row in enumerate(block.rows):
        p.paragraph(f"row {number}")
        weights = [
            _weight(p, f"w{number}_{slot}", [row[channel] for channel in channels], beat)
            for slot, channels in enumerate(columns)
        ]
        for field, lane in itertools.product(fields, lanes):
            name = lane_name(f"y{number}" + f"_{field}" * (len(fields) > 1), lane, len(lanes))
            word, x = (
                timed.step.result.fields[field],
                [bus[k, field][lane] for k in range(len(columns))],
            )
            with p.modulo(word.low, word.high):
                part = summed(p, f"{name}_part", dot(p, name, x, weights), like)
            totals.append(((number, field), _accumulated(p, name, part, is_first, word)))

    time = max(total.time for _, total in totals)
    done = p.state("done", 1)
    p.m.d.sync += done.eq(p.ends_sample(like, time - 1))
    valid = p.strobe(done, time)
    for key, total in totals:
        result.setdefault(key, []).append(total.restrobed(valid))
    return result


def _weight(p: Pipeline, name: str, each_beat: list[int], beat: Node) -> int | Term:
    return each_beat[0] if len(set(each_beat)) == 1 else Term(look_up(p, name, each_beat, beat))


def _accumulated(p: Pipeline, name: str, part: Node, is_first: Node, word: Word) -> Node:
    total = p.register(name, shape_of(word.low, word.high))
    time, _ = p.start_time([part, is_first], adder_delay(len(total)) + GATE_DELAY)
    p.on_beat(part, time, total.eq(p.at(part, time) + Mux(p.at(is_first, time), 0, total)))
    return p.node(total, word.low, word.high, time + 1, part.valid)
