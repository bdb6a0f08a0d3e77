"""An estimate of what a core takes in its family, without running synthesis.

It counts the bits of the adders, choices, products and registers that the generator made, and
leaves out the bits that nothing reads and what a DSP block or an adder's own LUT takes in.
"""

import math
from collections import Counter, defaultdict
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance, Shape
from amaranth.hdl import _ast as ast

from beamdsp.gateware.arithmetic.dsp_chains import PRE_ADDER
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import RAM_COST, Device, Resources, ram
from beamdsp.gateware.stage import COPIES_LEFT_EMPTY, Copy, StageUnit
from beamdsp.gateware.verilog.dataflow import assignments
from beamdsp.gateware.verilog.wires import is_shifted_signal, signals_of, wiring_of

COMPARISONS = ("<", "<=", ">", ">=")
BITWISE = ("&", "|", "^")
WIRES = ("u", "s", "~")
# A row of this many registers without a reset becomes one LUT, in families that can do that.
_SHORTEST_SHIFT_REGISTER = 3


def estimate(core: Core | StageUnit) -> Resources:
    device = core.builder.options.device
    return _fragment(Fragment.get(core, COPIES_LEFT_EMPTY), device, {})


def _fragment(fragment: Any, device: Device, known: dict[int, Resources]) -> Resources:
    if isinstance(fragment, MemoryInstance):
        return memory_resources(fragment, device)
    component = fragment.origins[0]
    if isinstance(component, Copy):
        return known[id(component.original)]
    parts = (_fragment(part, device, known) for part, _, _ in fragment.subfragments)
    known[id(component)] = sum(parts, _Module(fragment, device).resources())
    return known[id(component)]


def memory_resources(memory: Any, device: Device) -> Resources:
    width, depth = Shape.cast(memory._data.shape).width, memory._data.depth
    if memory._write_ports:
        return ram(device, width, depth)
    luts = width * math.ceil(depth / 2**device.lut_inputs)
    if luts < RAM_COST:
        return Resources(luts, width)
    return Resources(bram=device.ram_blocks(width, depth))


def product_blocks(operands: list[Any], device: Device) -> int:
    """Count the DSP blocks of a product, in which an unsigned operand takes a sign bit too."""
    return device.dsp_blocks(*(len(x) + (not x.shape().signed) for x in operands))


class _Module:
    def __init__(self, fragment: Any, device: Device) -> None:
        self.device, self.has_wide_luts = device, device.lut_inputs == 6
        self.wires = {id(s.lhs): s for s in fragment.statements.get("comb", ())}
        self.registers: dict[int, list[Any]] = defaultdict(list)
        for statement in assignments(fragment.statements.get("sync", ())):
            (register,) = statement.lhs._lhs_signals()
            self.registers[id(register)].append(statement)
        self.read: dict[int, int] = defaultdict(int)
        """For each signal, a mask of the bits that something reads."""
        self.readers = Counter[int]()
        self.in_blocks: set[int] = set()
        """The registers that a DSP block takes in."""
        self.pre_adders = {
            id(own[0].rhs)
            for own in self.registers.values()
            if device.has_adders and PRE_ADDER in getattr(own[0].lhs, "attrs", ())
        }
        self.luts = self.blocks = 0.0

    def resources(self) -> Resources:
        for statement in self.wires.values():
            self._count(statement.rhs, len(statement.lhs))
        for statements in self.registers.values():
            width = len(statements[0].lhs)
            self._choice([statement.rhs for statement in statements], width, in_register=True)
        flip_flops = sum(map(self._flip_flops, self.registers))
        return Resources(round(self.luts), flip_flops, round(self.blocks))

    def _flip_flops(self, register: int) -> int:
        bits = 0 if register in self.in_blocks else self.read[register].bit_count()
        length = self._row_length(register) if self.has_wide_luts else 0
        if length == _SHORTEST_SHIFT_REGISTER:
            self.luts += bits
            return bits * (1 - length)
        return bits if length < _SHORTEST_SHIFT_REGISTER else 0

    def _row_length(self, register: int) -> int:
        """Of the plain delay that ends with it."""
        length = 0
        while len(statements := self.registers.get(register, [])) == 1:
            source = statements[0].rhs
            if not getattr(statements[0].lhs, "reset_less", False) or register in self.in_blocks:
                break
            length += 1
            if not isinstance(source, ast.Signal) or self.readers[id(source)] > 1:
                break
            register = id(source)
        return length

    def _count(self, value: Any, wanted: int, *, in_adder: bool = False) -> None:
        """The logic of the lowest `wanted` bits of `value`."""
        width = min(len(value), wanted)
        if width <= 0:
            return
        if (bits := wiring_of(value)) is not None:
            for bit in bits[:width]:
                if not isinstance(bit, int):
                    self.read[id(bit[0])] |= 1 << bit[1]
            self.readers.update(map(id, signals_of(value)))
        elif isinstance(value, ast.Slice):
            self._count(value.value, value.start + width)
        elif isinstance(value, ast.Concat):
            for part in value.parts:
                self._count(part, width)
                width -= len(part)
        elif isinstance(value, ast.SwitchValue):
            self._choice([value], width, in_adder=in_adder)
        else:
            self._operation(value, width, in_adder and self.has_wide_luts)

    def _choice(
        self, values: list[Any], width: int, *, in_register: bool = False, in_adder: bool = False
    ) -> None:
        """A whole tree of them. A constant is a register's own reset, or part of the next LUT."""
        leaves = []
        while values:
            if isinstance(value := values.pop(), ast.SwitchValue):
                self._count(value.test, len(value.test))
                values += [choice for _, choice in value.cases]
            else:
                leaves.append(value)
        words = [leaf for leaf in leaves if not isinstance(leaf, ast.Const)]
        if len(words) > 1:
            self.luts += width * max(self.device.choice_luts(len(words)), 1)
        elif len(leaves) > 1 and not (in_register or (in_adder and self.has_wide_luts)):
            self.luts += width * (1 if in_adder else 0.5)
        for word in words:
            self._count(word, width)

    def _operation(self, value: Any, width: int, merges: bool) -> None:
        operator, operands = value.operator, value.operands
        widest, is_sum = max(map(len, operands)), operator in ("+", "-")
        if operator == "*":
            self.blocks += product_blocks(operands, self.device)
            if self.device.has_adders:
                self.in_blocks |= {id(x) for x in operands if self.readers[id(x)] <= 1}
        elif is_sum and id(value) not in self.pre_adders:
            self.luts += self._adder(value, width)
        elif operator in COMPARISONS:
            self.luts += widest / 2 if self.has_wide_luts else widest
        elif operator in BITWISE:
            self.luts += 0 if merges else width * (0.5 if self.has_wide_luts else 0.75)
        elif operator not in WIRES and not is_sum:
            self.luts += math.ceil(widest / (self.device.lut_inputs - 1))
        for operand in operands:
            reach = width if len(value) > 1 and operator != "*" else widest
            self._count(operand, reach, in_adder=is_sum or (merges and operator in WIRES))

    def _adder(self, value: Any, width: int) -> float:
        products = [x for x in value.operands if self._is_product(x)]
        if self.device.has_adders and value.operator == "+" and products:
            self.in_blocks |= {id(x) for operand in value.operands for x in _read_by(operand)}
            return 0
        if any(len(x) == 1 for x in value.operands):  # a carry into another adder, or a count
            is_carry = any(getattr(x, "operator", "") in ("+", "-") for x in value.operands)
            return 0 if is_carry else 1 if self.has_wide_luts else width
        if self.has_wide_luts and any(isinstance(x, ast.Const) for x in value.operands):
            return width / 2
        return width if self.has_wide_luts else width + 1

    def _is_product(self, value: Any) -> bool:
        for signal in _read_by(value):
            own = self.registers.get(id(signal)) or [self.wires.get(id(signal))]
            if own[0] is not None and getattr(own[0].rhs, "operator", "") == "*":
                return True
        return False


def _read_by(value: Any) -> list[Any]:
    return signals_of(value) if wiring_of(value) is not None and is_shifted_signal(value) else []
