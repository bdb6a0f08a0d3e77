# amaranth: UnusedElaboratable=no
"""The registers of a pipeline bring each value to the clock in which it is needed.

Where samples are far apart, one register that holds its value stands for a whole row of them.
"""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Self

from amaranth.hdl import Const, Mux, Signal, Value

from beamdsp.gateware.datapath.module import ModuleBuilder
from beamdsp.gateware.datapath.node import Node, resized

# A valid bit that is delayed for longer than this is counted down instead.
_LONGEST_UNCOUNTED = 24


@dataclass
class _Hold:
    valid: Node
    clock: int
    update: Any
    enable: Value | None = None


@dataclass(frozen=True)
class PipelineRegisters:
    _module: ModuleBuilder
    _enable: Value | None = None
    _holds: dict[int, _Hold] = field(default_factory=dict)

    def moving_on(self, enable: Value) -> Self:
        """Give registers in the same module that move only while `enable` is high."""
        return replace(self, _enable=enable)

    def close(self) -> None:
        """Clock the registers that may hold. Only those that must get an enable."""
        for hold in self._holds.values():
            with nullcontext() if hold.enable is None else self._module.m.If(hold.enable):
                self._module.m.d.sync += hold.update
        self._holds.clear()

    def at(self, node: Node, time: int, until: int | None = None) -> Value:
        """Give the value of `node` in clock `time`, through as many registers as that takes.

        With `until`, it stays up to that clock. `time` must then be later than the node's own.
        """
        if node.wiring:
            sources, wiring = node.wiring
            if node.low == node.high:
                return Const(node.low, node.shape)
            return resized(wiring(*(self.at(x, time, until) for x in sources)), node.shape)
        if time == node.time and time not in node.copies:
            node.copies[time] = self._module.placed(Signal(node.shape, name=node.name), node.home)
            self._module.m.d.comb += node.copies[time].eq(node.make())
        if until is None and time in node.copies:
            return node.copies[time]
        clock = max((first for first in node.copies if first <= time), default=node.time)
        if not node.valid and _LONGEST_UNCOUNTED < time - clock <= node.pace.room:
            node.pace.occupy(time - clock)
            node.copies[time] = self._timer(node.name, self.at(node, clock), time - clock)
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
        """Give the value in clock `time`, from a register that keeps it as long as it can."""
        value = self.at(node, time)
        self._keep(value)
        for source in node.wiring[0] if node.wiring and node.low < node.high else ():
            self.held(source, time)
        return value

    def written(self, node: Node, time: int) -> int | None:
        """Give the clock in which the next sample changes what `held` gave, or None if any may."""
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
        """Give the last clock in which the copy that was made in `clock` still has the value."""
        written = self._written(node, clock)
        return clock if written is None else max(written + node.room, clock)

    def _rely_on(self, node: Node, clock: int, until: int) -> None:
        if until > clock and (written := self._written(node, clock)) is not None:
            node.occupy(until - written)
            self._keep(node.copies.get(clock))

    def _keep(self, register: Value | None) -> None:
        if hold := self._holds.get(id(register)):
            hold.enable = self.at(hold.valid, hold.clock)

    def _copy(self, node: Node, source: int, clock: int) -> None:
        age = sum(earlier < clock for earlier in node.copies)
        # Only valid bits need a reset: data between samples is never looked at.
        register = node.copies[clock] = Signal(
            node.shape,
            name=f"{node.name}_d{age}" if age else node.name,
            reset_less=node.valid is not None and self._enable is None,
        )
        self._module.placed(register, node.home)
        update = register.eq(node.copies[source] if source in node.copies else node.make())
        if node.valid and self._written(node, clock) is not None:
            self._holds[id(register)] = _Hold(node.valid, clock - 1, update)
            return
        with nullcontext() if self._enable is None else self._module.m.If(self._enable):
            self._module.m.d.sync += update

    def _timer(self, name: str, start: Value, clocks: int) -> Signal:
        """Give a pulse so many clocks after `start`, which comes no more often than that."""
        left, done = (
            self._module.state(f"{name}_in", range(clocks)),
            self._module.state(f"{name}_after{clocks}", 1),
        )
        with self._module.m.If(start | (left != 0)):
            self._module.m.d.sync += left.eq(Mux(start, clocks - 1, left - 1))
        self._module.m.d.sync += done.eq(left == 1)
        return done
