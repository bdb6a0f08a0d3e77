"""A formula is a graph of real terms. Lock files store it, with a size for each term that is built.

A term is a vector over the channels, or has the length 1 and is then the same in all of them. No
operation ever changes its meaning. In this table, a and b are operands, and n the term's numbers.

    input      the field `source` of an input, in these `channels` or in all
    register   the parameter `source`, which is from n[0] to n[1]
    list       n
    sum        Σ n[k] operands[k] + n[-1]
    product    a b
    quotient   a / b, held within ±n[0] if there is such a number; for the proof alone, any third
               operand is no less than its square
    root       √max(a, 0)
    length     √Σ of the squares of all operands but the last, which is that sum for the proof alone
    angle      atan2(a, b) / π; the last operand is a² + b², for the proof alone
    wrap       (a + 1) % 2 - 1
    cos        cos(π a)
    exp, log2, abs, maximum, minimum, where
    interp     straight lines through the points whose x are the first half of n, and y the second
    above      a > n[0]; the user's two sides differ by n[1] (a - n[0])
    from       a >= n[0], in the same way
    and, or, not
    total, largest, smallest    of a, across its channels
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal, Self

from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, dequantize, quantize
from beamdsp.models.keys import added

Operation = Literal[
    "input", "register", "list", "sum", "product", "quotient", "root", "length", "angle", "wrap",
    "cos", "exp", "log2", "abs", "maximum", "minimum", "where", "interp",
    "above", "from", "and", "or", "not", "total", "largest", "smallest",
]  # fmt: skip
COMPARISONS = ("above", "from")
GATES = ("and", "or", "not")
REDUCTIONS = ("total", "largest", "smallest")
TABULATED = ("cos", "exp", "log2", "angle")


@dataclass(frozen=True, kw_only=True)
class Term:
    op: Operation
    operands: tuple[int, ...] = added(())
    """These are the places of earlier terms."""
    numbers: tuple[Fraction, ...] = added(())
    length: int = added(1)
    source: str = added("")
    channels: tuple[int, ...] = added(())

    @property
    def used(self) -> tuple[int, ...]:
        """These operands go into its bits."""
        if self.op == "quotient":
            return self.operands[:2]
        return self.operands[:-1] if self.op in ("length", "angle") else self.operands

    @property
    def points(self) -> tuple[tuple[Fraction, ...], tuple[Fraction, ...]]:
        """These are the x and the y of an interpolation."""
        half = len(self.numbers) // 2
        return self.numbers[:half], self.numbers[half:]


@dataclass(frozen=True, kw_only=True)
class Named:
    """This is one of the user's equations or assumptions."""

    name: str = added("")
    text: str
    terms: tuple[int, ...]
    """It has one, or two if it is complex."""
    stop: int
    """It is the first to need the terms from the last one's `stop` up to this."""


@dataclass(frozen=True, kw_only=True)
class Result:
    field: str
    term: int
    unclipped: int
    """`term` need not be right beyond the format that the result is saturated to. This one is."""
    is_flag: bool = added(False)


@dataclass(frozen=True, kw_only=True)
class Graph:
    terms: tuple[Term, ...]
    equations: tuple[Named, ...]
    assumptions: tuple[Named, ...] = added(())
    """The terms of each are flags that are taken to be set."""
    results: tuple[Result, ...]
    channels: int
    has_cut: bool = added(False)
    """It takes the root of a complex value, and so compares an imaginary part with 0."""

    def __hash__(self) -> int:
        return hash((self.equations, self.results))  # the numbers would take long

    @cached_property
    def built(self) -> list[int]:
        """These terms go into the results. Only the proof needs the others."""
        return self.leading_to(result.term for result in self.results)

    def leading_to(self, ends: Iterable[int]) -> list[int]:
        return leading_to(self.terms, ends)

    def equation_of(self, place: int) -> Named:
        """Give the equation that first needs a term."""
        if place >= self.equations[-1].stop:  # it is the clipped form of a result
            place = next(result.unclipped for result in self.results if place <= result.term)
        return next(each for each in self.equations if place < each.stop)

    @cached_property
    def labels(self) -> dict[int, str]:
        """Each term that is built has a name of its own, from the user's names."""
        labels: dict[int, str] = {}
        own = {
            place: each.name + f"_{part}" * (len(each.terms) > 1)
            for each in reversed(self.equations)
            for place, part in zip(each.terms, ("real", "imag"), strict=False)
        }
        own |= {r.term: own[r.unclipped] for r in self.results}
        taken = {*own.values(), *(result.field for result in self.results)}
        for place in self.built:
            term = self.terms[place]
            stem = f"{self.equation_of(place).name}_{term.op}"
            if term.source:
                stage, dot, field = term.source.partition(".")
                stem = (
                    stage
                    + (str(term.channels[0]) if len(term.channels) == 1 else "")
                    + "_" * len(dot)
                    + field
                )
            names = (f"{stem}{k or ''}" for k in itertools.count())
            is_named = place in own and not term.source and own[place] not in labels.values()
            labels[place] = own[place] if is_named else next(n for n in names if n not in taken)
            taken.add(labels[place])
        return labels


def leading_to(terms: Sequence[Term], ends: Iterable[int]) -> list[int]:
    """Give `ends` and all the terms that go into their bits, in order."""
    needed = set(ends)
    for place in reversed(range(len(terms))):
        if place in needed:
            needed.update(terms[place].used)
    return sorted(needed)


@dataclass(frozen=True, kw_only=True)
class Constants:
    """These constants are `codes / 2**fraction_bits`."""

    codes: tuple[int, ...]
    fraction_bits: int

    @classmethod
    def rounded(cls, values: Sequence[Fraction], fraction_bits: int) -> Self:
        nearest = Coefficients.rounded(values, fraction_bits)
        return cls(codes=nearest.codes, fraction_bits=nearest.fraction_bits)

    @property
    def values(self) -> tuple[Fraction, ...]:
        return dequantize(self.codes, self.fraction_bits)


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table has a polynomial for each segment of a function, in a t that runs from -1 to 1."""

    segment_bits: int
    """A segment is 2**-segment_bits wide."""
    first: int
    """The first begins at so many times that."""
    fraction_bits: int
    rows: tuple[tuple[int, ...], ...]
    """Row k has each segment's coefficient of t**k."""


@dataclass(frozen=True, kw_only=True)
class Size:
    """A size has all that decides a term's bits."""

    fraction_bits: int
    """A term that has more is rounded half up."""
    constants: tuple[Constants, ...] = added(())
    """A sum has one for each number, a list its entries, and `interp` its slopes and offsets."""
    table: Table | None = added(None)
    limit: Format | None = added(None)
    wraps: bool = added(False)
    """Otherwise it saturates at its limit. While the bound's conditions hold, it does neither."""


@dataclass(frozen=True, kw_only=True)
class Register:
    """A register parameter has these values after a reset: one, or one for each channel."""

    name: str
    format: Format
    values: tuple[Fraction, ...]

    @property
    def codes(self) -> tuple[int, ...]:
        return quantize(self.values, self.format.fraction_bits)
