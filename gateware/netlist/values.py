"""The expressions of a netlist, and the functions that make them.

A value is an integer that its width and sign always hold, so no operation overflows. Two values are
equal only if they are the same object.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

BITWISE = ("&", "|", "^")
ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = ("==", "!=", *ORDERINGS)
REDUCTIONS = ("r|", "r&", "r^")
SHIFTS = ("<<", ">>")
DIVISIONS = ("/", "%")
"""These round towards zero, as Verilog's do. Both operands have the shape of the result."""


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    width: int
    signed: bool


@dataclass(frozen=True, slots=True, eq=False)
class Const(Value):
    value: int


@dataclass(frozen=True, slots=True, eq=False)
class Net(Value):
    """A net is a named value with one driver. It is the same object on both sides of a port."""

    name: str
    init: int = 0
    reset_less: bool = False
    order: int = sys.maxsize
    """Nets that the design made earlier have lower numbers."""
    attributes: Mapping[str, object] = field(default_factory=dict)
    states: Mapping[int, str] = field(default_factory=dict)
    """The register of a state machine has a name for each of its codes."""
    is_clocking: bool = False
    """The net is the clock or the reset of a domain."""
    origin: object = None
    """This is the Amaranth signal that the net stands for, if there is one."""


@dataclass(frozen=True, slots=True, eq=False)
class Slice(Value):
    value: Value
    start: int


@dataclass(frozen=True, slots=True, eq=False)
class Cast(Value):
    """A cast extends `value` to its own width, and reads those bits with its own sign."""

    value: Value


@dataclass(frozen=True, slots=True, eq=False)
class Concat(Value):
    parts: tuple[Value, ...]
    """The lowest part comes first."""


@dataclass(frozen=True, slots=True, eq=False)
class Operation(Value):
    operator: str
    operands: tuple[Value, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Choice(Value):
    """A choice takes the option of its first test that is not zero, or else `otherwise`."""

    tests: tuple[Value, ...]
    options: tuple[Value, ...]
    otherwise: Value


NOTHING = Const(0, False, 0)
"""This stands for every value without bits."""


def constant(value: int, width: int) -> Const:
    """Give the lowest `width` bits of `value`, without a sign."""
    return Const(width, False, value & (1 << width) - 1)


def sliced(value: Value, start: int, width: int) -> Value:
    """Give `width` bits of `value` from `start` on. Above its top they are its sign, or zeros."""
    if isinstance(value, Const):
        return constant(value.value >> start, width)
    if start + width > value.width:
        value = Cast(start + width, False, value)
    return value if width == value.width and not value.signed else Slice(width, False, value, start)


def concat(parts: Sequence[Value]) -> Concat:
    return Concat(sum(part.width for part in parts), False, tuple(parts))


def choice(tests: Sequence[Value], options: Sequence[Value], otherwise: Value) -> Value:
    if not tests:
        return otherwise
    return Choice(*common_shape([*options, otherwise]), tuple(tests), tuple(options), otherwise)


def operation(operator: str, *operands: Value) -> Operation:
    return Operation(*_result_shape(operator, operands), operator, operands)


def common_shape(values: Sequence[Value]) -> tuple[int, bool]:
    """Give the least width, and the sign, that hold all of `values`."""
    signed = any(value.signed for value in values)
    return max(value.width + (signed and not value.signed) for value in values), signed


def _result_shape(operator: str, operands: Sequence[Value]) -> tuple[int, bool]:
    first, last = operands[0], operands[-1]
    if operator in COMPARISONS or operator in REDUCTIONS:
        return 1, False
    if operator == "*":
        return first.width + last.width, first.signed or last.signed
    if operator == "<<":
        return first.width + (1 << last.width) - 1, first.signed
    if operator == ">>":
        return first.width, first.signed
    width, signed = common_shape(operands)
    return width + (operator in ("+", "-")), signed or operator == "-"


def operator_of(value: Value) -> str | None:
    return value.operator if isinstance(value, Operation) else None


def parts_of(value: Value) -> tuple[Value, ...]:
    """Give the values that `value` is made from."""
    if isinstance(value, Operation):
        return value.operands
    if isinstance(value, Slice | Cast):
        return (value.value,)
    if isinstance(value, Choice):
        return (*value.tests, value.otherwise, *value.options)
    return value.parts if isinstance(value, Concat) else ()


def walk(value: Value) -> Iterator[Value]:
    """Yield `value` and all that it is made from, as often as each is used."""
    waiting = [value]
    while waiting:
        yield (value := waiting.pop())
        waiting += reversed(parts_of(value))
