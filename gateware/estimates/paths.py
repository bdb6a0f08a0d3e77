"""An estimate of a core's longest paths, without synthesis or placement.

It follows each bit from the registers through the logic that the generator made. So adders in a row
overlap their carries, and small gates share a LUT, as they do in the device.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Device
from beamdsp.gateware.datapath.frames import NO_COLLISION
from beamdsp.gateware.estimates.cost import estimate, memory_resources, product_blocks
from beamdsp.gateware.netlist.modules import Memory, Module, ReadPort
from beamdsp.gateware.netlist.statements import Assign, Statement
from beamdsp.gateware.netlist.values import (
    BITWISE,
    DIVISIONS,
    ORDERINGS,
    Cast,
    Choice,
    Concat,
    Const,
    Operation,
    Slice,
    Value,
    operator_of,
)
from beamdsp.gateware.stage import StageUnit
from beamdsp.gateware.verilog.lowered import netlist_of

Times = list[float]
"""When each bit of a value has settled, in ns after the clock, with the lowest bit first."""

CONSTANT = -math.inf
# After its subtraction, a comparison looks at the signs and at equality. A constant's are known.
_LUTS_TO_COMPARE, _LUTS_FOR_A_LIMIT = 1.5, 0.5
# Up to this size, the placer keeps all routes short.
_COMPACT_LUTS = 2000


def longest_paths(core: Core, device: Device | None = None) -> dict[str | None, float]:
    """Give the period in ns that each stage needs, and under None that of all the rest."""
    top = netlist_of(core)
    paths = _Paths(_crowded(device or core.builder.options.device, core), top)
    longest: dict[str | None, float] = {None: paths.longest_in(top)}
    for instance in top.instances:
        if not instance.is_copy:
            unit, modules = instance.origin, instance.module.hierarchy()
            stage = unit.builder.title if isinstance(unit, StageUnit) else None
            longest[stage] = max(longest.get(stage, 0), *map(paths.longest_in, modules))
    return longest


def _crowded(device: Device, core: Core) -> Device:
    """Lengthen the routes of a large core, and those to DSP blocks that are many."""
    size, delays = estimate(core), device.delays
    longer = 1 + delays.growth * math.log2(max(size.lut / _COMPACT_LUTS, 1))
    delays = delays._replace(
        lut=delays.lut * longer,
        carry=delays.carry * longer,
        multiplier=device.multiplier_delay(size.dsp),
    )
    return replace(device, delays=delays)


class _Paths:
    def __init__(self, device: Device, top: Module) -> None:
        self.device, self.delays = device, device.delays
        self.wires: dict[Value, Value] = {}
        self.lookups: dict[Value, ReadPort] = {}
        """These read ports have no register."""
        self.known: dict[Value, Times] = {}
        for module in top.hierarchy():
            self.wires |= {wire.net: wire.value for wire in module.wires}
            for memory in module.memories:
                for port in memory.reads:
                    if port.domain is None:
                        self.lookups[port.data] = port
                    elif memory_resources(memory, device).bram:
                        self.known[port.data] = [self._stored(memory)] * port.data.width
        for net in self.wires:  # in the order of their making, which keeps the recursion shallow
            self.times(net)

    def longest_in(self, module: Module) -> float:
        """Give the longest path that ends at a register or a memory of this module."""
        ends = [*self._register_ends(module.statements, CONSTANT)]
        ends += [end for memory in module.memories for end in self._memory_ends(memory)]
        return self.delays.register + max(ends)

    def _register_ends(self, statements: Iterable[Statement], enable: float) -> Iterator[float]:
        yield max(enable, 0.0)
        for statement in statements:
            if isinstance(statement, Assign):
                yield from self.extended(statement.value, statement.width)
                continue
            test = enable
            for arm in statement.arms:
                if arm.condition:
                    earlier = enable if statement.is_parallel else test
                    test = self.gate([earlier, *self.times(arm.condition)])
                loads = sum(each.width for each in arm.body if isinstance(each, Assign))
                yield from self._register_ends(arm.body, test + self.spread(loads))

    def _stored(self, memory: Memory) -> float:
        """Give the delay of a block RAM's data, and of any bypass for a word just written."""
        may_collide = bool(memory.writes) and not NO_COLLISION.keys() & memory.attributes.keys()
        return self.delays.block_ram + self.delays.bypass * may_collide

    def _memory_ends(self, memory: Memory) -> Iterator[float]:
        in_luts = not memory_resources(memory, self.device).bram
        for read in memory.reads:
            yield self._looked_up(read, in_luts)
        for write in memory.writes:
            for value in (write.address, write.data, write.enable):
                yield from self.times(value)

    def _looked_up(self, port: ReadPort, in_luts: bool) -> float:
        address = max(self.times(port.address), default=0.0)
        levels = max(port.address.width - self.device.lut_inputs, 0) / 2 + 1
        return address + self.spread(port.data.width) + in_luts * levels * self.delays.lut

    def gate(self, inputs: Iterable[float]) -> float:
        """Give the delay of the best tree of LUTs, which takes the latest inputs in last."""
        times = [time for time in inputs if time > CONSTANT]
        if len(times) < 2:
            return max(times, default=CONSTANT)
        latest, rate = max(times), math.log(self.device.lut_inputs) / self.delays.lut
        return latest + math.log(sum(math.exp((time - latest) * rate) for time in times)) / rate

    def spread(self, loads: int) -> float:
        return self.delays.fan_out * math.log2(max(loads, 1))

    def extended(self, value: Value, width: int) -> Times:
        times = self.times(value)
        top = times[-1] if times and value.signed else CONSTANT
        return times[:width] + [top] * (width - len(times))

    def times(self, value: Value) -> Times:
        if value not in self.known:
            self.known[value] = [0.0] * value.width  # one bit of a wire may be made from another
            self.known[value] = self._times(value)
        return self.known[value]

    def _times(self, value: Value) -> Times:
        width = value.width
        if value in self.wires:
            return self.extended(self.wires[value], width)
        if value in self.lookups:
            return [self._looked_up(self.lookups[value], in_luts=True)] * width
        if isinstance(value, Slice):
            return self.times(value.value)[value.start : value.start + width]
        if isinstance(value, Cast):
            return self.extended(value.value, width)
        if isinstance(value, Concat):
            return [time for part in value.parts for time in self.times(part)]
        if isinstance(value, Choice):
            tests = [self.gate(self.times(test)) + self.spread(width) for test in value.tests]
            options = [self.extended(x, width) for x in (value.otherwise, *value.options)]
            return [self.gate((*tests, *bits)) for bits in zip(*options, strict=True)]
        if isinstance(value, Operation):
            return self._operation(value.operator, value.operands, width)
        return [CONSTANT if isinstance(value, Const) else 0.0] * width

    def _operation(self, operator: str, operands: Sequence[Value], width: int) -> Times:
        if operator == "~":
            return self.times(operands[0])
        if operator == "+" and operator_of(operands[0]) in ("+", "-") and operands[1].width == 1:
            carry = self.times(operands[1])[0]  # it enters the chain of the sum before it
            entered = self._carried([carry] * width)
            return [*map(max, self.extended(operands[0], width), entered, strict=True)]
        widest = max(width, *(x.width for x in operands))
        columns = zip(*(self.extended(x, widest) for x in operands), strict=True)
        if operator in BITWISE:
            return [*map(self.gate, columns)]
        if operator in ("+", "-"):
            return self._carried(map(max, columns))
        if operator in ORDERINGS:
            is_limit = any(isinstance(x, Const) for x in operands)
            luts = _LUTS_FOR_A_LIMIT if is_limit else _LUTS_TO_COMPARE
            return [self._carried(map(max, columns))[-1] + luts * self.delays.lut]
        bits = [time for x in operands for time in self.times(x)]
        if operator in DIVISIONS:  # each bit of the quotient waits for a subtraction and a choice
            step = self._carried([0.0] * width)[-1] + self.delays.lut
            return [max(bits) + width * step] * width
        if operator != "*":
            return [self.gate(bits)] * width
        times = [max(bits) + self.delays.multiplier] * width
        blocks = product_blocks(operands, self.device)
        for _ in range((blocks - 1).bit_length()):  # the lowest bits pass by these adders
            times[self.device.narrow :] = self._carried(times[self.device.narrow :])
        return times

    def _carried(self, inputs: Iterable[float]) -> Times:
        step = self.delays.carry_bit
        carries = itertools.accumulate(inputs, lambda carry, bit: max(carry + step, bit))
        return [carry + self.delays.carry for carry in carries]
