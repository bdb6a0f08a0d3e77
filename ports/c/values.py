"""C expressions that know their range, and so take the narrowest type that cannot overflow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import reduce
from operator import add
from typing import Self


class Kind(IntEnum):
    """The types that arithmetic is done in."""

    INT32 = 32
    INT64 = 64
    WIDE = 65

    @classmethod
    def holding(cls, *codes: int) -> Kind:
        # The most negative code is left out, so that negation is always safe.
        bits = max(map(abs, codes)).bit_length()
        return cls.INT32 if bits < 32 else cls.INT64 if bits < 64 else cls.WIDE

    @property
    def type(self) -> str:
        return "wide" if self is Kind.WIDE else f"int{self.value}_t"


def storage(low: int, high: int) -> str:
    """The narrowest type that holds these codes."""
    for bits in (8, 16, 32):
        if -(1 << bits - 1) <= low and high < 1 << bits - 1:
            return f"int{bits}_t"
        if low >= 0 and high < 1 << bits:
            return f"uint{bits}_t"
    return "int64_t" if Kind.holding(low, high) < Kind.WIDE else "wide"


class Widest:
    """Notes the most bits that any wide value of a program needs."""

    def __init__(self) -> None:
        self.bits = 0

    def note(self, *codes: int) -> None:
        self.bits = max(self.bits, max(map(abs, codes)).bit_length() + 1, 65)


@dataclass(frozen=True)
class Value:
    text: str
    low: int
    high: int
    type: str
    widest: Widest
    atom: bool = True

    def __str__(self) -> str:
        return self.text if self.atom else f"({self.text})"

    @property
    def kind(self) -> Kind:
        return {"wide": Kind.WIDE, "int64_t": Kind.INT64, "uint32_t": Kind.INT64}.get(
            self.type, Kind.INT32
        )

    def constant(self, code: int) -> Value:
        return Value(str(code), code, code, "literal", self.widest, atom=code >= 0)

    def within(self, low: int, high: int) -> Self:
        """The same expression, proved to lie in this range."""
        return replace(self, low=max(low, self.low), high=min(high, self.high))

    def to(self, type: str) -> Value:
        """The same number in another type, which holds it."""
        if type == "wide":
            self.widest.note(self.low, self.high)
        if type == self.type or (self.type == "literal" and type != "wide"):
            return self
        if type == "wide":
            text = _wide_literal(self.low) if self.type == "literal" else f"wide_from({self.text})"
        elif self.type == "wide":
            text = f"({type})" * (type != "int64_t") + f"wide_low({self.text})"
        else:
            text = f"({type}){self}"
        return replace(self, text=text, type=type, atom=True)

    def _operands(self, other: Value | int, *results: int) -> tuple[Value, Value, Kind]:
        other = self.constant(other) if isinstance(other, int) else other
        limits = self.low, self.high, other.low, other.high, *results
        kind = max(Kind.holding(*limits), self.kind, other.kind)
        if kind is Kind.WIDE:
            self.widest.note(*limits)
            return self.to("wide"), other.to("wide"), kind
        left, right = (x.to("int64_t") if x.type == "uint32_t" else x for x in (self, other))
        if kind is Kind.INT64 and "int64_t" not in (left.type, right.type):
            if left.type == "literal" != right.type:
                return left, right.to("int64_t"), kind
            left = replace(left, text=f"(int64_t){left}", atom=True)
        return left, right, kind

    def _binary(self, symbol: str, name: str, other: Value | int, *results: int) -> Value:
        left, right, kind = self._operands(other, *results)
        low, high = min(results), max(results)
        if kind is Kind.WIDE:
            return Value(f"wide_{name}({left.text}, {right.text})", low, high, "wide", self.widest)
        sums = symbol in "+-"
        first = left.text if sums and _is_arithmetic(left.text) else left
        second = right.text if sums and _is_arithmetic(right.text, "*") else right
        return Value(f"{first} {symbol} {second}", low, high, kind.type, self.widest, atom=False)

    def _limits(self, other: Value | int, apply: Callable[[int, int], int]) -> list[int]:
        ends = (other,) if isinstance(other, int) else (other.low, other.high)
        return [apply(a, b) for a in (self.low, self.high) for b in ends]

    def __add__(self, other: Value | int) -> Value:
        if isinstance(other, int) and other <= 0:
            return self - -other if other else self
        return self._binary("+", "add", other, *self._limits(other, add))

    def __sub__(self, other: Value | int) -> Value:
        if isinstance(other, int) and other <= 0:
            return self + -other
        return self._binary("-", "sub", other, *self._limits(other, int.__sub__))

    def __neg__(self) -> Value:
        return self.constant(0) - self

    def __mul__(self, other: Value | int) -> Value:
        if other == 1:
            return self
        limits = self._limits(other, int.__mul__)
        if other is self:
            limits = [0, max(limits)]
        factor = self.constant(other) if isinstance(other, int) else other
        if (
            Kind.holding(*limits)
            is Kind.WIDE
            > Kind.holding(self.low, self.high, factor.low, factor.high)
        ):
            self.widest.note(*limits)
            text = f"wide_product({self.to('int64_t').text}, {factor.to('int64_t').text})"
            return Value(text, min(limits), max(limits), "wide", self.widest)
        return self._binary("*", "mul", other, *limits)

    def __lshift__(self, places: int) -> Value:
        # A product, because shifting a negative number left is undefined in C.
        if (
            places
            and Kind.holding(self.low << places, self.high << places, 1 << places) is Kind.WIDE
        ):
            self.widest.note(self.low << places, self.high << places, 1 << places)
            text = f"wide_left({self.to('wide').text}, {places})"
            return Value(text, self.low << places, self.high << places, "wide", self.widest)
        return self * (1 << places)

    def __rshift__(self, places: int) -> Value:
        if not places:
            return self
        x, _, kind = self._operands(0)
        places = min(places, max(-self.low, self.high).bit_length())
        text = f"wide_right({x.text}, {places})" if kind is Kind.WIDE else f"{x} >> {places}"
        low, high = self.low >> places, self.high >> places
        return Value(text, low, high, kind.type, self.widest, atom=kind is Kind.WIDE)

    def low_bits(self, count: int) -> Value:
        """The number modulo 2**count."""
        mask = (1 << count) - 1
        if self.kind is Kind.WIDE > Kind.holding(mask):
            return Value(f"wide_low({self.text}) & {mask}", 0, mask, "int64_t", self.widest, False)
        return self._binary("&", "and", mask, 0, mask)

    def compare(self, symbol: str, other: Value | int) -> str:
        left, right, kind = self._operands(other)
        if kind is Kind.WIDE:
            return f"wide_compare({left.text}, {right.text}) {symbol} 0"
        return f"{left} {symbol} {right.text if right.type == 'literal' else right}"

    def where(self, condition: str, otherwise: Value | int) -> Value:
        """This if `condition` holds."""
        left, right, kind = self._operands(otherwise)
        low, high = min(left.low, right.low), max(left.high, right.high)
        first, second = (x.text if _is_arithmetic(x.text) else x for x in (left, right))
        return Value(f"{condition} ? {first} : {second}", low, high, kind.type, self.widest, False)


def _is_arithmetic(text: str, symbols: str = "+-*") -> bool:
    """Whether all operators outside brackets are among `symbols`, so that a sum needs no more."""
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if not depth and character in "+-*&?<>^|=" and character not in symbols:
            return False
    return True


def _wide_literal(code: int) -> str:
    if Kind.holding(code) < Kind.WIDE:
        return f"wide_from({code})"
    return f"wide_add(wide_left({_wide_literal(code >> 62)}, 62), wide_from({code % (1 << 62)}))"


def weighted_sum(pairs: list[tuple[Value, int]], like: Value) -> Value:
    """Σ value * weight. Values with the same weight are added first."""
    groups: dict[int, list[Value]] = {}
    for value, weight in pairs:
        if weight:
            groups.setdefault(weight, []).append(value)
    total = None
    for weight, values in groups.items():
        folded = reduce(add, values)
        # Folding must not cost the narrow multiplier that each value by itself would get.
        narrow = Kind.holding(folded.low, folded.high) == Kind.holding(
            values[0].low, values[0].high
        )
        for term in [folded] if narrow else values:
            if total is None:
                total = term * weight
            else:
                total = total + term * weight if weight > 0 else total - term * -weight
    return like.constant(0) if total is None else total


def absolute(x: Value) -> Value:
    if x.low >= 0:
        return x
    return (-x).where(x.compare("<", 0), x).within(0, max(-x.low, x.high))
