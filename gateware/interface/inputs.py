"""Takes the words out of `s_axis_tdata`, and decodes an ADC's codes."""

from dataclasses import dataclass
from typing import Self

from amaranth.hdl import Cat, Mux, Signal, Value

from beamdsp.gateware.datapath.node import MARKERS, Bus, Node, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.interface.slots import Slot
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input


def unpack(p: Pipeline, chain: Chain, slots: list[Slot], data: Signal, valid: Node) -> Bus:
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
    """Where the samples of interleaved channels end."""

    taken: Signal
    last: Signal
    between: Signal
    """After this clock, no sample has begun and not ended."""
    wrong: Signal

    @classmethod
    def of(cls, p: Pipeline, offered: Value, tlast: Signal) -> Self:
        p.paragraph("A sample ends with its last beat, or with tlast if that comes too early")
        beat = p.state("beat", range(p.frames.beats))
        at_end, at_start = (
            p.wire("at_end", beat == p.frames.beats - 1),
            p.wire("at_start", beat == 0),
        )
        # A sample of one beat is dropped, because its state would be read while it is written.
        taken = p.wire("framed", offered & ~(at_start & tlast))
        last = p.wire("last", at_end | tlast)
        with p.m.If(taken):
            p.m.d.sync += beat.eq(Mux(last, 0, beat + 1))
        wrong = p.state("tlast_was_wrong", 1)
        p.m.d.sync += wrong.eq(offered & (at_end ^ tlast))
        return cls(taken, last, p.wire("between", Mux(taken, last, at_start)), wrong)
