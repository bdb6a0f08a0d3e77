# amaranth: UnusedElaboratable=no
"""A datapath builder that knows each value's range and clock cycle.

Ranges give every register its width. Cycles let it balance branches, and place a register
wherever the logic before it would no longer fit the clock period.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Literal

from amaranth.hdl import Cat, Const, Module, Shape, Signal, Value

from ..models.formats import Format
from ..models.tuning.base import Setting

# Rough delays in ns, routing included, on a mid-range FPGA.
GATE_DELAY = 1.0
MULTIPLIER_DELAY = 5.0
MEMORY_DELAY = 4.0


def adder_delay(width: int) -> float:
    return 1.2 + 0.035 * width


def shape_of(low: int, high: int) -> Shape:
    format = Format.holding(low, high)
    return Shape(format.width, format.signed)


def resized(value: Value, shape: Shape) -> Value:
    """`value` extended or cut to `shape`."""
    if value.shape() == shape:
        return value
    fill = value[-1] if value.shape().signed else Const(0, 1)
    bits = Cat(value, fill.replicate(max(shape.width - len(value), 0)))[: shape.width]
    return bits.as_signed() if shape.signed else bits


@dataclass(eq=False)
class Node:
    """An integer from `low` to `high` that is ready in clock `time`, while `valid` is high."""

    name: str
    low: int
    high: int
    time: int
    valid: "Node | None"
    make: Callable[[], Value]
    delay: float = 0.0
    """The logic before it in that clock, in ns."""
    view: "tuple[Sequence[Node], Callable[..., Value]] | None" = None
    """For plain wiring of other nodes: delaying it delays those."""
    copies: dict[int, Value] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        return shape_of(self.low, self.high)

    @property
    def width(self) -> int:
        return self.shape.width


Lanes = list[Node]
"""Consecutive samples that travel in one clock, the oldest first."""


@dataclass(frozen=True)
class Options:
    """The choices of schedule. None of them changes a bit."""

    period: float = 0.0
    """The logic that may stand between two registers, in ns. With 0, each operation has its own."""
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    interval: int = 1
    """The clocks that the core may take for each input beat."""


class Pipeline:
    def __init__(self, options: Options, spacing: int = 1) -> None:
        self.m = Module()
        self.options = options
        self.spacing = spacing
        """The fewest input beats from one sample to the next, at this point of the chain."""
        self.pace = 1
        """The clocks that the core needs for each input beat."""
        self.commit: Node | None = None
        """High in the clock after which new settings are in force."""
        self.written: dict[str, Signal] = {}
        """The settings as the bus has written them."""
        self.overflows: list[Value] = []
        self._in_force: dict[tuple[str, int], Signal] = {}
        self._enable: Value | None = None
        self.markers: Lanes = []
        """The external trigger's bits, in the stage that reads them."""
        self._prefix = ""
        self._parts: set[str] = set()
        self._modulus: int | None = None

    @contextmanager
    def scope(self, name: str) -> Iterator[None]:
        """Prefix the names of the signals made inside."""
        outer = self._prefix
        self._prefix += f"{name}_" if name else ""
        yield
        self._prefix = outer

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

    @property
    def room(self) -> int:
        """The clocks that a block may spend on one sample."""
        return self.spacing * self.options.interval

    def occupy(self, clocks: int) -> None:
        """Keep samples at least `clocks` apart here."""
        assert clocks <= self.room
        self.pace = max(self.pace, -(-clocks // self.spacing))

    def kept(self, low: int, high: int) -> tuple[int, int]:
        """The range of what a register keeps of a value in this range."""
        if self._modulus and shape_of(low, high).width > self._modulus:
            return -1 << self._modulus - 1, (1 << self._modulus - 1) - 1
        return low, high

    def state(self, name: str, shape: Shape | range | int, init: int = 0) -> Signal:
        """A register that reset clears."""
        if isinstance(shape, range) and len(shape) == 1:
            shape = 1
        return Signal(shape, name=self._prefix + name, init=init)

    def wire(self, name: str, value: Value, shape: Shape | int | None = None) -> Signal:
        signal = Signal(value.shape() if shape is None else shape, name=self._prefix + name)
        self.m.d.comb += signal.eq(value)
        return signal

    def node(self, signal: Value, low: int, high: int, time: int, valid: Node | None) -> Node:
        """An existing register or port, as it stands in clock `time`."""
        if not isinstance(signal, Signal):
            signal = self.wire("value", signal)
        return Node(signal.name, low, high, time, valid, lambda: signal, copies={time: signal})

    def strobe(self, signal: Signal, time: int) -> Node:
        """An existing signal that says in which clocks others are valid."""
        return self.node(signal, 0, 1, time, None)

    def restrobed(self, node: Node, valid: Node) -> Node:
        """`node`, counted as a sample only when `valid` is high."""
        later = self.delayed(node, valid.time)
        return replace(self.view(lambda value: value, later, node.low, node.high), valid=valid)

    def setting(self, setting: Setting, like: Node) -> Node:
        """The value that is in force for the sample `like`, as that comes out of a register.

        The commit travels beside the samples, so every use changes on the same sample boundary.
        """
        assert self.commit
        time, format = like.time + (like.delay > 0), setting.format
        if (setting.name, time) not in self._in_force:
            shape = Shape(format.width, format.signed)
            written = self.written.setdefault(setting.name, Signal(shape, name=setting.name))
            held = Signal(shape, name=f"{setting.name}_now", init=setting.reset)
            commit = self.at(self.commit, time)
            with self.m.If(commit):
                self.m.d.sync += held.eq(written)
            self._in_force[setting.name, time] = held
        held = self._in_force[setting.name, time]
        return self.node(held, format.min_code, format.max_code, time, like.valid)

    def attach(self, name: str, part: Any) -> None:
        """Add a submodule."""
        names = (self._prefix + name + f"_{n}" * (n > 1) for n in count(1))
        unique = next(n for n in names if n not in self._parts)
        self._parts.add(unique)
        self.m.submodules[unique] = part

    def from_memory(
        self, name: str, port: Any, low: int, high: int, time: int, valid: Node | None
    ) -> Node:
        """The data of a read port. It comes late in its clock, as if through logic."""
        port.data.name = self._prefix + name
        return replace(self.node(port.data, low, high, time, valid), delay=MEMORY_DELAY)

    def constant(self, value: int, like: Node) -> Node:
        return self.view(lambda _: Const(value, shape_of(value, value)), like, value, value)

    def view(self, wiring: Callable[[Value], Value], node: Node, low: int, high: int) -> Node:
        """Bits of `node`, rearranged without logic."""
        return replace(node, low=low, high=high, view=([node], wiring), copies={})

    def join(self, upper: Node, lower: Node) -> Node:
        """The bits of `upper` above those of the unsigned `lower`."""
        time = max(upper.time, lower.time)
        delay = max(node.delay for node in (upper, lower) if node.time == time)
        cast = Value.as_signed if upper.low < 0 else Value.as_unsigned
        size = lower.width
        view = (upper, lower), lambda top, bottom: cast(Cat(bottom, top))
        low, high = upper.low << size, (upper.high << size) + lower.high
        return Node(upper.name, low, high, time, upper.valid, upper.make, delay, view)

    def narrowed(self, node: Node, low: int, high: int) -> Node:
        """`node` in the bits of this range: it is proved to lie there, or meant to wrap."""
        if low <= node.low and node.high <= high:
            return node
        if not node.copies and not node.view:
            return replace(node, low=low, high=high, copies={})
        return self.view(lambda value: value, node, low, high)

    def wrapped(self, name: str, node: Node, low: int, high: int) -> Node:
        """The low bits of `node`. Unlike `narrowed`, it shows in the Verilog that bits are lost."""

        def low_bits() -> Value:
            return resized(self.at(node, node.time), shape_of(low, high))

        return Node(self._prefix + name, low, high, node.time, node.valid, low_bits, node.delay)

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
        return Node(
            self._prefix + name, low, high, time, nodes[0].valid, lambda: value, before + delay
        )

    def at(self, node: Node, time: int) -> Value:
        """The value of `node` in clock `time`, through as many registers as that takes."""
        if node.view:
            sources, wiring = node.view
            if node.low == node.high:
                return Const(node.low, node.shape)
            return resized(wiring(*(self.at(source, time) for source in sources)), node.shape)
        if time == node.time and time not in node.copies:
            node.copies[time] = Signal(node.shape, name=node.name)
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
                with nullcontext() if self._enable is None else self.m.If(self._enable):
                    value = node.make() if source is None else source
                    self.m.d.sync += node.copies[clock].eq(value)
        return node.copies[time]

    def delayed(self, node: Node, time: int) -> Node:
        """`node`, no earlier than clock `time`."""
        if time <= node.time:
            return node
        return replace(node, time=time, delay=0.0, view=([node], lambda value: value), copies={})

    def registered(self, nodes: Sequence[Node]) -> list[Node]:
        """`nodes` in one clock, straight from registers."""
        time = max(node.time + (node.delay > 0) for node in nodes)
        return [self.delayed(node, time) for node in nodes]

    def valid(self, node: Node, time: int) -> Value:
        assert node.valid is not None
        return self.at(node.valid, time)

    def on_sample(self, node: Node, time: int, *statements: Any) -> None:
        """Clock `statements` whenever a sample of `node`'s stream stands at `time`."""
        valid = self.valid(node, time)
        with self.m.If(valid):
            self.m.d.sync += statements

    def history(self, name: str, lanes: Lanes, depth: int) -> Lanes:
        """The `depth` samples before `lanes`, then `lanes` itself: the oldest first."""
        if not depth:
            return lanes
        lanes = self.registered(lanes)
        time, low, high = lanes[0].time, min(x.low for x in lanes), max(x.high for x in lanes)
        past = [self.state(f"{name}{k}", shape_of(low, high)) for k in range(depth, 0, -1)]
        newer = [*past, *(self.at(x, time) for x in lanes)][len(lanes) :]
        self.on_sample(lanes[0], time, *(old.eq(new) for old, new in zip(past, newer, strict=True)))
        return [self.node(old, low, high, time, lanes[0].valid) for old in past] + lanes


def lane_name(name: str, lane: int, lanes: int) -> str:
    return f"{name}_lane{lane}" if lanes > 1 else name
