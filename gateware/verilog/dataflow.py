"""Follows the values of a whole design back to the arithmetic that makes them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from amaranth.hdl import _ast as ast
from amaranth.lib import wiring

from beamdsp.gateware.arithmetic.dsp_chains import PRE_ADDER
from beamdsp.gateware.stage import Copy
from beamdsp.gateware.verilog.wires import is_shifted_signal, signals_of, wiring_of

_ARITHMETIC = ("+", "-", "*")
_CASTS = ("u", "s")
_BITWISE = ("&", "|", "^", "~")


@dataclass(frozen=True)
class Source:
    """The nearest sum or product that a value comes from, or what reads an input of the design."""

    value: Any = field(compare=False)
    identity: int
    """Amaranth values compare into logic, so sources are compared by the `id` of theirs."""
    operator: str | None
    """None for an input."""
    intact: bool = True
    """Nothing but a shift stands between: no top bit is dropped, and no other bits are joined."""
    delayed: bool = False
    """A register without a reset stands between."""


class Dataflow:
    def __init__(self, fragment: Any, inputs: Iterable[Any]) -> None:
        self._inputs = {id(signal) for signal in inputs}
        self._wires: dict[int, Any] = {}
        self._registers: dict[int, list[Any]] = {}
        self._found: dict[tuple[int, int], set[Source]] = {}
        self.operations: list[Any] = []
        self.delayed: list[Any] = []
        """What the registers without a reset take, where that is plain wiring."""
        self.pre_adders: set[int] = set()
        """The `id` of each sum that was made for the pre-adder of a DSP block."""
        self._copies: dict[int, list[Any]] = {}
        self._read(fragment)

    def sources(self, value: Any, registers: int = 1) -> set[Source]:
        """Looks through wires, choices, bitwise logic and so many registers."""
        if wiring_of(value) is not None:
            found = _union(self._of_signal(signal, registers) for signal in signals_of(value))
            return found if is_shifted_signal(value) else _broken(found)
        if isinstance(value, ast.SwitchValue):
            return _union(self.sources(choice, registers) for _, choice in value.cases)
        if isinstance(value, ast.Operator) and value.operator in _ARITHMETIC:
            return {Source(value, id(value), value.operator)}
        if isinstance(value, ast.Operator) and value.operator not in (*_CASTS, *_BITWISE):
            return set()
        return _broken(_union(self.sources(part, registers) for part in _parts(value)))

    def is_choice(self, value: Any) -> bool:
        """Whether `value` comes straight from a multiplexer."""
        if isinstance(value, ast.Signal):
            return id(value) in self._wires and self.is_choice(self._wires[id(value)])
        if isinstance(value, ast.Operator) and value.operator not in _CASTS:
            return False
        return isinstance(value, ast.SwitchValue) or any(map(self.is_choice, _parts(value)))

    def _of_signal(self, signal: Any, registers: int) -> set[Source]:
        key = id(signal), registers
        if key not in self._found:
            if id(signal) in self._wires:
                drivers = [self._wires[id(signal)], *self._copies.get(id(signal), ())]
                self._found[key] = _union(self.sources(each, registers) for each in drivers)
            else:
                self._found[key] = self._of_register(signal, registers - 1) if registers else set()
        return self._found[key]

    def _of_register(self, register: Any, registers: int) -> set[Source]:
        found: set[Source] = set()
        for value in self._registers.get(id(register), ()):
            found |= self.sources(value, registers)
            if self._reads_an_input(value):
                found.add(Source(value, id(value), None))
        return {replace(source, delayed=True) for source in found} if register.reset_less else found

    def _reads_an_input(self, value: Any) -> bool:
        return id(value) in self._inputs or any(map(self._reads_an_input, _parts(value)))

    def _read(self, fragment: Any) -> None:
        for statement in fragment.statements.get("comb", ()):
            self._wires[id(statement.lhs)] = statement.rhs
            self.operations += _operations(statement.rhs)
        for statement in assignments(fragment.statements.get("sync", ())):
            (register,) = statement.lhs._lhs_signals()
            self._registers.setdefault(id(register), []).append(statement.rhs)
            self.operations += _operations(statement.rhs)
            if PRE_ADDER in register.attrs:
                self.pre_adders.add(id(statement.rhs))
            if register.reset_less and wiring_of(statement.rhs) is not None:
                self.delayed.append(statement.rhs)
        for part, _, _ in fragment.subfragments:
            self._read(part)
            if isinstance(copy := (part.origins or [None])[0], Copy):
                self._link(copy)

    def _link(self, copy: Copy) -> None:
        """A copy has its original's logic, which so has the inputs of both."""
        for name, member in copy.signature.members.items():
            own, original = getattr(copy, name), getattr(copy.original, name)
            if member.flow == wiring.In:
                self._copies.setdefault(id(original), []).append(own)
            else:
                self._wires[id(own)] = original


def _union(groups: Iterable[set[Source]]) -> set[Source]:
    return {source for group in groups for source in group}


def _broken(sources: set[Source]) -> set[Source]:
    return {replace(source, intact=False) for source in sources}


def assignments(statements: Iterable[Any]) -> Iterator[Any]:
    for statement in statements:
        if isinstance(statement, ast.Assign):
            yield statement
        else:
            for _, body, _ in statement.cases:
                yield from assignments(body)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, ast.Operator):
        return list(value.operands)
    if isinstance(value, ast.Concat):
        return list(value.parts)
    if isinstance(value, ast.SwitchValue):
        return [value.test, *(choice for _, choice in value.cases)]
    return [value.value] if isinstance(value, ast.Slice) else []


def _operations(value: Any) -> Iterator[Any]:
    if isinstance(value, ast.Operator):
        yield value
    for part in _parts(value):
        yield from _operations(part)
