"""Follows the values of a whole design back to the arithmetic that makes them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from beamdsp.gateware.arithmetic.dsp_chains import PRE_ADDER
from beamdsp.gateware.netlist.bits import is_shifted_net, is_wiring, nets_of
from beamdsp.gateware.netlist.modules import Instance, Module
from beamdsp.gateware.netlist.statements import assignments
from beamdsp.gateware.netlist.values import (
    BITWISE,
    Choice,
    Const,
    Net,
    Operation,
    Value,
    parts_of,
    walk,
)

_ARITHMETIC = ("+", "-", "*")


@dataclass(frozen=True)
class Source:
    """The nearest sum or product that a value comes from, or what reads an input of the design."""

    value: Value
    operator: str | None
    """None for an input."""
    intact: bool = True
    """Nothing but a shift stands between: no top bit is dropped, and no other bits are joined."""
    delayed: bool = False
    """A register without a reset stands between."""


class Dataflow:
    def __init__(self, top: Module) -> None:
        self._inputs = {p.net for p in top.ports if p.is_input and not p.net.is_clocking}
        self._wires: dict[Value, Value] = {}
        self._registers: dict[Net, list[Value]] = {}
        self._copies: dict[Net, list[Net]] = {}
        self._found: dict[tuple[Net, int], set[Source]] = {}
        self.operations: list[Operation] = []
        self.delayed: list[Value] = []
        """What the registers without a reset take, where that is plain wiring."""
        self.pre_adders: set[Value] = set()
        """These sums were made for the pre-adder of a DSP block."""
        for module in top.hierarchy():
            self._read(module)

    def sources(self, value: Value, registers: int = 1) -> set[Source]:
        """Looks through wires, choices, bitwise logic and so many registers."""
        if is_wiring(value):
            found = _union(self._of_net(net, registers) for net in nets_of(value))
            return found if is_shifted_net(value) else _broken(found)
        if isinstance(value, Choice):
            return _union(self.sources(x, registers) for x in (value.otherwise, *value.options))
        if isinstance(value, Operation) and value.operator in _ARITHMETIC:
            return {Source(value, value.operator)}
        if isinstance(value, Operation) and value.operator not in (*BITWISE, "~"):
            return set()
        return _broken(_union(self.sources(part, registers) for part in parts_of(value)))

    def is_choice(self, value: Value) -> bool:
        """Tell whether `value` comes straight from a multiplexer."""
        waiting, seen = {value}, set[Value]()
        while waiting:
            seen.add(value := waiting.pop())
            if isinstance(value, Choice):
                return True
            if not isinstance(value, Operation):
                waiting |= {self._wires.get(value, value), *parts_of(value)} - seen
        return False

    def restarted_sum(self, total: Operation) -> Net | None:
        """Give the register of `sum <= x + (fresh ? 0 : sum)`, if `fresh` is a register too."""
        kept = total.operands[1]
        if not (isinstance(kept, Choice) and len(kept.tests) == 1):
            return None
        (test,), (zero,), register = kept.tests, kept.options, kept.otherwise
        is_plain = test in self._registers and isinstance(zero, Const) and not zero.value
        if is_plain and isinstance(register, Net) and self._registers.get(register) == [total]:
            return register
        return None

    def _of_net(self, net: Net, registers: int) -> set[Source]:
        key = net, registers
        if key not in self._found:
            self._found[key] = set()  # one bit of a wire may be made from another
            if net in self._wires:
                drivers = [self._wires[net], *self._copies.get(net, ())]
                self._found[key] = _union(self.sources(each, registers) for each in drivers)
            elif registers:
                self._found[key] = self._of_register(net, registers - 1)
        return self._found[key]

    def _of_register(self, register: Net, registers: int) -> set[Source]:
        found: set[Source] = set()
        for value in self._registers.get(register, ()):
            found |= self.sources(value, registers)
            if not self._inputs.isdisjoint(walk(value)):
                found.add(Source(value, None))
        return {replace(source, delayed=True) for source in found} if register.reset_less else found

    def _read(self, module: Module) -> None:
        self._wires |= {wire.net: wire.value for wire in module.wires}
        for value in module.expressions():
            self.operations += [part for part in walk(value) if isinstance(part, Operation)]
        for each in assignments(module.statements):
            self._registers.setdefault(each.net, []).append(each.value)
            if PRE_ADDER in each.net.attributes:
                self.pre_adders.add(each.value)
            if each.net.reset_less and is_wiring(each.value):
                self.delayed.append(each.value)
        for instance in module.instances:
            if instance.is_copy:
                self._link(instance)

    def _link(self, copy: Instance) -> None:
        """A copy has its original's logic, which so has the inputs of both."""
        for port, own in copy.links:
            if port.is_input:
                self._copies.setdefault(port.net, []).append(own)
            else:
                self._wires[own] = port.net


def _union(groups: Iterable[set[Source]]) -> set[Source]:
    return {source for group in groups for source in group}


def _broken(sources: set[Source]) -> set[Source]:
    return {replace(source, intact=False) for source in sources}
