# amaranth: UnusedElaboratable=no
"""Interleaved channels: a sample takes several beats, and each beat has its own state in RAM.

    next state ─► RAM, written at this beat ─► read one beat ahead ─► state

Reset does not clear the RAM. A word reads as its reset value until its beat has come once.
The few words that take turns on one unit have theirs in a ring of registers instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from amaranth.hdl import Cat, Mux, Signal, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.module import ModuleBuilder
from beamdsp.gateware.datapath.node import Node

NO_COLLISION = {"no_rw_check": 1}
"""A RAM with this attribute is never read where it is being written, so Yosys adds no bypass."""


@dataclass(frozen=True)
class Beat:
    """Which beat of its sample stands at one place in a pipeline."""

    valid: Value
    last: Value
    number: Signal
    following: Signal
    is_new: Signal
    """This beat has not come since reset."""


@dataclass
class Frames:
    beats: int
    last: Node | None = None
    """High beside the last beat of a sample. Every counter starts again after it."""
    turns: Sequence[Fraction] = ()
    """Words that take turns lie this far from the first, in parts of all the channels."""
    latest: dict[int, tuple[int, Signal]] = field(default_factory=dict)
    """For each state: the clock in which it is written, and what is written."""
    _beats: dict[int, Beat] = field(default_factory=dict)

    @property
    def in_ram(self) -> bool:
        return not self.turns

    def channels(self, first: int, count: int) -> list[int]:
        """Give the channel in each beat of a word that carries `first` of `count` in the first."""
        shares = self.turns or [Fraction(beat, self.beats) for beat in range(self.beats)]
        return [first + int(share * count) for share in shares]

    def beat(self, builder: ModuleBuilder, valid: Value, last: Value) -> Beat:
        if id(valid) not in self._beats:
            # These are registers, since a RAM's address and every bit of a state wait for them.
            number, after, highest = (
                builder.state(name, range(self.beats), first)
                for name, first in (("beat", 0), ("beat_after", 1), ("highest_beat", 0))
            )
            is_new = builder.state("beat_is_new", 1, 1)
            following = builder.wire("next_beat", Mux(last, 0, after), number.shape())
            with builder.m.If(valid):
                builder.m.d.sync += [
                    number.eq(following),
                    after.eq(Mux(last, 1, after + 1)),
                    highest.eq(Mux(is_new, number, highest)),
                    is_new.eq(~last & (is_new | (number == highest))),
                ]
            self._beats[id(valid)] = Beat(valid, last, number, following, is_new)
        return self._beats[id(valid)]

    def ring(self, builder: ModuleBuilder, updates: Sequence[Any], time: int) -> list[Any]:
        """`updates`, so that each new state goes to the back, and the next beat's comes forward."""
        moves: list[Any] = []
        for update in updates:
            state = update.lhs
            waiting = [
                builder.placed(Signal(state.shape(), name=f"{state.name}_in{k}", init=state.init))
                for k in range(1, self.beats)
            ]
            moves += map(Signal.eq, [state, *waiting], [*waiting, update.rhs], strict=True)
            self.latest[id(state)] = time, waiting[-1]
        return moves

    def keep(
        self, builder: ModuleBuilder, updates: Sequence[Any], read: Beat, write: Beat, time: int
    ) -> None:
        """Gives each beat its own copy of the registers that `updates` assign to."""
        states = [update.lhs for update in updates]
        # A sample has at least two beats, so the next is never this one. One that is written later
        # can be, after a sample that was cut short.
        attributes = NO_COLLISION if read is write else {}
        ram = Memory(shape=sum(map(len, states)), depth=self.beats, init=[], attrs=attributes)
        builder.attach("state_ram", ram)
        reader, writer, low = ram.read_port(), ram.write_port(), 0
        reader.data.name = f"{states[0].name}_stored"
        for state, update in zip(states, updates, strict=True):
            written = builder.placed(Signal(state.shape(), name=f"{state.name}_next"))
            stored, low = reader.data[low : low + len(state)], low + len(state)
            builder.m.d.comb += [
                written.eq(update.rhs),
                state.eq(Mux(read.is_new, state.init, stored)),
            ]
            self.latest[id(state)] = time, written
        builder.m.d.comb += [
            reader.addr.eq(read.following),
            reader.en.eq(read.valid),
            writer.addr.eq(write.number),
            writer.en.eq(write.valid),
            writer.data.eq(Cat(self.latest[id(state)][1] for state in states)),
        ]
