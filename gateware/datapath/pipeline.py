# amaranth: UnusedElaboratable=no
"""A datapath builder that knows each value's range and clock cycle.

Ranges give every register its width. Cycles let it balance branches, and place a register
wherever the logic before it would no longer fit the clock period.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

from amaranth.hdl import Const, Signal, Value

from beamdsp.gateware.datapath.frames import Beat, Frames
from beamdsp.gateware.datapath.netlist import Netlist
from beamdsp.gateware.datapath.node import Lanes, Node, constant, registered, resized, shape_of
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.models.fixed.settings import Coefficient

# Rough delays in ns, routing included, on a mid-range FPGA.
GATE_DELAY = 1.0
MULTIPLIER_DELAY = 5.0
MEMORY_DELAY = 4.0


def adder_delay(width: int) -> float:
    return 1.2 + 0.035 * width


@dataclass(frozen=True)
class Options:
    """The choices of schedule. None of them changes a bit."""

    period: float = 0.0
    """The logic that may stand between two registers, in ns. With 0, each operation has its own."""
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    interval: int = 1
    """The clocks that the core may take for each input beat."""
    interleave: int = 1
    """The beats that one sample of all channels takes."""


class Pipeline(Netlist):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.options, self.pace, self.settings = options, Pace(options.interval), Settings()
        self.frames = Frames(options.interleave)
        self._enable: Value | None = None
        self._modulus: int | None = None

    @contextmanager
    def modulo(self, low: int, high: int) -> Iterator[None]:
        """For sums whose final value lies in this range: carries beyond it need not be kept."""
        outer, self._modulus = self._modulus, shape_of(low, high).width
        yield
        self._modulus = outer

    @contextmanager
    def with_period(self, period: float) -> Iterator[None]:
        """Allow more logic between registers, as inside a feedback loop."""
        outer, self.options = self.options, replace(self.options, period=period)
        yield
        self.options = outer

    def by_samples(self, enable: Value) -> "Pipeline":
        """A pipeline in the same module whose time counts samples: it moves only on `enable`."""
        gated = copy.copy(self)
        gated._enable = enable
        return gated

    def kept(self, low: int, high: int) -> tuple[int, int]:
        """The range of what a register keeps of a value in this range."""
        if self._modulus and shape_of(low, high).width > self._modulus:
            return -1 << self._modulus - 1, (1 << self._modulus - 1) - 1
        return low, high

    def node(self, signal: Value, low: int, high: int, time: int, valid: Node | None) -> Node:
        """An existing register or port, as it stands in clock `time`."""
        if not isinstance(signal, Signal):
            signal = self.wire("value", signal)
        delay, home = 0.0, self.paragraphs[-1]
        if id(signal) in self.frames.latest:
            delay, (written, latest) = MEMORY_DELAY, self.frames.latest[id(signal)]
            if time > written:  # the RAM has gone on to the next beat
                return self.node(latest, low, high, written, valid).delayed(time)
        return Node(
            signal.name, low, high, time, valid, lambda: signal, home, delay, None, {time: signal}
        )

    def strobe(self, signal: Signal, time: int) -> Node:
        """An existing signal that says in which clocks others are valid."""
        return self.node(signal, 0, 1, time, None)

    def coefficient(self, coefficient: Coefficient, like: Node, time: int | None = None) -> Node:
        """A constant, or a setting as it is in force for the sample `like` in clock `time`.

        By default that is when `like` comes out of a register.
        """
        if isinstance(coefficient, int):
            return constant(coefficient, like)
        assert self.settings.commit
        time, format = like.time + (like.delay > 0) if time is None else time, coefficient.format
        held = self.settings.in_force(self, coefficient, time, self.at(self.settings.commit, time))
        return self.node(held, format.min_code, format.max_code, time, like.valid)

    def from_memory(
        self, name: str, port: Any, low: int, high: int, time: int, valid: Node | None
    ) -> Node:
        """The data of a read port. It comes late in its clock, as if through logic."""
        port.data.name = self._prefix + name
        return replace(self.node(port.data, low, high, time, valid), delay=MEMORY_DELAY)

    def wrapped(self, name: str, node: Node, low: int, high: int) -> Node:
        """The low bits of `node`. Unlike `narrowed`, it shows in the Verilog that bits are lost."""

        def low_bits() -> Value:
            return resized(self.at(node, node.time), shape_of(low, high))

        name, home = self._prefix + name, self.paragraphs[-1]
        return Node(name, low, high, node.time, node.valid, low_bits, home, node.delay)

    def start_time(self, nodes: Sequence[Node], delay: float) -> tuple[int, float]:
        """The first clock with room for `delay` more logic after `nodes`, and what precedes it."""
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
        """`logic` of `nodes`, whose result lies within `bounds`."""
        time, before = self.start_time(nodes, delay)
        value = logic(*(self.at(node, time) for node in nodes))
        low, high = self.kept(*bounds)
        name, home = self._prefix + name, self.paragraphs[-1]
        return Node(name, low, high, time, nodes[0].valid, lambda: value, home, before + delay)

    def at(self, node: Node, time: int) -> Value:
        """The value of `node` in clock `time`, through as many registers as that takes."""
        if node.wiring:
            sources, wiring = node.wiring
            if node.low == node.high:
                return Const(node.low, node.shape)
            return resized(wiring(*(self.at(source, time) for source in sources)), node.shape)
        if time == node.time and time not in node.copies:
            node.copies[time] = self.placed(Signal(node.shape, name=node.name), node.home)
            self.m.d.comb += node.copies[time].eq(node.make())
        for clock in range(node.time + 1, time + 1):
            if clock not in node.copies:
                source = node.copies.get(clock - 1)
                age = sum(earlier < clock for earlier in node.copies)
                # Only valid bits need a reset: data between samples is never looked at.
                node.copies[clock] = Signal(
                    node.shape,
                    name=f"{node.name}_d{age}" if age else node.name,
                    reset_less=node.valid is not None and self._enable is None,
                )
                self.placed(node.copies[clock], node.home)
                with nullcontext() if self._enable is None else self.m.If(self._enable):
                    value = node.make() if source is None else source
                    self.m.d.sync += node.copies[clock].eq(value)
        return node.copies[time]

    def valid(self, node: Node, time: int) -> Value:
        assert node.valid is not None
        return self.at(node.valid, time)

    def on_beat(self, node: Node, time: int, *statements: Any) -> None:
        """Clock `statements` whenever a beat of `node`'s stream stands at `time`."""
        valid = self.valid(node, time)
        with self.m.If(valid):
            self.m.d.sync += statements

    def on_sample(
        self, node: Node, time: int, *statements: Any, read_at: int | None = None
    ) -> None:
        """Update the state of a channel. It was read at `time`, or at `read_at`."""
        if self.frames.beats == 1:
            self.on_beat(node, time, *statements)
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

    def history(self, name: str, lanes: Lanes, depth: int) -> Lanes:
        """The `depth` samples before `lanes`, then `lanes` itself: the oldest first."""
        if not depth:
            return lanes
        lanes = registered(lanes)
        time, low, high = lanes[0].time, min(x.low for x in lanes), max(x.high for x in lanes)
        past = [self.state(f"{name}{k}", shape_of(low, high)) for k in range(depth, 0, -1)]
        newer = [*past, *(self.at(x, time) for x in lanes)][len(lanes) :]
        self.on_sample(lanes[0], time, *(old.eq(new) for old, new in zip(past, newer, strict=True)))
        return [self.node(old, low, high, time, lanes[0].valid) for old in past] + lanes
