"""Words that take turns on one unit, where there is time for all of them between two samples.

a ─┐                                ┌─► a'
b ─┼─► choice ─► the unit ─► shift ─┼─► b'
c ─┘                       register └─► c'
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from amaranth.hdl import Signal

from beamdsp.gateware.datapath.frames import Frames
from beamdsp.gateware.datapath.iteration import step_counter
from beamdsp.gateware.datapath.node import Bus, Node, nodes_of, shape_of, tags
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import choose
from beamdsp.gateware.streams.edge import after_bursts, order_at


def take_turns(
    p: Pipeline, buses: Sequence[Bus], channels: int, build: Callable[[Bus], Bus]
) -> list[Bus]:
    """Give what `build` would make of each of `buses`, which are alike parts of all `channels`."""
    count, like = len(buses), nodes_of(buses[0])[0]
    time = max(node.time for bus in buses for node in nodes_of(bus))
    p.explain(f"Samples are far apart, so {count} words take turns on one unit.")
    p.paragraph("the word whose turn it is")
    opening, pace = p.paragraphs[-1], Pace(p.spare(like) // count)
    valid = p.strobe(p.state("turn_valid", 1), time + 2, pace)

    def chosen(name: str, low: int, high: int) -> Node:
        register = p.register(f"turn_{name}", shape_of(low, high))
        return replace(p.node(register, low, high, time + 2, valid), written=time + 1)

    words = list(zip(*map(nodes_of, buses), strict=True))
    inputs = {
        key: [chosen(tag or "x", min(x.low for x in own), max(x.high for x in own))]
        for (key, tag), own in zip(tags(buses[0]).items(), words, strict=True)
    }
    last = chosen("is_last", 0, 1)
    firsts = [min(bus)[0] for bus in buses]
    held = {name: p.state(f"turns_{name}", 1) for name in p.settings.orders}
    with p.carrying(Frames(count, last, [Fraction(c - firsts[0], channels) for c in firsts])):
        p.settings.orders = {name: order_at(p, wire, time) for name, wire in held.items()}
        results = build(inputs)

    p.paragraph("the results of all turns, side by side")
    end, rows = max(node.time for node in nodes_of(results)), {}
    for key, tag in tags(results).items():
        (y,) = results[key]
        rows[key] = [p.register(f"{tag or 'y'}_of_turn{k}", y.shape) for k in range(count)]
        p.on_beat(
            last, end, *map(Signal.eq, rows[key], [*rows[key][1:], p.at(y, end)], strict=True)
        )
    done = p.state("turns_done", 1)
    p.m.d.sync += done.eq(p.valid(last, end) & p.at(last, end))

    # Only now is it known how long a turn takes. The counter still stands first in the Verilog.
    gap, later = pace.used, len(p.paragraphs)
    orders = after_bursts(p, p.settings.orders, p.valid(like, time), time, (count - 1) * gap)
    p.m.d.comb += [wire.eq(p.at(orders[name], time)) for name, wire in held.items()]
    turn = step_counter(p, like, time, range(count), gap)
    number, until = turn.make(), time + 1 + (count - 1) * gap
    updates = [last.make().eq(number == count - 1)]
    for node, own in zip(nodes_of(inputs), words, strict=True):
        values = {k: p.at(x, time + 1, until) for k, x in enumerate(own)}
        updates.append(node.make().eq(choose(values, number)))
    p.on_beat(turn, time + 1, *updates)
    p.m.d.sync += valid.make().eq(p.valid(turn, time + 1))
    p.move_before(opening, later)

    assert like.valid
    ready = end + (count - 1) * gap + 1
    like.valid.copies.setdefault(ready, done)

    def result(register: Signal, y: Node) -> Node:
        return replace(p.node(register, y.low, y.high, ready, like.valid), written=end)

    return [{key: [result(rows[key][k], y)] for key, (y,) in results.items()} for k in range(count)]
