"""Unwrapping counts the turns, and adds them to the phase.

On lanes, only one sum is in the feedback. What the lanes up to each do to the count is worked out
ahead: they add a number, and hold the result between a lowest and a highest count.
"""

from amaranth.hdl import Mux, Value

from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, registered, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.filters.delays import comb
from beamdsp.models.blocks.unwrap import Unwrap, half_turn
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Unwrap, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    p.paragraph("a step of more than half a turn changes the count")
    half, most, changes = half_turn(word), block.turns, Lanes()
    for lane, step in enumerate(comb(p, "step", x, 1)):
        name, delay = lane_name("change", lane, len(x)), adder_delay(step.width) + GATE_DELAY
        changes.append(
            p.apply(name, lambda d: Mux(d > half, -1, d < -half), [step], (-1, 1), delay)
        )
    counts = _counts(p, changes, most) if len(x) > 1 else [_count(p, changes[0], most)]
    p.paragraph("the phase and its turns")
    terms = (
        add(p, lane_name("y", lane, len(x)), Term(phase), Term(count, half.bit_length()))
        for lane, (phase, count) in enumerate(zip(x, counts, strict=True))
    )
    return [term.node.narrowed(result.low, result.high) for term in terms]


def _count(p: Pipeline, change: Node, most: int) -> Node:
    p.paragraph("the count of turns stops at its limits")
    (change,), count = registered([change]), p.state("turns", shape_of(-most, most))
    step = p.at(change, change.time)
    stops = p.wire("stops", Mux(step[-1], count == -most, count == most))
    p.on_sample(change, change.time, count.eq(Mux(stops, count, count + step)))
    return p.node(count, -most, most, change.time + 1, change.valid)


def _counts(p: Pipeline, changes: Lanes, most: int) -> Lanes:
    p.paragraph("what the lanes up to each add to the count, and the limits that they leave")

    def held(total: Value, low: Value | int = -most, high: Value | int = most) -> Value:
        return Mux(total < low, low, Mux(total > high, high, total))

    limits, delay = (-most, most), 2 * adder_delay(most.bit_length() + 1)
    added, ends, effects = (
        constant(0, changes[0]),
        [constant(end, changes[0]) for end in limits],
        [],
    )
    for lane, change in enumerate(changes):
        added = add(p, f"added{lane}", Term(added), Term(change)).node
        ends = [
            p.apply(f"{name}{lane}", lambda k, end: held(end + k), [change, end], limits, delay)
            for name, end in zip(("lowest", "highest"), ends, strict=True)
        ]
        effects.append([added, *ends])
    p.paragraph("the count of turns")
    time, count = registered(effects[-1])[0].time, p.state("turns", shape_of(*limits))
    counts = Lanes()
    for lane, effect in enumerate(effects):
        step, low, high = (p.at(node, time) for node in effect)
        now = p.wire(f"turns_lane{lane}", held(count + step, low, high), count.shape())
        counts.append(p.node(now, *limits, time, added.valid).delayed(time + 1))
    p.on_sample(added, time, count.eq(now))
    return counts
