# amaranth: UnusedElaboratable=no
"""A pipeline builds a datapath, and knows each value's range and clock cycle.

Ranges give every register its width. Cycles let it balance branches, and place a register
wherever the logic before it would no longer fit the clock period.
"""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from amaranth.hdl import Signal, Value

from beamdsp.gateware.datapath.frames import Beat, Frames
from beamdsp.gateware.datapath.module import ModuleBuilder
from beamdsp.gateware.datapath.node import Node, constant, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.registers import PipelineRegisters
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.models.fixed.settings import Coefficient

# Rough delays in ns, routing included, on a mid-range FPGA.
GATE_DELAY = 1.0
MULTIPLIER_DELAY = 5.0
MEMORY_DELAY = 4.0


def adder_delay(width: int) -> float:
    return 1.2 + 0.035 * width


class Pipeline(ModuleBuilder):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.options, self.settings, self.frames = options, Settings(), Frames(options.interleave)
        self.shared: dict[Hashable, Any] = {}
        """Several words can use these counters, which are listed by what they count."""
        self.registers = PipelineRegisters(self)
        self._modulus: int | None = None
        self._states: dict[int, tuple[int, Node | None]] = {}

    def close(self) -> None:
        self.registers.close()

    def spare(self, like: Node) -> int:
        """Give the clocks that a shared unit may spend on a sample of this stream."""
        return min(like.room, self.options.most_clocks)

    @contextmanager
    def modulo(self, low: int, high: int) -> Iterator[None]:
        """Build sums whose final value lies in this range, so that no carry beyond it is kept."""
        outer, self._modulus = self._modulus, shape_of(low, high).width
        yield
        self._modulus = outer

    @contextmanager
    def with_period(self, period: float) -> Iterator[None]:
        """Allow more logic between registers, as inside a feedback loop."""
        outer, self.options = self.options, replace(self.options, period=period)
        yield
        self.options = outer

    def carry(self, frames: Frames) -> None:
        """From here on, build for a stream whose samples come in these frames."""
        self.frames = frames
        self.options = replace(self.options, interleave=frames.beats if frames.in_ram else 1)

    @contextmanager
    def carrying(self, frames: Frames) -> Iterator[None]:
        """Build for another stream, and then go back to the present one and its orders."""
        outer, orders = self.frames, dict(self.settings.orders)
        self.carry(frames)
        yield
        self.carry(outer)
        self.settings.orders = orders

    def by_samples(self, enable: Value) -> Pipeline:
        """Give a pipeline in the same module that moves only on `enable`, and so counts samples."""
        gated = copy.copy(self)
        gated.registers = self.registers.moving_on(enable)
        return gated

    def kept(self, low: int, high: int) -> tuple[int, int]:
        """Give the range of what a register keeps of a value in this range."""
        if self._modulus and shape_of(low, high).width > self._modulus:
            return -1 << self._modulus - 1, (1 << self._modulus - 1) - 1
        return low, high

    def node(self, signal: Value, low: int, high: int, time: int, valid: Node | None) -> Node:
        """Give the node of an existing register or port, as it stands in clock `time`."""
        if not isinstance(signal, Signal):
            signal = self.wire("value", signal)
        node = Node(signal.name, low, high, time, valid, lambda: signal, self.paragraphs[-1])
        node.copies[time] = signal
        if id(signal) in self.frames.latest:
            written, latest = self.frames.latest[id(signal)]
            if time > written:  # the state of another channel has taken its place
                stands = written if self.frames.in_ram else time
                return self.node(latest, low, high, stands, valid).delayed(time)
            node.delay = MEMORY_DELAY if self.frames.in_ram else 0.0
        elif id(signal) in self._states:
            written, writer = self._states[id(signal)]
            node.written = written if writer is valid and written < time else None
        return node

    def strobe(self, signal: Signal, time: int, pace: Pace | None = None) -> Node:
        """Give the node of a signal that says in which clocks others are valid."""
        return replace(self.node(signal, 0, 1, time, None), pace=pace or Pace())

    def coefficient(
        self,
        coefficient: Coefficient,
        like: Node,
        time: int | None = None,
        commit: Value | None = None,
    ) -> Node:
        """Give a constant, or a setting as it is in force for the sample `like` in clock `time`.

        By default that is when `like` comes out of a register, and `commit` is the stage's own.
        """
        if isinstance(coefficient, int):
            return constant(coefficient, like)
        assert self.settings.commit
        time, format = like.time + (like.delay > 0) if time is None else time, coefficient.format
        commit = self.at(self.settings.commit, time) if commit is None else commit
        held = self.settings.in_force(self, coefficient, time, commit)
        return self.node(held, format.min_code, format.max_code, time, like.valid)

    def from_memory(
        self, name: str, port: Any, low: int, high: int, time: int, valid: Node | None
    ) -> Node:
        """Give the data of a read port. It comes late in its clock, as if through logic."""
        port.data.name = self._prefix + name
        return replace(self.node(port.data, low, high, time, valid), delay=MEMORY_DELAY)

    def start_time(self, nodes: Sequence[Node], delay: float) -> tuple[int, float]:
        """Give the first clock with room for `delay` after `nodes`, and the logic before it."""
        time = max(node.time for node in nodes)
        before = max(node.delay for node in nodes if node.time == time)
        if before and before + delay > self.options.period:
            return time + 1, 0.0
        return time, before

    def apply(
        self,
        name: str,
        logic: Callable[..., Value],
        nodes: Sequence[Node],
        bounds: tuple[int, int],
        delay: float = GATE_DELAY,
    ) -> Node:
        """Give `logic` of `nodes`, whose result lies within `bounds`."""
        time, before = self.start_time(nodes, delay)
        value = logic(*(self.at(node, time) for node in nodes))
        low, high = self.kept(*bounds)
        name, home = self._prefix + name, self.paragraphs[-1]
        return Node(name, low, high, time, nodes[0].valid, lambda: value, home, before + delay)

    def at(self, node: Node, time: int, until: int | None = None) -> Value:
        """Give the value of `node` in clock `time`. With `until`, it stays up to that clock."""
        return self.registers.at(node, time, until)

    def valid(self, node: Node, time: int) -> Value:
        assert node.valid is not None
        return self.at(node.valid, time)

    def on_beat(self, node: Node, time: int, *statements: Any) -> None:
        """Clock `statements` whenever a beat of `node`'s stream stands at `time`."""
        valid = self.valid(node, time)
        with self.m.If(valid):
            self.m.d.sync += statements
        self._states |= {id(update.lhs): (time, node.valid) for update in statements}

    def on_sample(
        self, node: Node, time: int, *statements: Any, read_at: int | None = None
    ) -> None:
        """Update the state of a channel. It was read at `time`, or at `read_at`."""
        if self.frames.beats == 1:
            self.on_beat(node, time, *statements)
            return
        if not self.frames.in_ram:
            self.explain("The states of the words that take turns go round in a ring of registers.")
            self.on_beat(node, time, *self.frames.ring(self, statements, time))
            return
        self.explain("Each beat of a sample has its own state, in RAM.")
        read = self.beat(node, time if read_at is None else read_at)
        self.frames.keep(self, statements, read, self.beat(node, time), time)

    def after_sample(self, node: Node, time: int, *statements: Any) -> None:
        """Update a state that all channels share."""
        ends = self.ends_sample(node, time)
        with self.m.If(ends):
            self.m.d.sync += statements

    def ends_sample(self, node: Node, time: int) -> Value:
        valid, last = self.valid(node, time), self.frames.last
        return valid & self.at(last, time) if last else valid

    def beat(self, node: Node, time: int) -> Beat:
        assert self.frames.last
        return self.frames.beat(self, self.valid(node, time), self.at(self.frames.last, time))


def paced(p: Pipeline, node: Node, valid: Node) -> Node:
    """Give `node` as a word of a slower stream, so that its registers can hold."""
    home = p.paragraphs[-1]
    value = partial(p.at, node, node.time)
    return Node(node.name, node.low, node.high, node.time, valid, value, home, node.delay)
