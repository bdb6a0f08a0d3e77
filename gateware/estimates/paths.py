"""An estimate of a core's longest paths, without synthesis or placement.

It follows each bit from the registers through the logic that the generator made. So adders in a row
overlap their carries, and small gates share a LUT, as they do in the device.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance
from amaranth.hdl import _ast as ast

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Device
from beamdsp.gateware.estimates.cost import (
    BITWISE,
    COMPARISONS,
    WIRES,
    estimate,
    memory_resources,
    product_blocks,
)
from beamdsp.gateware.stage import COPIES_LEFT_EMPTY, StageUnit

Times = list[float]
"""When each bit of a value has settled, in ns after the clock, with the lowest bit first."""

CONSTANT = -math.inf
# After its subtraction, a comparison looks at the signs and at equality.
_LUTS_TO_COMPARE = 1.5
# The routes to a DSP block grow by so many ns each time that the count of blocks doubles.
_CROWDING = 0.25


def longest_paths(core: Core, device: Device | None = None) -> dict[str | None, float]:
    """Give the period in ns that each stage needs, and under None that of all the rest."""
    top = Fragment.get(core, COPIES_LEFT_EMPTY)
    paths = _Paths(_crowded(device or core.builder.options.device, core), _with_parts(top))
    longest: dict[str | None, float] = {None: paths.longest_in(top)}
    for part, _, _ in top.subfragments:
        unit = (part.origins or [None])[0]
        stage = unit.builder.title if isinstance(unit, StageUnit) else None
        longest[stage] = max(longest.get(stage, 0), *map(paths.longest_in, _with_parts(part)))
    return longest


def _crowded(device: Device, core: Core) -> Device:
    """Lengthen the routes to DSP blocks that are many, if their registers lie outside them."""
    if device.has_adders:
        return device
    longer = _CROWDING * math.log2(max(estimate(core).dsp / 2, 1))
    delays = device.delays._replace(multiplier=device.delays.multiplier + longer)
    return replace(device, delays=delays)


def _with_parts(fragment: Any) -> Iterator[Any]:
    yield fragment
    for part, _, _ in fragment.subfragments:
        yield from _with_parts(part)


class _Paths:
    def __init__(self, device: Device, fragments: Iterable[Any]) -> None:
        self.device, self.delays = device, device.delays
        self.wires: dict[int, Any] = {}
        self.known: dict[int, Times] = {}
        signals = []
        for fragment in fragments:
            for statement in fragment.statements.get("comb", ()):
                self.wires[id(statement.lhs)] = statement.rhs
                signals.append(statement.lhs)
            if isinstance(fragment, MemoryInstance) and memory_resources(fragment, device).bram:
                for port in fragment._read_ports:
                    self.known[id(port._data)] = [self.delays.block_ram] * len(port._data)
        for signal in signals:  # in the order of their making, which keeps the recursion shallow
            self.times(signal)

    def longest_in(self, fragment: Any) -> float:
        """Give the longest path that ends at a register or a memory of this module."""
        if isinstance(fragment, MemoryInstance):
            ends = self._memory_ends(fragment)
        else:
            ends = self._register_ends(fragment.statements.get("sync", ()), CONSTANT)
        return self.delays.register + max(ends, default=0.0)

    def _register_ends(self, statements: Iterable[Any], enable: float) -> Iterator[float]:
        yield max(enable, 0.0)
        for statement in statements:
            if isinstance(statement, ast.Assign):
                yield from self.extended(statement.rhs, len(statement.lhs))
                continue
            for _, body, _ in statement.cases:
                loads = sum(len(each.lhs) for each in body if isinstance(each, ast.Assign))
                test = self.gate([enable, *self.times(statement.test)])
                yield from self._register_ends(body, test + self.spread(loads))

    def _memory_ends(self, memory: Any) -> Iterator[float]:
        in_luts = not memory_resources(memory, self.device).bram
        for port in memory._read_ports:
            address = max(self.times(port._addr), default=0.0)
            levels = max(len(port._addr) - self.device.lut_inputs, 0) / 2 + 1
            yield address + self.spread(len(port._data)) + in_luts * levels * self.delays.lut
        for port in memory._write_ports:
            for value in (port._addr, port._data, port._en):
                yield from self.times(value)

    def gate(self, inputs: Iterable[float]) -> float:
        """Give the delay of the best tree of LUTs, which takes the latest inputs in last."""
        times = [time for time in inputs if time > CONSTANT]
        if len(times) < 2:
            return max(times, default=CONSTANT)
        latest, rate = max(times), math.log(self.device.lut_inputs) / self.delays.lut
        return latest + math.log(sum(math.exp((time - latest) * rate) for time in times)) / rate

    def spread(self, loads: int) -> float:
        return self.delays.fan_out * math.log2(max(loads, 1))

    def extended(self, value: Any, width: int) -> Times:
        times = self.times(value)
        top = times[-1] if times and value.shape().signed else CONSTANT
        return times[:width] + [top] * (width - len(times))

    def times(self, value: Any) -> Times:
        if id(value) not in self.known:
            self.known[id(value)] = self._times(value)
        return self.known[id(value)]

    def _times(self, value: Any) -> Times:
        width = len(value)
        if id(value) in self.wires:
            return self.extended(self.wires[id(value)], width)
        if isinstance(value, ast.Slice):
            return self.times(value.value)[value.start : value.stop]
        if isinstance(value, ast.Concat):
            return [time for part in value.parts for time in self.times(part)]
        if isinstance(value, ast.SwitchValue):
            test = self.gate(self.times(value.test)) + self.spread(width)
            choices = [self.extended(choice, width) for _, choice in value.cases]
            return [self.gate((test, *bits)) for bits in zip(*choices, strict=True)]
        if isinstance(value, ast.Operator):
            return self._operation(value.operator, value.operands, width)
        return [CONSTANT if isinstance(value, ast.Const) else 0.0] * width

    def _operation(self, operator: str, operands: list[Any], width: int) -> Times:
        if operator in WIRES:
            return self.times(operands[0])
        widest = max(width, *map(len, operands))
        columns = zip(*(self.extended(x, widest) for x in operands), strict=True)
        if operator in BITWISE:
            return [*map(self.gate, columns)]
        if operator in ("+", "-"):
            return self._carried(map(max, columns))
        if operator in COMPARISONS:
            return [self._carried(map(max, columns))[-1] + _LUTS_TO_COMPARE * self.delays.lut]
        bits = [time for x in operands for time in self.times(x)]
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
