"""An expression's operators and methods build these operations."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NoReturn, Self

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.rounding import Rule, round_shift

Range = tuple[int, int]
"""A range is the lowest code and the highest."""

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}
GATES: dict[str, Callable[..., Any]] = {"&": operator.and_, "|": operator.or_, "^": operator.xor}


@dataclass(frozen=True, eq=False, kw_only=True)
class Expression(ABC):
    """An expression is an integer from `low` to `high`. Nothing in it ever overflows.

    A flag is an expression that is 0 or 1. Comparisons give flags, and `&`, `|` and `~` take them.
    """

    operands: tuple[Expression, ...] = field(default=(), repr=False, compare=False)
    name: str = field(default="", compare=False)
    comment: str = field(default="", compare=False)
    proved: Range | None = field(default=None, compare=False)
    low: int = field(init=False, compare=False)
    high: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        low, high = self.interval()
        if self.proved:
            if max(low, self.proved[0]) > min(high, self.proved[1]):
                raise InputError(f"no code from {low} to {high} lies within {self.proved}")
            low, high = max(low, self.proved[0]), min(high, self.proved[1])
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    @abstractmethod
    def interval(self) -> Range:
        """Give the range that follows from those of the operands."""

    def of(self, *codes: int) -> int:
        """Give the result for these codes of the operands. This is the operation's definition."""
        raise NotImplementedError

    @property
    def peak(self) -> int:
        return max(-self.low, self.high)

    def named(self, name: str, comment: str = "") -> Self:
        """Name its logic in the Verilog and the C. In the Verilog, `comment` stands above that."""
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"{name!r} is no name; use letters, digits and underscores")
        return replace(self, name=name, comment=" ".join(comment.split()))

    def within(self, low: int, high: int) -> Self:
        """Narrow the range to one that is proved for every input. The evaluator checks it."""
        if self.proved:
            low, high = max(low, self.proved[0]), min(high, self.proved[1])
        return replace(self, proved=(low, high))

    def rounded(self, bits: int, rule: Rule = "even") -> Expression:
        """Divide by `2**bits`, and round. With fewer than no bits, it multiplies."""
        return Round(operands=(self,), bits=bits, rule=rule) if bits > 0 else self << -bits

    def saturated(self, limit: Format, flag: str = "") -> Expression:
        """Clamp to the codes of `limit`. That sets the overflow flag of the block `flag`."""
        fits = limit.holds(self.low, self.high)
        return self if fits else Clamp(operands=(self,), limit=limit, flag=flag)

    def wrapped(self, limit: Format) -> Expression:
        """Keep the low bits that `limit` has."""
        return self if limit.holds(self.low, self.high) else Wrap(operands=(self,), limit=limit)

    def equals(self, other: Operand) -> Expression:
        """Compare the codes, which `==` does not."""
        return Compare(operands=(self, lifted(other)), symbol="==")

    def __add__(self, other: Operand) -> Expression:
        return weighted_sum([self, other], [1, 1])

    def __sub__(self, other: Operand) -> Expression:
        return weighted_sum([self, other], [1, -1])

    def __rsub__(self, other: int) -> Expression:
        return weighted_sum([other, self], [1, -1])

    def __neg__(self) -> Expression:
        return self * -1

    def __mul__(self, other: Operand) -> Expression:
        factor = lifted(other)
        if isinstance(factor, Constant):
            return self if factor.code == 1 else weighted_sum([self], [factor.code])
        return Product(operands=(self, factor))

    def __lshift__(self, bits: int) -> Expression:
        return self * (1 << bits)

    def __rshift__(self, bits: int) -> Expression:
        return self.rounded(bits, "floor")

    def __lt__(self, other: Operand) -> Expression:
        return Compare(operands=(self, lifted(other)), symbol="<")

    def __le__(self, other: Operand) -> Expression:
        return Compare(operands=(self, lifted(other)), symbol="<=")

    def __gt__(self, other: Operand) -> Expression:
        return Compare(operands=(self, lifted(other)), symbol=">")

    def __ge__(self, other: Operand) -> Expression:
        return Compare(operands=(self, lifted(other)), symbol=">=")

    def __and__(self, other: Operand) -> Expression:
        return Logic(operands=(self, lifted(other)), symbol="&")

    def __or__(self, other: Operand) -> Expression:
        return Logic(operands=(self, lifted(other)), symbol="|")

    def __invert__(self) -> Expression:
        return Logic(operands=(self, lifted(1)), symbol="^")

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__

    def __bool__(self) -> NoReturn:
        raise InputError("an expression has no truth value; use where, &, | and ~")


Operand = Expression | int


def lifted(x: Operand) -> Expression:
    """Give an integer as a constant, and an expression as it is."""
    if isinstance(x, Expression):
        return x
    if isinstance(x, bool):
        raise InputError("an expression takes no bool; for a == b, write a.equals(b)")
    if not hasattr(x, "__index__"):
        raise InputError(f"an expression takes integer codes, and {x!r} is none")
    return Constant(code=operator.index(x))


def require_flag(x: Expression) -> None:
    if x.low < 0 or x.high > 1:
        raise InputError(f"a flag is 0 or 1, and this is {x.low} to {x.high}; compare it")


def weighted_sum(terms: Iterable[Operand], weights: Iterable[int]) -> Expression:
    """Give Σ weights[k] terms[k]."""
    return Sum(operands=(*map(lifted, terms),), weights=(*map(operator.index, weights),))


@dataclass(frozen=True, eq=False, kw_only=True)
class Constant(Expression):
    """A constant is one code."""

    code: int

    def interval(self) -> Range:
        return self.code, self.code

    def of(self, *codes: int) -> int:
        return self.code


@dataclass(frozen=True, eq=False, kw_only=True)
class Sum(Expression):
    """A sum has a constant weight for each operand."""

    weights: tuple[int, ...]

    @property
    def terms(self) -> list[tuple[Expression, int]]:
        return list(zip(self.operands, self.weights, strict=True))

    def interval(self) -> Range:
        ends = [(weight * x.low, weight * x.high) for x, weight in self.terms]
        return sum(map(min, ends)), sum(map(max, ends))

    def of(self, *codes: int) -> int:
        return sum(map(operator.mul, self.weights, codes, strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Product(Expression):
    """A product has two operands, and all of their bits."""

    def interval(self) -> Range:
        a, b = self.operands
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return max(min(corners), 0) if a is b else min(corners), max(corners)

    def of(self, *codes: int) -> int:
        return codes[0] * codes[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Round(Expression):
    """A rounding drops the lowest `bits` of its operand, by `rule`."""

    bits: int
    rule: Rule

    def interval(self) -> Range:
        return self.of(self.operands[0].low), self.of(self.operands[0].high)

    def of(self, *codes: int) -> int:
        return round_shift(codes[0], self.bits, self.rule)


@dataclass(frozen=True, eq=False, kw_only=True)
class Clamp(Expression):
    """A clamp gives the nearest code of `limit`."""

    limit: Format
    flag: str = ""
    """The stage of the block with this name reports that the clamp has changed a code."""

    def interval(self) -> Range:
        return self.of(self.operands[0].low), self.of(self.operands[0].high)

    def of(self, *codes: int) -> int:
        return min(max(codes[0], self.limit.min_code), self.limit.max_code)


@dataclass(frozen=True, eq=False, kw_only=True)
class Wrap(Expression):
    """A wrap gives the code of `limit` that has the same low bits."""

    limit: Format

    def interval(self) -> Range:
        (x,) = self.operands
        if self.of(x.high) - self.of(x.low) == x.high - x.low:
            return self.of(x.low), self.of(x.high)
        return self.limit.min_code, self.limit.max_code

    def of(self, *codes: int) -> int:
        return (codes[0] - self.limit.min_code) % (1 << self.limit.width) + self.limit.min_code


@dataclass(frozen=True, eq=False, kw_only=True)
class Compare(Expression):
    """A comparison of two operands gives a flag."""

    symbol: Literal["<", "<=", ">", ">=", "=="]

    def interval(self) -> Range:
        a, b = self.operands
        least, most = (0, 0) if a is b else (a.low - b.high, a.high - b.low)
        flags = [self.of(apart, 0) for apart in (least, min(max(least, 0), most), most)]
        return min(flags), max(flags)

    def of(self, *codes: int) -> int:
        return int(COMPARISONS[self.symbol](*codes))


@dataclass(frozen=True, eq=False, kw_only=True)
class Logic(Expression):
    """A gate joins two flags. The negation of a flag is its exclusive or with 1."""

    symbol: Literal["&", "|", "^"]

    def interval(self) -> Range:
        a, b = self.operands
        require_flag(a)
        require_flag(b)
        flags = [self.of(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
        return min(flags), max(flags)

    def of(self, *codes: int) -> int:
        return GATES[self.symbol](*codes)
