"""Writes the netlist's values as Verilog expressions in which every width is explicit.

The netlist's arithmetic never overflows, so the low bits of most results depend only on the low
bits of their extended operands. Each operand is therefore written at the width of its destination.
Where that fails, or where Verilog can only select from a name, the value gets a wire of its own.
"""

from itertools import groupby
from operator import ge, gt, le, lt

from beamdsp.gateware.netlist.bits import Bit, bits_of, is_wiring
from beamdsp.gateware.netlist.values import (
    BITWISE,
    DIVISIONS,
    REDUCTIONS,
    Cast,
    Choice,
    Concat,
    Const,
    Net,
    Operation,
    Slice,
    Value,
    common_shape,
    concat,
    operation,
    operator_of,
    parts_of,
    walk,
)
from beamdsp.gateware.verilog.fences import FENCE, Fences
from beamdsp.gateware.verilog.names import Names
from beamdsp.gateware.verilog.text import bit_range, literal, wrapped

_MODULAR = ("+", "-", *BITWISE)
_ORDERINGS = {"<": lt, "<=": le, ">": gt, ">=": ge}
# Verilog lets the expression around these change their width or their sign, so they stand alone.
_ALONE = {"*": "product", "/": "quotient", "%": "remainder", ">>": "shifted"}
_WIRE_NAMES = _ALONE | {"+": "sum", "-": "difference"}
# A parser keeps all of a choice on its stack, so a longer one goes on in another wire.
_MOST_TESTS = 256


def _unary(operator: str, operand: str) -> str:
    """Verilog-2005 allows no unary operator straight after another."""
    return f"{operator}({operand})" if operand.startswith(("~", "-")) else operator + operand


def _fenced(operand: str) -> str:
    return _unary(f"{FENCE} ", operand)


def _foregone(comparison: Operation) -> bool | None:
    """Give the result of an ordering that the operands' widths decide; lint objects to those."""
    if comparison.operator not in _ORDERINGS:
        return None

    def extremes(value: Value) -> tuple[int, ...]:
        if isinstance(value, Const):
            return (value.value,)
        low = -(1 << value.width - 1) if value.signed else 0
        return low, low + (1 << value.width) - 1

    left, right = map(extremes, comparison.operands)
    results = {_ORDERINGS[comparison.operator](a, b) for a in left for b in right}
    return results.pop() if len(results) == 1 else None


class Expressions:
    """Writes the expressions of one module, and notes which bits of each net they read."""

    def __init__(self, names: Names, fences: Fences) -> None:
        self.names, self.fences = names, fences
        self.read: dict[Net, set[int]] = {}
        self.own_wires: list[str] = []
        """These lines drive the wires that only the Verilog needs."""
        self._named: dict[tuple[Value, int], Net] = {}

    def wire(self, net: Net, value: Value) -> list[str]:
        """Write the lines that drive `net` with `value`."""
        self.names.kinds[net] = "wire"
        if isinstance(value, Choice) and len(value.tests) > 1 and not self.fences.after(value):
            text = "\n" + self._choice(value, net.width, "\n")
        else:
            text = " " + self.assigned(value, net.width)
        return wrapped(f"  assign {self.names.of(net)} ={text};")

    def assigned(self, value: Value, width: int) -> str:
        """Write `value` as the right side of an assignment to `width` bits."""
        if not isinstance(value, Operation):
            return self.sized(value, width)
        if value.operator == "*":
            # Operands stay narrow, or synthesis would spend several DSP blocks on one product.
            widths = [x.width + (value.signed and not x.signed) for x in value.operands]
            factors = [
                self._factor(x, min(max(own, 1), width), value.signed)
                for x, own in zip(value.operands, widths, strict=True)
            ]
            return self._joined(value, factors)
        if value.operator in DIVISIONS and width == value.width:
            operands = [self._operand(x, width, value.signed) for x in value.operands]
            return self._joined(value, operands)
        if value.operator == ">>" and width >= value.width:
            word, places = value.operands
            left, right = self._operand(word, width, word.signed), self._atom(places, places.width)
            return f"{left} {'>>>' if word.signed else '>>'} {right}"
        if self.fences.is_pre_adder(value):  # the sign must not be written out
            return self._joined(value, [self._operand(x, x.width, True) for x in value.operands])
        return self.sized(value, width)

    def sized(self, value: Value, width: int) -> str:
        """Write `value` so that it has `width` bits wherever it stands."""
        return self._write(value, width)[0]

    def _atom(self, value: Value, width: int) -> str:
        text, is_atom = self._write(value, width)
        return text if is_atom else f"({text})"

    def _factor(self, value: Value, width: int, signed: bool) -> str:
        """Write an operand that keeps its value when Verilog extends it to the product's width."""
        text = self._operand(value, width, signed)
        if signed:
            return f"$signed({text})" if text.startswith("-") else text
        return text if is_wiring(value) or text.startswith("$") else f"$unsigned({text})"

    def _operand(self, value: Value, width: int, signed: bool) -> str:
        """Write an operand of an operator that looks at its sign."""
        if isinstance(value, Const):
            return literal(value.value, width, signed=signed)
        text = self._atom(value, width)
        if signed:
            is_declared = isinstance(value, Net) and value.signed and value.width == width
            return text if is_declared else f"$signed({text})"
        if text.isidentifier():
            return text if isinstance(value, Net) else f"$unsigned({text})"
        may_look_signed = not is_wiring(value) and any(part.signed for part in walk(value))
        return f"$unsigned({text})" if may_look_signed else text

    def _write(self, value: Value, width: int) -> tuple[str, bool]:
        """Give the text of exactly `width` bits, and whether it needs no brackets."""
        text, is_atom = self._unfenced(value, width)
        if self.fences.after(value):
            return _fenced(text if is_atom else f"({text})"), False
        return text, is_atom

    def _joined(self, value: Operation, operands: list[str]) -> str:
        fenced = (
            f"({_fenced(text)})" if self.fences.before(value, index) else text
            for index, text in enumerate(operands)
        )
        return f" {value.operator} ".join(fenced)

    def _unfenced(self, value: Value, width: int) -> tuple[str, bool]:
        if isinstance(value, Const) and value.value < 0 and -value.value < 1 << width - 1:
            return f"-{width}'d{-value.value}", False
        if is_wiring(value):
            return self._wires(bits_of(value, width)), True
        if isinstance(value, Choice):
            return self._choice(value, width), False
        if isinstance(value, Operation) and (written := self._at_any_width(value, width)):
            return written
        if width > value.width:
            return self._extended(value, width), True
        if isinstance(value, Operation):
            return self._test(value)
        if isinstance(value, Slice) and value.start:
            whole = self._wire_for(value.value, value.start + value.width)
            return self._wires(bits_of(whole, width, value.start)), True
        if isinstance(value, Slice | Cast):
            return self._write(value.value, width)
        parts, left = [], width
        for part in parts_of(value):
            if size := min(part.width, left):
                parts.append(self.sized(part, size))
                left -= size
        return f"{{{', '.join(reversed(parts))}}}", True

    def _at_any_width(self, value: Operation, width: int) -> tuple[str, bool] | None:
        """Write an operation that gives `width` bits by itself, or give None."""
        operator, first, last = value.operator, value.operands[0], value.operands[-1]
        if operator in _ALONE:
            whole = self._wire_for(
                value, min(width, value.width) if operator == "*" else value.width
            )
            return self._wires(bits_of(whole, width)), True
        if operator == "<<":
            return f"{self._atom(first, width)} << {self._atom(last, last.width)}", False
        if operator in _MODULAR or (operator == "~" and (value.signed or width <= value.width)):
            operands = [self._atom(operand, width) for operand in value.operands]
            if len(operands) == 1:
                return _unary(operator, operands[0]), operator == "~"
            if operator == "^" and is_wiring(last) and not any(bits_of(last, last.width)):
                return operands[0], True
            return self._joined(value, operands), False
        return None

    def _extended(self, value: Value, width: int) -> str:
        if not value.signed:
            return f"{{{literal(0, width - value.width)}, {self._unfenced(value, value.width)[0]}}}"
        inner = value.value if isinstance(value, Cast) else None
        if isinstance(inner, Concat) and inner.width == value.width:
            lower, top = concat(inner.parts[:-1]), inner.parts[-1]
            if top.signed and lower.width:  # a sum above bits that passed it by extends as it is
                rest = self.sized(lower, lower.width)
                return f"{{{self.sized(top, width - lower.width)}, {rest}}}"
        return self._wires(bits_of(self._wire_for(value, value.width), width))

    def _test(self, value: Operation) -> tuple[str, bool]:
        """Write a reduction or a comparison."""
        first, last = value.operands[0], value.operands[-1]
        if value.operator in REDUCTIONS:
            if first.width > 1:
                return _unary(value.operator[1], self._atom(first, first.width)), False
            return (
                self._write(first, 1) if first.width else (literal(value.operator == "r&", 1), True)
            )
        if (known := _foregone(value)) is not None:
            return literal(known, 1), True
        width, signed = common_shape(value.operands)
        operands = [self._operand(x, max(width, 1), signed) for x in value.operands]
        is_plain = (width, signed) == (first.width, False)
        if is_plain and isinstance(first, Net) and isinstance(last, Const):
            operands[1] = self.names.code(first, last.value)
        return self._joined(value, operands), False

    def _choice(self, value: Choice, width: int, gap: str = " ") -> str:
        rest, most = value.otherwise, _MOST_TESTS
        if len(value.tests) > most:
            tail = Choice(value.width, value.signed, value.tests[most:], value.options[most:], rest)
            rest = self._wire_for(tail, width)
        last = self.sized(rest, width) if isinstance(rest, Choice) else self._atom(rest, width)
        arms = []
        for test, option in zip(value.tests[:most], value.options[:most], strict=True):
            bit = test if test.width == 1 else operation("r|", test)
            arms.append(f"{self._atom(bit, 1)} ? {self._atom(option, width)} :")
        return gap.join([*arms, last])

    def _wire_for(self, value: Value, width: int) -> Net:
        """Give a wire that has the lowest `width` bits of `value`."""
        if (value, width) not in self._named:
            name = _WIRE_NAMES.get(operator_of(value) or "", "value")
            net = self._named[value, width] = Net(width, value.signed, name)
            lines = self.wire(net, value)
            self.own_wires += lines
        return self._named[value, width]

    def _wires(self, bits: list[Bit]) -> str:
        pieces = []
        for net, group in groupby(bits, lambda bit: None if isinstance(bit, int) else bit[0]):
            run = [bit if isinstance(bit, int) else bit[1] for bit in group]
            if net is None:
                pieces.append(literal(sum(bit << k for k, bit in enumerate(run)), len(run)))
            else:
                pieces += self._selections(net, run)
        return pieces[0] if len(pieces) == 1 else f"{{{', '.join(reversed(pieces))}}}"

    def _selections(self, net: Net, indices: list[int]) -> list[str]:
        self.read.setdefault(net, set()).update(indices)
        pieces, start = [], 0
        while start < len(indices):
            first, stop = indices[start], start + 1
            repeats = indices[start + 1 : start + 2] == [first]
            while stop < len(indices) and indices[stop] == first + (stop - start) * (not repeats):
                stop += 1
            text = self.selection(net, first, indices[stop - 1] - first + 1)
            pieces.append(f"{{{stop - start}{{{text}}}}}" if repeats else text)
            start = stop
        return pieces

    def selection(self, net: Net, start: int, width: int) -> str:
        return self.names.of(net) + bit_range(start, width, net.width)
