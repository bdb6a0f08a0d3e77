"""Amaranth values as Verilog expressions in which every width is explicit.

Amaranth's arithmetic never overflows, so the low bits of a result depend only on the low bits of
its extended operands. Each operand is therefore written at the width of its destination.
"""

from collections.abc import Callable
from itertools import groupby
from operator import eq, ge, gt, le, lt, ne
from typing import Any

from amaranth.hdl import _ast as ast

from beamdsp.gateware.verilog.fences import FENCE, Fences
from beamdsp.gateware.verilog.printable import UnprintableError
from beamdsp.gateware.verilog.wires import Bit, extended, wiring_of

_MODULAR = {"+", "-", "&", "|", "^"}
_COMPARISONS = {"==": eq, "!=": ne, "<": lt, "<=": le, ">": gt, ">=": ge}
_REDUCTIONS = {"b": "|", "r|": "|", "r&": "&", "r^": "^"}


def literal(value: int, width: int, *, signed: bool = False) -> str:
    value &= (1 << width) - 1
    if width == 1 and not signed:
        return f"1'b{value}"
    if signed and value == 1 << width - 1:
        # As -8'sd128, this would be +128 in a wider expression, which extends before it negates.
        return f"{width}'sh{value:x}"
    if signed and value >> width - 1:
        return f"-{width}'sd{(1 << width) - value}"
    return f"{width}'{'s' * signed}d{value}"


def _unary(operator: str, operand: str) -> str:
    """Verilog-2005 allows no unary operator straight after another."""
    return f"{operator}({operand})" if operand.startswith(("~", "-")) else operator + operand


def _fenced(operand: str) -> str:
    return _unary(f"{FENCE} ", operand)


def _foregone(comparison: Any) -> bool | None:
    """The result of an ordering that the operands' widths decide; lint objects to those."""
    if comparison.operator in ("==", "!="):
        return None

    def extremes(value: Any) -> tuple[int, ...]:
        if isinstance(value, ast.Const):
            return (value.value,)
        low = -(1 << len(value) - 1) if value.shape().signed else 0
        return low, low + (1 << len(value)) - 1

    left, right = map(extremes, comparison.operands)
    results = {_COMPARISONS[comparison.operator](a, b) for a in left for b in right}
    return results.pop() if len(results) == 1 else None


class Expressions:
    """Writes the expressions of one module, and notes which bits of each signal they read."""

    def __init__(self, name_of: Callable[[Any], str], fences: Fences) -> None:
        self.name_of, self.fences = name_of, fences
        self.read: dict[int, set[int]] = {}

    def assigned(self, value: Any, width: int) -> str:
        """`value` as the right side of an assignment to `width` bits."""
        if isinstance(value, ast.Operator) and value.operator == "*":
            # Operands stay narrow, or synthesis would spend several DSP blocks on one product.
            signed = any(operand.shape().signed for operand in value.operands)
            factors = [
                self._operand(
                    x, min(len(x) + (signed and not x.shape().signed), width), signed, True
                )
                for x in value.operands
            ]
            return self._joined(value, factors)
        if self.fences.is_pre_adder(value):  # the sign must not be written out
            return self._joined(value, [self._operand(x, len(x), True) for x in value.operands])
        return self._write(value, width)[0]

    def _atom(self, value: Any, width: int) -> str:
        text, is_atom = self._write(value, width)
        return text if is_atom else f"({text})"

    def _operand(self, value: Any, width: int, signed: bool, in_product: bool = False) -> str:
        if isinstance(value, ast.Const):
            text = literal(value.value, width, signed=signed)
            return f"$signed({text})" if in_product and text.startswith("-") else text
        text = self._atom(value, width)
        declared = isinstance(value, ast.Signal) and value.shape() == ast.Shape(width, True)
        if (
            not signed
            and text.isidentifier()
            and not value.shape().signed
            and not isinstance(value, ast.Signal)
        ):
            return f"$unsigned({text})"
        return f"$signed({text})" if signed and not declared else text

    def _write(self, value: Any, width: int) -> tuple[str, bool]:
        """The text of exactly `width` bits, and whether it needs no brackets."""
        text, is_atom = self._unfenced(value, width)
        if self.fences.after(value):
            return _fenced(text if is_atom else f"({text})"), False
        return text, is_atom

    def _joined(self, operation: Any, operands: list[str]) -> str:
        fenced = (
            f"({_fenced(text)})" if self.fences.before(operation, index) else text
            for index, text in enumerate(operands)
        )
        return f" {operation.operator} ".join(fenced)

    def _unfenced(self, value: Any, width: int) -> tuple[str, bool]:
        signed = value.shape().signed
        if isinstance(value, ast.Const) and value.value < 0 and -value.value < 1 << width - 1:
            return f"-{width}'d{-value.value}", False
        if wiring_of(value) is not None:
            return self._wires(extended(value, width)), True
        if isinstance(value, ast.SwitchValue):
            return self._choice(value, width), False
        operator = value.operator if isinstance(value, ast.Operator) else None
        if operator in _MODULAR or (operator == "~" and (signed or width <= len(value))):
            operands = [self._atom(operand, width) for operand in value.operands]
            if len(operands) == 1:
                return _unary(operator, operands[0]), operator == "~"
            if operator == "^" and not any(wiring_of(value.operands[1]) or [1]):
                return operands[0], True
            return self._joined(value, operands), False
        if width > len(value):
            if operator == "s" and isinstance(value.operands[0], ast.Concat):
                *lower, top = value.operands[0].parts
                if top.shape().signed:  # a sum above bits that passed it by extends as it is
                    below = sum(map(len, lower))
                    rest = self._write(ast.Cat(lower), below)[0]
                    return f"{{{self._write(top, width - below)[0]}, {rest}}}", True
            if signed:
                raise UnprintableError(f"the sign extension of {value!r}, without a named wire,")
            return (
                f"{{{literal(0, width - len(value))}, {self._unfenced(value, len(value))[0]}}}",
                True,
            )
        if operator in ("u", "s"):
            return self._write(value.operands[0], width)
        if operator in _REDUCTIONS:
            (operand,) = value.operands
            if len(operand) <= 1:
                return self._write(operand if len(operand) else ast.Const(operator == "r&"), 1)
            return _unary(_REDUCTIONS[operator], self._atom(operand, len(operand))), False
        if operator in _COMPARISONS and (known := _foregone(value)) is not None:
            return literal(known, 1), True
        if operator in _COMPARISONS:
            either = any(operand.shape().signed for operand in value.operands)
            common = max(len(x) + (either and not x.shape().signed) for x in value.operands)
            operands = [self._operand(x, common, either) for x in value.operands]
            return self._joined(value, operands), False
        if isinstance(value, ast.Slice) and value.start == 0:
            return self._write(value.value, width)
        if isinstance(value, ast.Concat):
            parts, left = [], width
            for part in value.parts:
                if size := min(len(part), left):
                    parts.append(self._write(part, size)[0])
                    left -= size
            return f"{{{', '.join(reversed(parts))}}}", True
        raise UnprintableError(f"the expression {value!r}")

    def _choice(self, value: Any, width: int) -> str:
        if [patterns for patterns, _ in value.cases] != [("0" * len(value.test),), None]:
            raise UnprintableError(f"the choice {value!r}, which is no plain Mux,")
        (_, if_zero), (_, otherwise) = value.cases
        test = value.test if len(value.test) == 1 else value.test.any()
        chained = isinstance(if_zero, ast.SwitchValue)
        last = self._write(if_zero, width)[0] if chained else self._atom(if_zero, width)
        return f"{self._atom(test, 1)} ? {self._atom(otherwise, width)} : {last}"

    def _wires(self, bits: list[Bit]) -> str:
        pieces = []
        for identity, group in groupby(bits, lambda b: None if isinstance(b, int) else id(b[0])):
            run: list[Any] = list(group)
            if identity is None:
                pieces.append(literal(sum(bit << k for k, bit in enumerate(run)), len(run)))
            else:
                pieces += self._selections(run[0][0], [index for _, index in run])
        return pieces[0] if len(pieces) == 1 else f"{{{', '.join(reversed(pieces))}}}"

    def _selections(self, signal: Any, indices: list[int]) -> list[str]:
        self.read.setdefault(id(signal), set()).update(indices)
        pieces, start = [], 0
        while start < len(indices):
            first, stop = indices[start], start + 1
            repeats = indices[start + 1 : start + 2] == [first]
            while stop < len(indices) and indices[stop] == first + (stop - start) * (not repeats):
                stop += 1
            text = self.selection(signal, first, indices[stop - 1])
            pieces.append(f"{{{stop - start}{{{text}}}}}" if repeats else text)
            start = stop
        return pieces

    def selection(self, signal: Any, low: int, high: int) -> str:
        name = self.name_of(signal)
        if high - low + 1 == len(signal):
            return name
        return f"{name}[{high}:{low}]" if high > low else f"{name}[{low}]"
