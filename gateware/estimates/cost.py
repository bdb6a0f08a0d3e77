"""An estimate of what a core takes in its family, without running synthesis.

It counts the bits of the adders, choices, products and registers that the generator made, and
leaves out the bits that nothing reads and what a DSP block or an adder's own LUT takes in.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from beamdsp.gateware.arithmetic.dsp_chains import PRE_ADDER
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import RAM_COST, Device, Resources, ram
from beamdsp.gateware.netlist.bits import bits_of, is_shifted_net, is_wiring, nets_of
from beamdsp.gateware.netlist.modules import Memory, Module
from beamdsp.gateware.netlist.statements import Assign, assignments, branches, conditions
from beamdsp.gateware.netlist.values import (
    BITWISE,
    DIVISIONS,
    ORDERINGS,
    SHIFTS,
    Cast,
    Choice,
    Concat,
    Const,
    Net,
    Operation,
    Slice,
    Value,
    operator_of,
)
from beamdsp.gateware.stage import StageUnit
from beamdsp.gateware.verilog.dataflow import Dataflow
from beamdsp.gateware.verilog.lowered import netlist_of

# A row of this many registers without a reset becomes one LUT, in families that can do that.
_SHORTEST_SHIFT_REGISTER = 3


def estimate(core: Core | StageUnit) -> Resources:
    top, device = netlist_of(core), core.builder.options.device
    inside = _sums_in_blocks(top) if device.has_adders and top.instances else {}
    return _with_parts(top, device, inside, {})


def _sums_in_blocks(top: Module) -> dict[Value, Net]:
    """Give the running sums that stay in the DSP block of an earlier stage, and their registers."""
    flow, found = Dataflow(top), dict[Value, Net]()
    for total in (operation for operation in flow.operations if operation.operator == "+"):
        if register := flow.restarted_sum(total):
            sources = flow.sources(total.operands[0])
            if sources and all(each.operator == "*" and each.intact for each in sources):
                found[total] = register
    return found


def _with_parts(
    module: Module, device: Device, inside: Mapping[Value, Net], known: dict[Module, Resources]
) -> Resources:
    if module not in known:
        parts = [memory_resources(memory, device) for memory in module.memories]
        parts += [_with_parts(each.module, device, inside, known) for each in module.instances]
        known[module] = sum(parts, _Counter(module, device, inside).resources())
    return known[module]


def memory_resources(memory: Memory, device: Device) -> Resources:
    """Estimate a memory, which is built once for each read port."""
    width, depth = memory.width, memory.depth
    luts = width * math.ceil(depth / 2**device.lut_inputs)
    if memory.writes:
        each = ram(device, width, depth)
    elif luts < RAM_COST:
        each = Resources(luts, width)
    else:
        each = Resources(bram=device.ram_blocks(width, depth))
    return sum([each] * len(memory.reads), Resources())


def product_blocks(operands: Sequence[Value], device: Device) -> int:
    """Count the DSP blocks of a product, in which an unsigned operand takes a sign bit too."""
    return device.dsp_blocks(*(x.width + (not x.signed) for x in operands))


class _Counter:
    """This counts the logic of one module, without its parts."""

    def __init__(self, module: Module, device: Device, inside: Mapping[Value, Net]) -> None:
        self.module, self.device, self.has_wide_luts = module, device, device.lut_inputs == 6
        self.wires = {wire.net: wire.value for wire in module.wires}
        self.registers: dict[Net, list[Assign]] = {}
        for each in assignments(module.statements):
            self.registers.setdefault(each.net, []).append(each)
        self.read: dict[Net, int] = defaultdict(int)
        """Each net has a mask of the bits that something reads."""
        self.readers = Counter[Value]()
        self.in_blocks: set[Value] = {*inside.values()}
        """A DSP block takes these registers in."""
        self.free_sums = {*inside} | {
            own[0].value
            for register, own in self.registers.items()
            if device.has_adders and PRE_ADDER in register.attributes
        }
        self.products = {
            own[0].value: {register}
            for register, own in self.registers.items()
            if len(own) == 1 and operator_of(own[0].value) == "*"
        }
        self.luts = self.blocks = 0.0

    def resources(self) -> Resources:
        for net, value in self.wires.items():
            self._count(value, net.width)
        for own in self.registers.values():
            self._choice([each.value for each in own], own[0].width, in_register=True)
        for branch in branches(self.module.statements):
            if len(branch.arms) > 1:  # a lone `if` is taken for the register's own enable
                for condition in conditions(branch):
                    self._count(condition, 1)
        leaving = [port.net for port in self.module.ports if not port.is_input]
        for value in (*leaving, *(x for part in self.module.parts for x in part.inputs)):
            if isinstance(value, Net):
                self.read[value] = (1 << value.width) - 1
        flip_flops = sum(map(self._flip_flops, self.registers))
        return Resources(round(self.luts), flip_flops, round(self.blocks))

    def _flip_flops(self, register: Net) -> int:
        bits = 0 if register in self.in_blocks else self.read[register].bit_count()
        length = self._row_length(register) if self.has_wide_luts else 0
        if length == _SHORTEST_SHIFT_REGISTER:
            self.luts += bits
            return bits * (1 - length)
        return bits if length < _SHORTEST_SHIFT_REGISTER else 0

    def _row_length(self, register: Net) -> int:
        """Count the registers of the plain delay that ends with `register`."""
        row = set[Net]()
        while len(own := self.registers.get(register, [])) == 1 and register not in row:
            if not (register.reset_less and own[0].is_whole) or register in self.in_blocks:
                break
            row.add(register)
            if not isinstance(source := own[0].value, Net) or self.readers[source] > 1:
                break
            register = source
        return len(row)

    def _count(self, value: Value, wanted: int, *, in_adder: bool = False) -> None:
        """Count the logic of the lowest `wanted` bits of `value`."""
        width = min(value.width, wanted)
        if width <= 0:
            return
        if isinstance(value, Net):
            self.read[value] |= (1 << width) - 1
            self.readers[value] += 1
        elif isinstance(value, Operation):
            self._operation(value, width, in_adder and self.has_wide_luts)
        elif isinstance(value, Choice):
            self._choice([value], width, in_adder=in_adder)
        elif is_wiring(value):
            for bit in bits_of(value, width):
                if not isinstance(bit, int):
                    self.read[bit[0]] |= 1 << bit[1]
            self.readers.update(nets_of(value))
        elif isinstance(value, Slice):
            self._count(value.value, value.start + width)
        elif isinstance(value, Cast):
            self._count(value.value, width, in_adder=in_adder and self.has_wide_luts)
        elif isinstance(value, Concat):
            for part in value.parts:
                self._count(part, width)
                width -= part.width

    def _choice(
        self, values: list[Value], width: int, *, in_register: bool = False, in_adder: bool = False
    ) -> None:
        """Count a tree of choices. A constant is a register's reset, or part of the next LUT."""
        leaves = []
        while values:
            if isinstance(value := values.pop(), Choice):
                for test in value.tests:
                    self._count(test, test.width)
                values += [value.otherwise, *value.options]
            else:
                leaves.append(value)
        words = [leaf for leaf in leaves if not isinstance(leaf, Const)]
        if len(words) > 1:
            self.luts += width * max(self.device.choice_luts(len(words)), 1)
        elif len(leaves) > 1 and not (in_register or (in_adder and self.has_wide_luts)):
            self.luts += width * (1 if in_adder else 0.5)
        for word in words:
            self._count(word, width)

    def _operation(self, value: Operation, width: int, merges: bool) -> None:
        operator, operands = value.operator, value.operands
        widest, is_sum = max(x.width for x in operands), operator in ("+", "-")
        if operator == "*":
            self.blocks += product_blocks(operands, self.device)
            if self.device.has_adders:
                self.in_blocks |= self.products.get(value, set())
                self.in_blocks |= {x for x in operands if self.readers[x] <= 1}
        elif is_sum and value not in self.free_sums:
            self.luts += self._adder(value, width)
        elif operator in ORDERINGS:
            self.luts += widest / 2 if self.has_wide_luts else widest
        elif operator in BITWISE:
            self.luts += 0 if merges else width * (0.5 if self.has_wide_luts else 0.75)
        elif operator in SHIFTS:
            self.luts += width * operands[1].width * self.device.choice_luts(2)
        elif operator in DIVISIONS:  # each bit of the quotient takes a subtraction and a choice
            self.luts += 2 * widest * widest
        elif operator != "~" and not is_sum:
            self.luts += math.ceil(widest / (self.device.lut_inputs - 1))
        reach = widest if value.width == 1 or operator in ("*", *SHIFTS, *DIVISIONS) else width
        for operand in operands:
            self._count(operand, reach, in_adder=is_sum or (merges and operator == "~"))

    def _adder(self, value: Operation, width: int) -> float:
        products = [x for x in value.operands if self._is_product(x)]
        if self.device.has_adders and value.operator == "+" and products:
            self.in_blocks |= {x for operand in value.operands for x in _read_by(operand)}
            return 0
        if any(x.width == 1 for x in value.operands):  # a carry into another adder, or a count
            is_carry = any(operator_of(x) in ("+", "-") for x in value.operands)
            return 0 if is_carry else 1 if self.has_wide_luts else width
        if self.has_wide_luts and any(isinstance(x, Const) for x in value.operands):
            return width / 2
        return width if self.has_wide_luts else width + 1

    def _is_product(self, value: Value) -> bool:
        for net in _read_by(value):
            driver = self.registers[net][0].value if net in self.registers else self.wires.get(net)
            if driver and operator_of(driver) == "*":
                return True
        return False


def _read_by(value: Value) -> list[Net]:
    return nets_of(value) if is_wiring(value) and is_shifted_net(value) else []
