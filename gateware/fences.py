"""Finds the places where Yosys would move logic into a DSP block and change its value.

Yosys matches such logic by its shape, and does not check all that the match relies on. The printer
writes a fence at each of these places: `+(*keep*) x`, a unary plus that Yosys keeps until it has
packed the DSP blocks, and that then becomes a plain wire. Everything else is still packed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from amaranth.hdl import _ast as ast

from .wires import extended, wiring_of

FENCE = "+(*keep*)"
_ARITHMETIC = ("+", "-", "*")
_BITWISE = ("&", "|", "^", "~")
# A block has one register on each side of an adder, and so two behind a product that has none.
_RESULT_REGISTERS = 2


@dataclass(frozen=True)
class _Source:
    """The nearest arithmetic that a value comes from, or what reads an input of the core."""

    value: Any
    is_input: bool = False
    intact: bool = True
    """Nothing but a shift stands between: no top bit is dropped, and no other bits are joined."""
    delayed: bool = False
    """It passes a register that has no reset, which a block on either side could take."""

    @property
    def operator(self) -> str | None:
        return None if self.is_input else self.value.operator


class Fences:
    """The fences of a whole design. Flattening lets Yosys pack across modules, so they see all."""

    def __init__(self, fragment: Any, inputs: Iterable[Any]) -> None:
        self._inputs = {id(signal) for signal in inputs}
        self._wires: dict[int, Any] = {}
        self._registers: dict[int, list[Any]] = {}
        self._delays: list[Any] = []
        self._results: set[int] = set()
        self._operands: set[tuple[int, int]] = set()
        self._note_drivers(fragment)
        stored = [value for values in self._registers.values() for value in values]
        operations = [op for value in (*self._wires.values(), *stored) for op in _operations(value)]
        products = [operation for operation in operations if operation.operator == "*"]
        for product in products:
            self._guard_pre_adder(product)
        for value in self._delays if products else ():
            self._guard_second_register(value)
        for operation in operations if products else ():
            if operation.operator == "*":
                self._guard_input_registers(operation)
            elif operation.operator == "+":
                self._guard_post_adder(operation)
                self._guard_input_registers(operation)
            elif operation.operator == ">=":
                self._guard_pattern_detector(operation)

    def after(self, value: Any) -> bool:
        return id(value) in self._results

    def before(self, operation: Any, index: int) -> bool:
        """Whether that operand of `operation` is fenced."""
        return (id(operation), index) in self._operands

    def _guard_pre_adder(self, product: Any) -> None:
        """No sum may become a pre-adder, and the core's input may come from one.

        Yosys computes it in 25 bits, so a sum that wraps or has its sign written out changes. With
        a register between, it also removes the adder from under the register's other readers.
        """
        for factor in product.operands:
            for source in self._sources(factor):
                if source.operator != "*":
                    self._results.add(id(source.value))

    def _guard_post_adder(self, total: Any) -> None:
        """A post-adder gets all 48 bits of its own product, or of the block before it.

        Yosys looks only at where an addend starts, so it must not have been cut or joined. It also
        turns a choice before an accumulator into a mode of the block, whatever its polarity.
        """
        if not self._adds_a_product(total):
            return
        for index, addend in enumerate(total.operands):
            sources = list(self._sources(addend, _RESULT_REGISTERS))
            is_changed = any(self._ends_in_dsp(s) and not s.intact for s in sources)
            accumulates = any(source.value is total for source in sources)
            if is_changed or (accumulates and self._is_choice(addend)):
                self._operands.add((id(total), index))

    def _guard_input_registers(self, operation: Any) -> None:
        """For iCE40, Yosys may give one register to the block before it and to the one after."""
        for index in (1, 0):
            operand, other = operation.operands[index], operation.operands[1 - index]
            is_block_input = operation.operator == "*" or (
                self._is_product(other) and not self.before(operation, 1 - index)
            )
            shared = (s for s in self._sources(operand, _RESULT_REGISTERS) if s.delayed)
            if is_block_input and any(map(self._ends_in_dsp, shared)):
                self._operands.add((id(operation), index))

    def _guard_second_register(self, value: Any) -> None:
        """For iCE40, Yosys packs a product's second register, and also leaves it where it was."""
        if any(s.operator == "*" and s.delayed and s.intact for s in self._sources(value)):
            self._results.add(id(value))

    def _guard_pattern_detector(self, comparison: Any) -> None:
        """Yosys takes `>=` a power of two for the overflow flag, which marks only the crossing."""
        value, limit = comparison.operands
        is_power = isinstance(limit, ast.Const) and limit.value.bit_count() == 1
        if is_power and any(map(self._ends_in_dsp, self._sources(value, _RESULT_REGISTERS))):
            self._operands.add((id(comparison), 0))

    def _is_product(self, value: Any) -> bool:
        return any(source.operator == "*" for source in self._sources(value))

    def _adds_a_product(self, total: Any) -> bool:
        return any(map(self._is_product, total.operands))

    def _ends_in_dsp(self, source: _Source) -> bool:
        """Whether the source may become the result of a block, with the registers behind it."""
        if self.after(source.value):
            return False
        if source.operator == "+":
            return self._adds_a_product(source.value)
        return source.operator == "*"

    def _is_choice(self, value: Any) -> bool:
        if isinstance(value, ast.Signal):
            return id(value) in self._wires and self._is_choice(self._wires[id(value)])
        if isinstance(value, ast.Operator) and value.operator not in ("u", "s"):
            return False
        return isinstance(value, ast.SwitchValue) or any(map(self._is_choice, _parts(value)))

    def _sources(self, value: Any, registers: int = 1) -> Iterator[_Source]:
        """Looks through wires, choices and so many registers, as a DSP block could."""
        bits = wiring_of(value)
        if bits is not None:
            intact = _is_shifted_signal(value)
            signals = {id(bit[0]): bit[0] for bit in bits if not isinstance(bit, int)}
            for signal in signals.values():
                for source in self._sources_of_signal(signal, registers):
                    yield source if intact else replace(source, intact=False)
        elif isinstance(value, ast.Operator) and value.operator in _ARITHMETIC:
            yield _Source(value)
        elif isinstance(value, ast.SwitchValue):
            for _, choice in value.cases:
                yield from self._sources(choice, registers)
        elif not isinstance(value, ast.Operator) or value.operator in ("u", "s", *_BITWISE):
            for part in _parts(value):
                for source in self._sources(part, registers):
                    yield replace(source, intact=False)

    def _sources_of_signal(self, signal: Any, registers: int) -> Iterator[_Source]:
        if id(signal) in self._wires:
            yield from self._sources(self._wires[id(signal)], registers)
        for value in self._registers.get(id(signal), ()) if registers else ():
            if self._reads_an_input(value):
                yield _Source(value, is_input=True)
            for source in self._sources(value, registers - 1):
                yield replace(source, delayed=True) if signal.reset_less else source

    def _reads_an_input(self, value: Any) -> bool:
        return id(value) in self._inputs or any(map(self._reads_an_input, _parts(value)))

    def _note_drivers(self, fragment: Any) -> None:
        for statement in fragment.statements.get("comb", ()):
            self._wires[id(statement.lhs)] = statement.rhs
        for statement in _assignments(fragment.statements.get("sync", ())):
            for register in statement.lhs._lhs_signals():
                self._registers.setdefault(id(register), []).append(statement.rhs)
                if register.reset_less and wiring_of(statement.rhs) is not None:
                    self._delays.append(statement.rhs)
        for part, _, _ in fragment.subfragments:
            self._note_drivers(part)


def _assignments(statements: Iterable[Any]) -> Iterator[Any]:
    for statement in statements:
        if isinstance(statement, ast.Assign):
            yield statement
        else:
            for _, body, _ in statement.cases:
                yield from _assignments(body)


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


def _is_shifted_signal(value: Any) -> bool:
    """Whether the wiring `value` is one signal, times or over a power of two."""
    bits = extended(value, len(value) + 1)
    while bits and bits[0] == 0:
        bits.pop(0)
    if not bits or isinstance(bits[0], int):
        return False
    signal, lowest = bits[0]
    length = max(len(bits), len(signal) + 1)
    actual = bits + bits[-1:] * (length - len(bits))
    wanted = extended(signal, lowest + length)[lowest:]
    return list(map(_identity, actual)) == list(map(_identity, wanted))


def _identity(bit: Any) -> object:
    """Signals compare into logic, and not into True or False."""
    return bit if isinstance(bit, int) else (id(bit[0]), bit[1])
