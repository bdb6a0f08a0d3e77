"""An inlet takes the words out of `s_axis_tdata`, and decodes an ADC's codes."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import Self

from amaranth.hdl import Cat, Mux, ResetSignal, Signal, Value

from beamdsp.gateware.datapath.node import MARKERS, Bus, Node, lane_name
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.interface.slots import Slot, total_width
from beamdsp.gateware.streams.boundaries import Boundaries
from beamdsp.gateware.streams.edge import Edge, Orders
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input


class Inlet:
    """An inlet has the ports of the input. With `fills`, it makes every sample whole."""

    def __init__(
        self, p: Pipeline, chain: Chain, slots: list[Slot], timing: Timing, fills: bool
    ) -> None:
        self._p, self._timing, self._channels = p, timing, chain.source.channels
        self.data = Signal(total_width(slots), name="s_axis_tdata")
        self.valid, self.ready, self.last = (
            Signal(name=f"s_axis_t{name}") for name in ("valid", "ready", "last")
        )
        p.paragraph("The input words, in two's complement")
        self.taken, data = p.wire("taken", self.valid & self.ready), self.data
        self._may_take = p.state("may_take", 1) if fills and timing.beats > 1 else None
        self.framing = None
        if timing.beats > 1:
            self.framing = Framing.of(p, self.taken, self.last, self._may_take)
            if self.framing.filling is not None:
                self.taken = self.framing.taken
                data = p.wire("filled", Mux(self.framing.filling, 0, data))
        self.pace = Pace(timing.clocks // timing.beats)
        if self.framing:
            valid = p.strobe(self.framing.taken, 0)
            self._last: Node | None = p.node(self.framing.last, 0, 1, 0, valid)
        else:
            valid, self._last = p.strobe(self.taken, 0, self.pace), None
        self._bus = _unpack(p, chain, slots, data, valid)
        self._markers = self._bus.pop(MARKERS, [])
        if self.framing:
            self._markers = [self.framing.of_sample(p, marker) for marker in self._markers]

    def edges(self, orders: Orders) -> tuple[Edge, Edge | None]:
        """Give the edge of the samples, and that of the marker if there is one."""
        pace = self.pace.slower(self._timing.beats)
        samples = Edge(self._bus, self._channels, self._timing, pace, self._last, orders)
        marker = replace(samples, bus={(0, MARKER): self._markers}, channels=1)
        return samples, marker if self._markers else None

    def flow_while(self, conditions: list[Value]) -> None:
        may_take = reduce(and_, conditions, ~ResetSignal(allow_reset_less=True))
        if self.framing and self.framing.filling is not None and self._may_take is not None:
            self._p.m.d.comb += self._may_take.eq(may_take)
            may_take = self._may_take & ~self.framing.filling
        self._p.m.d.comb += self.ready.eq(may_take)


def _unpack(p: Pipeline, chain: Chain, slots: list[Slot], data: Signal, valid: Node) -> Bus:
    whole, bus, lanes = p.node(data, 0, (1 << len(data)) - 1, 0, valid), Bus(), slots[-1].lane + 1
    for slot in slots:
        if chain.marked and slot.field == MARKER:
            marker = _marker(p, lane_name(MARKER, slot.lane, lanes), whole, slot)
            bus.setdefault(MARKERS, []).append(marker)
            continue
        name = f"{slot.field}_ch{slot.channel}" if chain.source.channels > 1 else slot.field
        node = _decoded(p, lane_name(f"input_{name}", slot.lane, lanes), whole, slot, chain.input)
        bus.setdefault((slot.channel, slot.field), []).append(node)
    return bus


def _marker(p: Pipeline, name: str, data: Node, slot: Slot) -> Node:
    return p.apply(name, lambda tdata: tdata[slot.lsb], [data], (0, 1))


def _decoded(p: Pipeline, name: str, data: Node, slot: Slot, input: Input) -> Node:
    def logic(tdata: Value) -> Value:
        raw = tdata[slot.lsb : slot.lsb + slot.format.width]
        if input.coding == "offset_binary":
            return Cat(raw[:-1], ~raw[-1])
        if input.coding == "sign_magnitude":
            return Mux(raw[-1], -raw[:-1], raw[:-1])
        return raw

    bounds = input.word.low, input.word.high
    return p.apply(name, logic, [data], bounds, adder_delay(slot.format.width))


@dataclass(frozen=True)
class Framing:
    """A framing says where the samples of interleaved channels end."""

    taken: Signal
    last: Signal
    between: Signal
    """After this clock, no sample has begun and not ended."""
    wrong: Signal
    is_first: Signal
    filling: Signal | None
    """This is high while the core makes up the beats that a short sample lacks."""

    @classmethod
    def of(cls, p: Pipeline, offered: Value, tlast: Signal, may_take: Value | None) -> Self:
        """With `may_take`, which says in which clocks it may, short samples are filled up."""
        how = "and a tlast before that has it filled up with zeros"
        how = "or with tlast if that comes too early" if may_take is None else how
        p.paragraph(f"A sample ends with its last beat, {how}")
        beat = p.state("beat", range(p.frames.beats))
        at_end, at_start = p.state("at_end", 1), p.state("at_start", 1, 1)
        # A sample of one beat is dropped, because its state would be read while it is written.
        framed, ends, filling = offered & ~(at_start & tlast), at_end | tlast, None
        if may_take is not None:
            filling = p.state("filling", 1)
            framed, ends = framed | filling & may_take, at_end
            p.m.d.sync += filling.eq(Mux(framed, (filling | tlast) & ~at_end, filling))
        taken, last = p.wire("framed", framed), p.wire("last", ends)
        with p.m.If(taken):
            p.m.d.sync += [
                beat.eq(Mux(last, 0, beat + 1)),
                at_end.eq(~last & (beat == p.frames.beats - 2)),
                at_start.eq(last),
            ]
        wrong = p.state("tlast_was_wrong", 1)
        p.m.d.sync += wrong.eq(offered & (at_end ^ tlast))
        return cls(
            taken, last, p.wire("between", Mux(taken, last, at_start)), wrong, at_start, filling
        )

    def of_sample(self, p: Pipeline, marker: Node) -> Node:
        """Give the marker of a sample's first beat in all of its beats."""
        held = p.state("marker_held", 1)
        now = p.wire("sample_marker", Mux(self.is_first, p.at(marker, 0), held))
        p.on_beat(marker, 0, held.eq(now))
        return replace(p.node(now, 0, 1, 0, marker.valid), delay=GATE_DELAY)


def at_boundary(p: Pipeline, boundaries: Boundaries, ends: Value, between: Value) -> Value:
    """Tell whether an order may enter after this clock. Each group of input `ends` once."""
    if boundaries.period == 1:
        return between
    p.paragraph("An order enters only where no gearbox holds part of a beat")
    left = p.state("to_boundary", range(boundaries.period), boundaries.phase)
    there = p.state("at_boundary", 1, 1)
    p.m.d.sync += left.eq(Mux(ends, Mux(left == 0, boundaries.period - 1, left - 1), left))
    following = p.wire("to_be_at_boundary", Mux(ends, left == 1, there))
    p.m.d.sync += there.eq(following)
    return between & following
