"""A reduction is a tree across the channels of a beat, and an accumulator over a sample's beats."""

from functools import partial

from amaranth.hdl import Mux

from beamdsp.gateware.datapath.node import Bus, lane_name, nodes_of, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import TimedStep
from beamdsp.gateware.filters.window import Reduction, addition, extreme, tree
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.reduce import Reduce
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Reduce, step: Step, bus: Bus) -> Bus:
    result = Bus()
    for field, how, given in block.results:
        p.paragraph(f"{field} is the {how} of {given}")
        lanes = [*zip(*(own for key, own in bus.items() if key[1] == given), strict=True)]
        joining = _joining(how, step.result.fields[field])
        result[0, field] = [
            tree(p, lane_name(field, lane, len(lanes)) + "_part", nodes, joining)
            for lane, nodes in enumerate(lanes)
        ]
    return result


def build_over_beats(p: Pipeline, block: Reduce, timed: TimedStep, bus: Bus) -> Bus:
    parts = build(p, block, timed.step, bus)
    p.paragraph("each accumulator starts again with a sample's first beat")
    like = registered(nodes_of(parts))[0]
    time, fresh, done = like.time, p.state("fresh", 1, 1), p.state("done", 1)
    ends = p.ends_sample(like, time)
    p.on_beat(like, time, fresh.eq(ends))
    p.m.d.sync += done.eq(ends)
    valid, result = p.strobe(done, time + 1), Bus()
    for field, how, _ in block.results:
        word, lanes = timed.step.result.fields[field], parts[0, field]
        for lane, part in enumerate(lanes):
            so_far = p.register(lane_name(field, lane, len(lanes)), shape_of(word.low, word.high))
            new = p.at(part, time)
            p.on_beat(like, time, so_far.eq(Mux(fresh, new, _joining(how, word).join(so_far, new))))
            result.setdefault((0, field), []).append(
                p.node(so_far, word.low, word.high, time + 1, valid)
            )
    return result


def _joining(how: str, word: Word) -> Reduction:
    return (addition if how == "total" else partial(extreme, is_largest=how == "largest"))(
        word.low, word.high
    )
