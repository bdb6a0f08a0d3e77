# amaranth: UnusedElaboratable=no
"""A datapath builder that knows each value's range and clock cycle.

Ranges give every register its width. Cycles let it balance branches, and place a register
wherever the logic before it would no longer fit the clock period. Where samples are far apart, one
register that holds its value stands for a whole row of them.
"""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from amaranth.hdl import Const, Mux, Signal, Value

from beamdsp.gateware.datapath.frames import Beat, Frames
from beamdsp.gateware.datapath.module import ModuleBuilder
from beamdsp.gateware.datapath.node import Lanes, Node, constant, registered, resized, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.settings import Settings
from beamdsp.models.fixed.settings import Coefficient

# Rough delays in ns, routing included, on a mid-range FPGA.
GATE_DELAY = 1.0
MULTIPLIER_DELAY = 5.0
MEMORY_DELAY = 4.0
# A valid bit that is delayed for longer than this is counted down instead.
_LONGEST_UNCOUNTED = 24


def adder_delay(width: int) -> float:
    return 1.2 + 0.035 * width


@dataclass
class _Hold:
    node: Node
    clock: int
    update: Any
    enable: Value | None = None


class Pipeline(ModuleBuilder):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.options, self.settings, self.frames = options, Settings(), Frames(options.interleave)
        self.shared: dict[Hashable, Any] = {}
        """Counters that several words can use, by what they count."""
        self._enable: Value | None = None
        self._modulus: int | None = None
        self._states: dict[int, tuple[int, Node | None]] = {}
        self._holds: dict[int, _Hold] = {}

    def close(self) -> None:
        """Clock the registers that may hold. Only those that must get an enable."""
        for hold in self._holds.values():
            with nullcontext() if hold.enable is None else self.m.If(hold.enable):
                self.m.d.sync += hold.update
        self._holds.clear()

    def spare(self, like: Node) -> int:
        """The clocks that a shared unit may spend on a sample of this stream."""
        return min(like.room, self.options.most_clocks)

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
        """An existing signal that says in which clocks others are valid."""
        return replace(self.node(signal, 0, 1, time, None), pace=pace or Pace())

    def paced(self, node: Node, valid: Node) -> Node:
        """`node` as a word of a slower stream, so that its registers can hold."""
        home = self.paragraphs[-1]
        value = partial(self.at, node, node.time)
        return Node(node.name, node.low, node.high, node.time, valid, value, home, node.delay)

    def coefficient(
        self,
        coefficient: Coefficient,
        like: Node,
        time: int | None = None,
        commit: Value | None = None,
    ) -> Node:
        """A constant, or a setting as it is in force for the sample `like` in clock `time`.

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

    def at(self, node: Node, time: int, until: int | None = None) -> Value:
        """The value of `node` in clock `time`, through as many registers as that takes.

        With `until`, it stays up to that clock. `time` must then be later than the node's own.
        """
        if node.wiring:
            sources, wiring = node.wiring
            if node.low == node.high:
                return Const(node.low, node.shape)
            return resized(wiring(*(self.at(x, time, until) for x in sources)), node.shape)
        if time == node.time and time not in node.copies:
            node.copies[time] = self.placed(Signal(node.shape, name=node.name), node.home)
            self.m.d.comb += node.copies[time].eq(node.make())
        if until is None and time in node.copies:
            return node.copies[time]
        clock = max((first for first in node.copies if first <= time), default=node.time)
        if not node.valid and _LONGEST_UNCOUNTED < time - clock <= node.pace.room:
            node.pace.occupy(time - clock)
            node.copies[time] = self.timer(node.name, self.at(node, clock), time - clock)
            return node.copies[time]
        while (last := self._last_clock(node, clock)) < (until or time):
            # A copy that is made at once needs no later valid bit.
            at_once = clock + node.room >= (until or time)
            following = clock + 1 if at_once else min(last + 1, time)
            assert clock < following <= time
            self._rely_on(node, clock, following - 1)
            self._copy(node, clock, following)
            clock = following
        self._rely_on(node, clock, until or time)
        return node.copies[clock] if clock in node.copies else self.at(node, clock)

    def held(self, node: Node, time: int) -> Value:
        """The value in clock `time`, from a register that keeps it as long as it can."""
        value = self.at(node, time)
        self._keep(value)
        for source in node.wiring[0] if node.wiring and node.low < node.high else ():
            self.held(source, time)
        return value

    def written(self, node: Node, time: int) -> int | None:
        """The clock from which on the next sample changes what `held` gave; None if any may."""
        if node.wiring:
            sources = node.wiring[0] if node.low < node.high else ()
            clocks = [self.written(source, time) for source in sources]
            is_own = all(source.valid is node.valid for source in sources)
            known = [clock for clock in clocks if clock is not None]
            return min(known, default=time - 1) if is_own and known == clocks else None
        return self._written(node, max(first for first in node.copies if first <= time))

    def _written(self, node: Node, clock: int) -> int | None:
        if node.room == 1 or self._enable is not None:
            return None
        return node.written if clock == node.time else clock - 1

    def _last_clock(self, node: Node, clock: int) -> int:
        """In which the copy of `clock` still has the value."""
        written = self._written(node, clock)
        return clock if written is None else max(written + node.room, clock)

    def _rely_on(self, node: Node, clock: int, until: int) -> None:
        if until > clock and (written := self._written(node, clock)) is not None:
            node.occupy(until - written)
            self._keep(node.copies.get(clock))

    def _keep(self, register: Value | None) -> None:
        if hold := self._holds.get(id(register)):
            hold.enable = self.valid(hold.node, hold.clock)

    def _copy(self, node: Node, source: int, clock: int) -> None:
        age = sum(earlier < clock for earlier in node.copies)
        # Only valid bits need a reset: data between samples is never looked at.
        register = node.copies[clock] = Signal(
            node.shape,
            name=f"{node.name}_d{age}" if age else node.name,
            reset_less=node.valid is not None and self._enable is None,
        )
        self.placed(register, node.home)
        update = register.eq(node.copies[source] if source in node.copies else node.make())
        if self._written(node, clock) is not None:
            self._holds[id(register)] = _Hold(node, clock - 1, update)
            return
        with nullcontext() if self._enable is None else self.m.If(self._enable):
            self.m.d.sync += update

    def timer(self, name: str, start: Value, clocks: int) -> Signal:
        """A pulse so many clocks after `start`, which comes no more often than that."""
        left, done = self.state(f"{name}_in", range(clocks)), self.state(f"{name}_after{clocks}", 1)
        self.m.d.sync += [left.eq(Mux(start, clocks - 1, left - (left != 0))), done.eq(left == 1)]
        return done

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
