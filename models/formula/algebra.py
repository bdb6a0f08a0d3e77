"""This algebra makes the terms of real values, and makes each only once.

A value stays a weighted sum of terms for as long as it can. So constant factors come together,
and `sin(pi * p)` has no π in it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two
from beamdsp.models.formula.numbers import PI, checked, value_of
from beamdsp.models.formula.terms import COMPARISONS, GATES, Operation, Term

MAX_TERMS = 1000
ZERO, ONE = Fraction(0), Fraction(1)


@dataclass(frozen=True)
class Real:
    """A real value is a constant plus weighted terms, in each of `length` channels."""

    weights: Mapping[int, Fraction] = field(default_factory=dict)
    constant: Fraction = ZERO
    length: int = 1
    is_flag: bool = False

    def __add__(self, other: Real) -> Real:
        places = sorted({*self.weights, *other.weights})
        sums = {k: checked(self.weights.get(k, ZERO) + other.weights.get(k, ZERO)) for k in places}
        constant = checked(self.constant + other.constant)
        return Real({k: w for k, w in sums.items() if w}, constant, common_length(self, other))

    def __sub__(self, other: Real) -> Real:
        return self + other * -ONE

    def __mul__(self, gain: Fraction) -> Real:
        weights = {k: weight for k, own in self.weights.items() if (weight := checked(own * gain))}
        return Real(weights, checked(self.constant * gain), self.length)

    @property
    def is_zero(self) -> bool:
        return not (self.weights or self.constant)


def common_length(*values: Real) -> int:
    if len(lengths := sorted({value.length for value in values} - {1})) > 1:
        raise InputError(f"values of {lengths[0]} and of {lengths[1]} channels do not go together")
    return max(lengths, default=1)


def is_short(number: Fraction) -> bool:
    """Tell whether a constant has so few bits that it is worth keeping exact."""
    odd = abs(number.numerator) // (number.numerator & -number.numerator or 1)
    return number.denominator.bit_count() == 1 and odd < 1 << 8


class Algebra:
    def __init__(self, phases: Collection[str]) -> None:
        self.phases = phases
        """These inputs are angles."""
        self.terms: list[Term] = []
        self.picks: dict[tuple[int, tuple[int, ...]], None] = {}
        """From values of each length, these channels have been taken."""
        self._places: dict[Term, int] = {}

    def value(self, term: Term) -> Real:
        if term not in self._places:
            if len(self.terms) == MAX_TERMS:
                raise InputError(f"the formula has more than {MAX_TERMS} operations")
            self._places[term] = len(self.terms)
            self.terms.append(term)
        return self.of(self._places[term])

    def of(self, place: int) -> Real:
        return Real({place: ONE}, ZERO, self.terms[place].length)

    def listed(self, numbers: Sequence[Fraction]) -> Real:
        if len(set(numbers)) == 1:
            return Real({}, numbers[0], len(numbers))
        return self.value(Term(op="list", numbers=(*numbers,), length=len(numbers)))

    def numbers(self, x: Real) -> list[Fraction] | None:
        """Give the value in each channel, if it is constant."""
        if any(self.terms[place].op != "list" for place in x.weights):
            return None
        each = [(self.terms[place].numbers, weight) for place, weight in x.weights.items()]
        return [x.constant + sum(w * n[k % len(n)] for n, w in each) for k in range(x.length)]

    def term(self, x: Real) -> int:
        """Give the place of the one term that is `x`."""
        lists = {k: w for k, w in x.weights.items() if self.terms[k].op == "list"}
        if lists:
            fixed = self.listed(self.numbers(Real(lists, x.constant, x.length)) or ())
            x = Real({k: w for k, w in x.weights.items() if k not in lists}) + fixed
        if not x.weights:
            x = self.value(Term(op="list", numbers=(x.constant,)))
        elif [*x.weights.values(), x.constant] != [1, 0]:
            numbers, length = (*x.weights.values(), x.constant), self._length(x.weights)
            x = self.value(Term(op="sum", operands=(*x.weights,), numbers=numbers, length=length))
        return next(iter(x.weights))

    def _length(self, places: Iterable[int]) -> int:
        return max(self.terms[place].length for place in places)

    def gain(self, x: Real) -> Fraction:
        """Give the factor to take out of `x`, so that the rest takes fewer products."""
        weights = [w for place, w in x.weights.items() if self.terms[place].op != "list"]
        if not weights:
            return ONE
        is_exact = x.constant and all(map(is_short, (*weights, x.constant)))
        if len({*map(abs, weights)}) == 1 and len(weights) == len(x.weights) and not is_exact:
            return weights[0]
        size = power_of_two(magnitude_bits(max(map(abs, weights))))
        return size if weights[0] > 0 else -size

    def factored(self, x: Real) -> tuple[Fraction, Real]:
        """Give a constant and one term, whose product is `x`."""
        gain = self.gain(x)
        return gain, replace(self.of(self.term(x * (1 / gain))), length=x.length)

    def settled(self, x: Real) -> Real:
        """Give `x` with at most one term, so that all who use it share that."""
        if len(x.weights) <= 1:
            return x
        gain, rest = self.factored(replace(x, constant=ZERO))
        return replace(rest * gain, constant=x.constant)

    def apply(self, op: Operation, *operands: Real, numbers: Sequence[Fraction] = ()) -> Real:
        length, known = common_length(*operands), [*map(self.numbers, operands)]
        if None not in known:
            count = length if any(x.weights for x in operands) else 1
            rows = ([each[k % len(each)] for each in known if each] for k in range(count))
            result = self.listed([value_of(op, row, numbers) for row in rows])
        else:
            places = [*map(self.term, operands)]
            places = (
                sorted(places) if op in ("product", "maximum", "minimum", "and", "or") else places
            )
            own = self._length(places)
            result = self.value(Term(op=op, operands=(*places,), numbers=(*numbers,), length=own))
        return replace(result, length=length, is_flag=op in COMPARISONS + GATES)

    def product(self, a: Real, b: Real) -> Real:
        if a.is_flag and b.is_flag:
            return self.apply("and", a, b)
        if not (a.weights and b.weights):
            scaled = a * b.constant if a.weights else b * a.constant
            return replace(scaled, length=common_length(a, b))
        (first, x), (second, y) = self.factored(a), self.factored(b)
        own = self.terms[self.term(x)]
        if x.weights == y.weights and (own.op in ("wrap", "angle") or own.source in self.phases):
            x, y = self.apply("abs", x), self.apply("abs", y)  # which does not jump at ±π
        return self.apply("product", x, y) * (first * second)

    def quotient(self, a: Real, b: Real, most: Real | None = None) -> Real:
        """Give `a / b`, whose square is known to be no more than any `most`."""
        if numbers := self.numbers(b):
            if not all(numbers):
                raise InputError("this divides by a constant that is zero")
            return self.product(a, self.listed([checked(1 / number) for number in numbers]))
        (first, x), (second, y) = self.factored(a), self.factored(b)
        if not a.weights:
            first, x = a.constant, replace(a, constant=ONE)
        known = [most * (second / first) ** 2] if most and first else []
        return self.apply("quotient", x, y, *known) * checked(first / second)

    def squared(self, x: Real) -> Real:
        return self.product(replace(x, is_flag=False), x)

    def root(self, x: Real) -> Real:
        gain, rest = self.factored(x)
        total = self.terms[self.term(rest)]
        if (
            gain > 0
            and total.op == "sum"
            and {*total.numbers[:-1]} == {1}
            and not total.numbers[-1]
        ):
            squares = [self.terms[place] for place in total.operands]
            if all(term.op == "product" and len({*term.operands}) == 1 for term in squares):
                parts = [replace(self.of(term.operands[0]), length=x.length) for term in squares]
                return self.length(parts, rest) * value_of("root", [gain])
        if gain.numerator.bit_count() == gain.denominator.bit_count() == 1:
            return self.apply("root", x)
        return self.apply("root", x * (1 / abs(gain))) * value_of("root", [abs(gain)])

    def absolute(self, x: Real) -> Real:
        gain, rest = self.factored(x)
        return self.apply("abs", rest) * abs(gain)

    def length(self, parts: Sequence[Real], squares: Real) -> Real:
        """Give the length of a vector, the sum of whose squared `parts` is `squares`."""
        given = [x for x in parts if not x.is_zero] or [parts[0]]
        if len(given) == 1:
            return replace(self.absolute(given[0]), length=common_length(*parts))
        gain = self._common_gain(given)
        sizes = [x * (1 / gain if self.gain(x) > 0 else -1 / gain) for x in given]
        sizes.sort(key=self.term)
        return self.apply("length", *sizes, squares * (1 / gain**2)) * gain

    def angle(self, y: Real, x: Real, squares: Real) -> Real:
        gain = self._common_gain([part for part in (y, x) if not part.is_zero])
        return self.apply("angle", y * (1 / gain), x * (1 / gain), squares * (1 / gain**2)) * PI

    def _common_gain(self, parts: Sequence[Real]) -> Fraction:
        gains = {abs(self.gain(x)) for x in parts}
        return gains.pop() if len(gains) == 1 else ONE

    def compared(self, op: Operation, a: Real, b: Real) -> Real:
        """Give a > b or a >= b. The constant of their difference is not rounded."""
        apart = a - b
        gain, rest = self.factored(replace(apart, constant=ZERO))
        numbers = -apart.constant / gain, abs(gain)
        if gain > 0:
            return self.apply(op, rest, numbers=numbers)
        opposite: Operation = "from" if op == "above" else "above"
        return self.apply("not", self.apply(opposite, rest, numbers=numbers))

    def reduced(self, op: Operation, x: Real) -> Real:
        """Give the total, the largest or the smallest of the channels."""
        if numbers := self.numbers(x):
            return Real({}, {"total": sum, "largest": max, "smallest": min}[op](numbers))  # type: ignore[operator]
        gain, rest = self.factored(replace(x, constant=ZERO))
        place, count = self.term(rest), Fraction(x.length if op == "total" else 1)
        if self.terms[place].length == 1:
            return replace(x * count, length=1)
        if gain < 0 and op != "total":
            op = "largest" if op == "smallest" else "smallest"
        return self.value(Term(op=op, operands=(place,))) * gain + Real({}, x.constant * count)

    def picked(self, x: Real, channels: tuple[int, ...]) -> Real:
        """Give some channels of `x`, as the same equation of those channels of the inputs."""
        if channels == (*range(x.length),):
            return x
        self.picks[x.length, channels] = None
        needed, own = {*x.weights}, dict[int, Real]()
        for place in reversed(range(len(self.terms))):
            if place in needed and self.terms[place].length > 1:
                needed.update(self.terms[place].operands)
        for place in sorted(needed):
            own[place] = self._picked(place, channels, own)
        total = sum(
            (own[place] * weight for place, weight in x.weights.items()), Real({}, x.constant)
        )
        return replace(total, length=len(channels), is_flag=x.is_flag)

    def _picked(self, place: int, channels: tuple[int, ...], own: Mapping[int, Real]) -> Real:
        term = self.terms[place]
        if term.length == 1:
            return self.of(place)
        if term.op == "list":
            return self.listed([term.numbers[k] for k in channels])
        if term.source:
            taken = tuple(term.channels[k] for k in channels) if term.channels else channels
            return self.value(replace(term, channels=taken, length=len(taken)))
        operands = [own[k] for k in term.operands]
        if term.op == "sum":
            parts = (x * weight for x, weight in zip(operands, term.numbers, strict=False))
            return self.of(self.term(sum(parts, Real({}, term.numbers[-1]))))
        if term.op == "product":  # a list may have become a constant
            return self.product(*operands)
        if term.op == "quotient":
            return self.quotient(*operands)
        return self.apply(term.op, *operands, numbers=term.numbers)
