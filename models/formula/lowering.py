"""Lowering turns the syntax trees of a formula into a graph of real terms."""

import ast
import operator
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import NamedTuple

from beamdsp.models.errors import InputError, counted, unknown
from beamdsp.models.fixed.formats import Format
from beamdsp.models.formula.algebra import ONE, Real, common_length
from beamdsp.models.formula.clipping import with_clipped_quotients
from beamdsp.models.formula.complex import Complex, ComplexAlgebra, Value
from beamdsp.models.formula.functions import OF_ANY, OF_REALS
from beamdsp.models.formula.numbers import PI, power
from beamdsp.models.formula.syntax import (
    CONSTANTS,
    FUNCTIONS,
    MAX_POWER,
    Equation,
    Slip,
    parse_assumption,
    parse_equations,
    require_free,
)
from beamdsp.models.formula.terms import Graph, Named, Result, Term

MAX_POINTS = 1024
# An assumption about all channels is stated again for those that are picked, up to so many times.
_MOST_RESTATED = 64
_MOST_SPELLED_OUT = 8


class Given(NamedTuple):
    """This is a field of an input, whose name is `STAGE.FIELD`."""

    name: str
    channels: int
    is_flag: bool
    is_angle: bool
    gain: Fraction = ONE
    """The text means this many times its value."""


class Parameter(NamedTuple):
    """A parameter with a `range` is in registers."""

    name: str
    values: tuple[Fraction, ...]
    range: tuple[Fraction, ...] = ()


@dataclass(frozen=True)
class Text:
    """This is all that the user has written."""

    equations: str
    parameters: tuple[Parameter, ...]
    assumptions: tuple[str, ...]
    results: tuple[str, ...]
    limits: tuple[tuple[str, Format], ...]
    """These results are saturated to a format."""


class Lowered(NamedTuple):
    graph: Graph
    places: Mapping[int, tuple[Equation, ast.expr]]
    """The text first asks for each term here."""
    unused: list[str]


@lru_cache(maxsize=64)
def lowered(text: Text, inputs: tuple[Given, ...]) -> Lowered:
    lowering = _Lowering(text, inputs)
    first = lowering.graph()
    if lengths := lowering.taken_apart(first.graph):
        with suppress(InputError):  # it may have too many operations in that form
            return _Lowering(text, inputs, lengths).graph()
    return first


class _Lowering:
    def __init__(self, text: Text, inputs: tuple[Given, ...], apart: Container[int] = ()) -> None:
        self.text = text
        self.algebra = ComplexAlgebra({given.name for given in inputs if given.is_angle})
        self.apart = apart
        """A sum across so many channels is built as a[0] + a[1] + ..."""
        self.inputs: dict[str, dict[str, Given]] = {}
        for given in inputs:
            stage, _, field = given.name.partition(".")
            require_free(stage, "a stage that a formula reads", 'give that stage name = "..."')
            self.inputs.setdefault(stage, {})[field] = given
        self.parameters = {parameter.name: parameter for parameter in text.parameters}
        for name in self.parameters.keys() & self.inputs.keys():
            raise InputError(f"{name!r} is both a parameter and an input; rename one")
        self.values: dict[str, Value] = {}
        self.mentioned: set[str] = set()
        self.spelled_out = 0
        """An assumption about up to so many channels is also stated channel by channel."""
        self.picks: list[tuple[int, tuple[int, ...]]] = []
        """The equations take these channels, from values of these lengths."""
        self.places: dict[int, tuple[Equation, ast.expr]] = {}
        self.equation = parse_equations(text.equations)[0]

    def graph(self) -> Lowered:
        algebra = self.algebra
        equations = tuple(map(self._equation, parse_equations(self.text.equations)))
        self.picks = [*algebra.picks]
        results = [*self._results({each.name: each for each in equations})]
        flags = [(each, self._flags(each)) for each in map(parse_assumption, self.text.assumptions)]
        assumptions = tuple(
            Named(text=each.text, terms=self._restated(*own), stop=0) for each, own in flags
        )
        channels = self._channels()
        graph = Graph(
            terms=(*algebra.terms,),
            equations=equations,
            assumptions=assumptions,
            results=(*results,),
            channels=channels,
            has_cut=algebra.has_cut,
        )
        known = [*self.values, *self.parameters, *self.inputs]
        unused = [name for name in known if name not in (*self.mentioned, *self.text.results)]
        return Lowered(with_clipped_quotients(graph, dict(self.text.limits)), self.places, unused)

    def taken_apart(self, graph: Graph) -> set[int]:
        """Give the lengths of the vectors that are only summed, and taken channel by channel.

        Their sums can use those same channels, which are then built once, and the proof sees that
        `e[0]` is a part of `sum(e)`.
        """
        picked = {length for length, channels in self.picks if len(channels) == 1}
        extremes = (term for term in graph.terms if term.op in ("largest", "smallest"))
        whole = {graph.channels, *(graph.terms[term.operands[0]].length for term in extremes)}
        return {length for length in picked - whole if length <= _MOST_SPELLED_OUT}

    def _equation(self, equation: Equation) -> Named:
        algebra, self.equation = self.algebra, equation
        with equation.pointing():
            if equation.name in self.parameters:
                raise Slip(equation.value, f"{equation.name!r} is a parameter already; rename one")
            value = self._value(equation.value)
            with self._at(equation.value):
                terms = tuple(map(algebra.term, algebra.parts(value)))
        # A sum with a name is built once, and not again inside each that uses it.
        if isinstance(value, Complex):
            self.values[equation.name] = algebra.shared(value)
        else:
            self.values[equation.name] = replace(algebra.settled(value), is_flag=value.is_flag)
        return Named(name=equation.name, text=equation.text, terms=terms, stop=len(algebra.terms))

    def _results(self, equations: Mapping[str, Named]) -> Iterator[Result]:
        taken = set[str]()
        for name in self.text.results:
            if name not in equations:
                raise unknown("equation in fields:", name, equations)
            value, terms = self.values[name], equations[name].terms
            fields = ("i", "q") if isinstance(value, Complex) else (name,)
            if taken & {*fields}:
                raise InputError(
                    f"fields gives {fields[0]} twice; only one result can be complex, so give the "
                    "real and the imaginary part of any other an equation each"
                )
            taken.update(fields)
            is_flag = isinstance(value, Real) and value.is_flag
            for field, term in zip(fields, terms, strict=True):
                yield Result(field=field, term=term, unclipped=term, is_flag=is_flag)

    def _channels(self) -> int:
        lengths = {name: self.values[name].length for name in self.text.results}
        if len({*lengths.values()} - {1}) > 1:
            each = ", ".join(f"{name} {length}" for name, length in lengths.items())
            raise InputError(f"its results differ in their channels ({each}); use a stage for each")
        return max(lengths.values())

    def _flags(self, assumption: Equation) -> tuple[Real, Real]:
        """Give it as it is written, and with sum(a) as a[0] + a[1] for equations that say so."""
        self.equation, self.spelled_out = assumption, 0
        with assumption.pointing():
            flag = self._flag_of(assumption.value)
            if not all(self.algebra.numbers(flag) or ()):
                raise Slip(assumption.value, "no input meets this, since its constants do not")
            self.spelled_out = _MOST_SPELLED_OUT if self.algebra.picks else 0
            return flag, self._flag_of(assumption.value)

    def _restated(self, flag: Real, spelled_out: Real) -> tuple[int, ...]:
        flags = [flag] + [spelled_out] * (spelled_out != flag)
        if 1 < flag.length <= self.spelled_out:
            flags += [self.algebra.picked(spelled_out, (k,)) for k in range(flag.length)]
        for own in flags:
            for length, channels in [*self.algebra.picks]:
                is_fewer = own.length == length and (own is flag or len(channels) < length)
                if is_fewer and len(flags) < _MOST_RESTATED:
                    flags.append(self.algebra.picked(own, channels))
        return tuple(dict.fromkeys(map(self.algebra.term, flags)))

    @contextmanager
    def _at(self, node: ast.expr) -> Iterator[None]:
        """Let any error inside, and any new term, be about `node`."""
        first = len(self.algebra.terms)
        try:
            yield
        except Slip:
            raise
        except InputError as error:
            raise Slip(node, error) from None
        for place in range(first, len(self.algebra.terms)):
            self.places.setdefault(place, (self.equation, node))

    def _value(self, node: ast.expr) -> Value:
        with self._at(node):
            return self._lowered(node)

    def _real(self, node: ast.expr) -> Real:
        if isinstance(value := self._value(node), Complex):
            raise Slip(node, "this is complex; take its real, imag, abs or angle")
        return value

    def _flag_of(self, node: ast.expr) -> Real:
        if not (isinstance(value := self._value(node), Real) and value.is_flag):
            raise Slip(node, "this is no flag; write a comparison, in brackets beside & or |")
        return value

    def _constants(self, node: ast.expr, advice: str = "") -> list[Fraction]:
        if not (numbers := self.algebra.numbers(self._real(node))):
            raise Slip(
                node, f"this must be constant, so it can be no signal and no register{advice}"
            )
        return numbers

    def _whole(self, node: ast.expr) -> list[int]:
        if any(number.denominator > 1 for number in self._constants(node)):
            raise Slip(node, "this must be a whole number")
        return [*map(int, self._constants(node))]

    def _lowered(self, node: ast.expr) -> Value:
        algebra = self.algebra
        match node:
            case ast.Constant(value=complex() as number):
                return Complex(Real(), Real({}, Fraction(number.imag)))
            case ast.Constant(value=int() | float() as real):
                return Real({}, Fraction(real))
            case ast.Name(id=name):
                return self._named(name)
            case ast.Attribute(value=ast.Name(id=stage), attr=field) if self._is_field(
                stage, field
            ):
                self.mentioned.add(stage)
                if field not in self.inputs[stage]:
                    raise unknown(f"field of {stage}:", field, self.inputs[stage])
                return self._input(self.inputs[stage][field])
            case ast.Attribute(value=inner, attr="real" | "imag" as part):
                return algebra.part(self._value(inner), part)
            case ast.Attribute(value=inner):
                self._value(inner)
                raise InputError("only an input has fields, as in STAGE.FIELD")
            case ast.List(elts=entries):
                advice = "; for a vector of signals, write a * [1, 0] + b * [0, 1]"
                numbers = [x for entry in entries for x in self._constants(entry, advice)]
                if not 0 < len(numbers) == len(entries):
                    raise InputError("a list has one or more entries, and each is one number")
                return algebra.listed(numbers)
            case ast.Subscript(value=inner, slice=index):
                value = self._value(inner)
                return algebra.channels(value, self._index(index, value.length))
            case ast.UnaryOp(op=ast.Invert(), operand=inner):
                return algebra.apply("not", self._flag_of(inner))
            case ast.UnaryOp(op=op, operand=inner):
                return algebra.scaled(self._value(inner), -ONE if isinstance(op, ast.USub) else ONE)
            case ast.BinOp():
                return self._operation(node)
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [*map(self._real, [left, *others])]
                flags = map(self._comparison, ops, sides, sides[1:], strict=False)
                return reduce(partial(algebra.apply, "and"), flags)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, *arguments)
        raise InputError("a formula cannot have this here")

    def _is_field(self, stage: str, field: str) -> bool:
        fields = self.inputs.get(stage)
        return bool(fields and (field in fields or field not in ("real", "imag")))

    def _named(self, name: str) -> Value:
        self.mentioned.add(name)
        if name in self.values:
            return self.values[name]
        if name == "pi":
            return Real({}, PI)
        if parameter := self.parameters.get(name):
            if not parameter.range:
                return self.algebra.listed(parameter.values)
            length = len(parameter.values)
            term = Term(op="register", source=name, numbers=parameter.range, length=length)
            return self.algebra.value(term)
        if fields := self.inputs.get(name):
            if {"i", "q"} <= fields.keys() <= {"i", "q", "valid"}:
                return Complex(self._input(fields["i"]), self._input(fields["q"]))
            if len(fields) == 1:
                return self._input(*fields.values())
            choices = " or ".join(given.name for given in fields.values())
            raise InputError(f"{name} has several fields; write {choices}")
        if name in FUNCTIONS:
            raise InputError(f"{name} is a function; write {name}(...)")
        if any(name == later.name for later in parse_equations(self.text.equations)):
            raise InputError(f"{name} has no value yet; an equation can use only those above it")
        if name == "input":
            stages = ", ".join(f'"{stage}"' for stage in self.inputs)
            raise InputError(
                f"this stage reads {stages}, under that name; to read the design's input too, "
                f'write from = ["input", {stages}]'
            )
        fields_named = (
            given.name for own in self.inputs.values() for f, given in own.items() if f == name
        )
        if meant := next(fields_named, None):
            raise InputError(f"unknown name {name!r}; did you mean {meant!r}?")
        raise unknown("name", name, [*self.values, *self.parameters, *self.inputs, *CONSTANTS])

    def _input(self, given: Given) -> Real:
        term = Term(op="input", source=given.name, length=given.channels)
        return replace(self.algebra.value(term) * given.gain, is_flag=given.is_flag)

    def _index(self, node: ast.expr, length: int) -> tuple[int, ...]:
        if isinstance(node, ast.Slice):
            ends = [self._whole(x)[0] if x else None for x in (node.lower, node.upper, node.step)]
            if ends[2] == 0 or not (channels := range(length)[slice(*ends)]):
                raise InputError(f"this slice has none of the {counted(length, 'channel')}")
            return tuple(channels)
        if self._real(node).is_flag:
            raise Slip(node, "a flag cannot pick channels; use where")
        for number in (numbers := self._whole(node)):
            if not -length <= number < length:
                raise Slip(node, f"there is no channel {number}; it has 0 to {length - 1}")
        return tuple(number % length for number in numbers)

    def _operation(self, node: ast.BinOp) -> Value:
        algebra, op = self.algebra, node.op
        if isinstance(op, ast.BitAnd | ast.BitOr):
            flags = self._flag_of(node.left), self._flag_of(node.right)
            return algebra.apply("and" if isinstance(op, ast.BitAnd) else "or", *flags)
        if isinstance(op, ast.Pow):
            return self._power(self._value(node.left), node.right)
        a, b = self._value(node.left), self._value(node.right)
        if isinstance(op, ast.Mult | ast.Div):
            return algebra.times(a, b) if isinstance(op, ast.Mult) else algebra.divided(a, b)
        if all(isinstance(x, Real) and x.is_flag for x in (a, b)):
            raise InputError("NumPy does not add flags as numbers; write a | b, or 1 * a + b")
        return algebra.each(operator.add if isinstance(op, ast.Add) else operator.sub, a, b)

    def _power(self, base: Value, node: ast.expr) -> Value:
        algebra = self.algebra
        exponents = algebra.numbers(self._real(node)) or []
        if len(exponents) == 1 and exponents[0].denominator == 1 and abs(exponents[0]) <= MAX_POWER:
            return algebra.power(base, int(exponents[0]))
        if exponents and isinstance(base, Real) and (bases := algebra.numbers(base)):
            count = common_length(base, self._real(node))
            pairs = ((bases[k % len(bases)], exponents[k % len(exponents)]) for k in range(count))
            return algebra.listed([power(*pair) for pair in pairs])
        raise Slip(
            node,
            f"a power is a whole number from -{MAX_POWER} to {MAX_POWER}; use sqrt, or write "
            "a ** b as exp(b * log(a))",
        )

    def _comparison(self, op: ast.cmpop, a: Real, b: Real) -> Real:
        algebra = self.algebra
        if isinstance(op, ast.Eq | ast.NotEq):
            equal = algebra.apply(
                "and", algebra.compared("from", a, b), algebra.compared("from", b, a)
            )
            return equal if isinstance(op, ast.Eq) else algebra.apply("not", equal)
        sides = (a, b) if isinstance(op, ast.Gt | ast.GtE) else (b, a)
        return algebra.compared("above" if isinstance(op, ast.Gt | ast.Lt) else "from", *sides)

    def _call(self, name: str, *nodes: ast.expr) -> Value:
        if name == "where":
            flag, a, b = self._flag_of(nodes[0]), *map(self._value, nodes[1:])
            return _still_a_flag(
                self.algebra.each(partial(self.algebra.apply, "where", flag), a, b), a, b
            )
        if name == "interp":
            return self._interpolation(*nodes)
        if name in OF_REALS:
            given = [*map(self._real, nodes)]
            result = OF_REALS[name](self.algebra, *given)
            return _still_a_flag(result, *given) if name.startswith(("max", "min")) else result
        algebra, x = self.algebra, self._value(nodes[0])
        if name in ("sum", "mean") and (x.length <= self.spelled_out or x.length in self.apart):
            each = (algebra.channels(x, (k,)) for k in range(x.length))
            total = reduce(partial(algebra.each, operator.add), each)
            return algebra.scaled(total, Fraction(1, x.length) if name == "mean" else ONE)
        return OF_ANY[name](algebra, x)

    def _interpolation(self, at: ast.expr, places: ast.expr, heights: ast.expr) -> Value:
        algebra, x, xs, ys = (
            self.algebra,
            self._real(at),
            self._constants(places),
            self._value(heights),
        )
        if any(before >= after for before, after in pairwise(xs)) or len(xs) > MAX_POINTS:
            raise Slip(
                places, f"these must rise from each to the next, and be {MAX_POINTS} at most"
            )
        if ys.length != len(xs):
            raise Slip(
                heights, f"these are {counted(ys.length, 'value')}, for {counted(len(xs), 'place')}"
            )

        def through(values: Real) -> Real:
            if numbers := algebra.numbers(values):
                return algebra.apply("interp", x, numbers=(*xs, *numbers))
            total = Real()  # each value that can change has a peak of its own
            for k in range(len(xs)):
                near = range(max(k - 1, 0), min(k + 2, len(xs)))
                points = [*(xs[j] for j in near), *(Fraction(j == k) for j in near)]
                peak = algebra.apply("interp", x, numbers=points)
                total += algebra.product(peak, algebra.picked(values, (k,)))
            return total

        return algebra.each(through, ys)


def _still_a_flag(result: Value, *given: Value) -> Value:
    are_flags = all(isinstance(x, Real) and x.is_flag for x in given)
    return replace(result, is_flag=True) if are_flags and isinstance(result, Real) else result
