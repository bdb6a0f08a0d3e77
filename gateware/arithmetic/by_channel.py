# amaranth: UnusedElaboratable=no
"""A word that carries several channels in turn gets the coefficient of each at its beat."""

from collections.abc import Callable

from amaranth.hdl import Cat, Mux, Signal
from amaranth.lib.memory import Memory

from beamdsp.gateware.arithmetic.shift_add import Part
from beamdsp.gateware.arithmetic.sums import Term
from beamdsp.gateware.datapath.node import Node, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting

# A sweep writes a beat's setting no later than this many clocks after that beat has entered.
SWEEP_LEAD = 2


def of_channel(
    p: Pipeline,
    name: str,
    each: Callable[[int], Coefficient],
    channel: int,
    channels: int,
    like: Node,
) -> Coefficient | Term:
    """Give the coefficient for the word `like`, which carries `channel` in its first beat.

    `each` gives the coefficient of any of the stream's `channels`.
    """
    column = [*map(each, p.frames.channels(channel, channels))]
    if len(set(column)) == 1:
        return column[0]
    first = column[0]
    if isinstance(first, Setting) and not p.settings.sweep:
        settings = [p.coefficient(setting, like) for setting in column]
        time = settings[0].time
        turn = p.node(p.beat(like, time).number, 0, len(column) - 1, time, like.valid)
        return Term(select(p, name, settings, turn)).times(Part.of(first.scale))
    time = like.time if isinstance(first, int) else max(like.time, SWEEP_LEAD)
    beat = p.node(p.beat(like, time).number, 0, len(column) - 1, time, like.valid)
    if isinstance(first, int):
        return Term(look_up(p, name, [RegisterValues()[fixed] for fixed in column], beat))
    p.explain("The settings of each beat are in a RAM, which a commit fills ahead of the samples.")
    return Term(_in_force(p, name, first, beat)).times(Part.of(first.scale))


def _in_force(p: Pipeline, name: str, setting: Setting, beat: Node) -> Node:
    low, high, sweep = setting.format.min_code, setting.format.max_code, p.settings.sweep
    assert sweep
    if setting.name not in p.settings.tables:
        port = Signal(shape_of(low, high), name=f"set_{setting.name}")
        p.settings.tables[setting.name] = p.node(port, low, high, 0, sweep)
    given, time = p.settings.tables[setting.name], beat.time - SWEEP_LEAD
    is_double = p.settings.are_beats_late
    ram = Memory(shape=given.shape, depth=p.frames.beats << is_double, init=[])
    p.attach(f"{name}_ram", ram)
    read, write, place = ram.read_port(), ram.write_port(), p.state(f"{name}_place", beat.shape)
    p.on_beat(given, time, place.eq(Mux(place == beat.high, 0, place + 1)))
    written, wanted = place, p.at(beat, beat.time)
    if is_double:
        assert p.settings.commit
        p.explain("That RAM has two halves, and the commit changes over from one to the other.")
        filled, in_force = p.state(f"{name}_half_filled", 1), p.state(f"{name}_half", 1)
        p.on_beat(given, time, filled.eq(filled ^ (place == beat.high)))
        p.m.d.sync += in_force.eq(in_force ^ p.at(p.settings.commit, beat.time))
        written, wanted = Cat(filled, written), Cat(in_force, wanted)
    p.m.d.comb += [
        write.addr.eq(written),
        write.data.eq(p.at(given, time)),
        write.en.eq(p.valid(given, time)),
        read.addr.eq(wanted),
    ]
    return p.from_memory(name, read, low, high, beat.time + 1, beat.valid)
