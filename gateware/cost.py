"""An estimate of what a core takes on an FPGA with 4-input LUTs, without running synthesis.

It counts the bits of the adders, choices, products and registers that the generator made. So it
follows every choice of schedule, but sees nothing that synthesis would merge or remove.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance, Shape
from amaranth.hdl import _ast as ast

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.arithmetic import DSP_BITS

_BLOCK_RAM_BITS = 18 * 1024
_LARGEST_IN_LUTS = 2048


@dataclass(frozen=True)
class Resources:
    lut: int
    ff: int
    dsp: int
    bram: int

    @property
    def cost(self) -> float:
        """In LUTs. Most flip-flops sit beside a LUT that is paid for; blocks count by area."""
        return self.lut + self.ff / 4 + 100 * self.dsp + 200 * self.bram


def estimate(core: Core) -> Resources:
    tally = Counter[str]()
    _fragment(Fragment.get(core, None), tally)
    return Resources(tally["lut"], tally["ff"], tally["dsp"], tally["bram"])


def _fragment(fragment: Any, tally: Counter[str]) -> None:
    if isinstance(fragment, MemoryInstance):
        bits = Shape.cast(fragment._data.shape).width * fragment._data.depth
        if bits > _LARGEST_IN_LUTS:
            tally["bram"] += math.ceil(bits / _BLOCK_RAM_BITS)
        else:
            tally["lut"] += bits // 12
        return
    for domain, statements in fragment.statements.items():
        _statements(statements, tally)
        if domain == "sync":
            tally["ff"] += sum(map(len, statements._lhs_signals()))
    for part, _, _ in fragment.subfragments:
        _fragment(part, tally)


def _statements(statements: Iterable[Any], tally: Counter[str]) -> None:
    for statement in statements:
        if isinstance(statement, ast.Assign):
            _value(statement.rhs, len(statement.lhs), tally)
        else:
            for _, body, _ in statement.cases:
                _statements(body, tally)


def _value(value: Any, wanted: int, tally: Counter[str]) -> None:
    """Count the logic of the lowest `wanted` bits of `value`."""
    width = min(len(value), wanted)
    if width <= 0 or isinstance(value, ast.Signal | ast.Const):
        return
    if isinstance(value, ast.Slice):
        _value(value.value, value.start + width, tally)
    elif isinstance(value, ast.Concat):
        for part in value.parts:
            _value(part, width, tally)
            width -= len(part)
    elif isinstance(value, ast.SwitchValue):
        choices = [choice for _, choice in value.cases]
        # A choice against a constant mostly merges into the logic or the register beside it.
        tally["lut"] += width // (4 if any(isinstance(c, ast.Const) for c in choices) else 1)
        _value(value.test, len(value.test), tally)
        for choice in choices:
            _value(choice, width, tally)
    else:
        operator, widest = value.operator, max(map(len, value.operands))
        if operator == "*":
            tally["dsp"] += math.prod(math.ceil(len(x) / DSP_BITS) for x in value.operands)
        elif operator in ("+", "-"):
            tally["lut"] += width + 1
        elif operator in ("<", "<=", ">", ">=", "^"):
            tally["lut"] += widest
        elif operator not in ("u", "s", "~"):
            tally["lut"] += math.ceil(widest / 3)
        for operand in value.operands:
            _value(operand, width if len(value) > 1 else widest, tally)
