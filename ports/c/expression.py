"""The terms of an expression become lines of C."""

from collections.abc import Callable
from dataclasses import replace

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.expression import (
    Clamp,
    Compare,
    Constant,
    Equations,
    Expression,
    Input,
    Logic,
    Lookup,
    Product,
    Quotient,
    Root,
    Round,
    Select,
    Sum,
    Wrap,
)
from beamdsp.ports.c.code import Code, at
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.root import square_root
from beamdsp.ports.c.rounding import round_off, saturate, wrap
from beamdsp.ports.c.values import Kind, Value

# A longer text gets a variable, which also keeps a compiler from nesting too deeply.
_LONGEST_INLINE = 160


def write_terms(
    f: Code, equations: Equations, source: Callable[[Expression], Value]
) -> dict[Expression, Value]:
    """Give the value of each term. `source` gives those of inputs, parameters and dot products."""
    values: dict[Expression, Value] = {}
    results = set(equations.results.values())
    for term in equations.order:
        # The ending keeps a user's names from those of C, of OpenCL and of the loops.
        name = f"{equations.names[term]}_code"
        if isinstance(term, Constant):
            y = f.constant(term.code)
        elif term.operands:
            y = _written(f, name, term, *(values[x] for x in term.operands))
        else:
            y = source(term)
        y = y.within(term.low, term.high)
        is_named = term.name and term.operands and term not in results
        is_shared = equations.uses[term] > 1
        values[term] = f.let(name, y) if is_named or is_shared else _short(f, name, y)
    return values


def requantize(f: Code, step: Step, field: str, x: Value, *, rounded: bool = False) -> Value:
    """Give `x` after the rounding of `step`. If it is `rounded`, only the limit is left."""
    block, word, result = step.block, step.source.fields[field], step.result.fields[field]
    assert isinstance(block, Requantize)
    given = Input(codes=(x.low, x.high))
    y = block.limited(given) if rounded else block.expression(given, word)
    y = y.within(result.low, result.high)
    return write_terms(f, Equations(block.group(step.source), {(0, field): y}), lambda _: x)[y]


def _short(f: Code, name: str, x: Value) -> Value:
    return f.let(name, x) if len(x.text) > _LONGEST_INLINE else x


def _written(f: Code, name: str, term: Expression, x: Value, *others: Value) -> Value:
    match term:
        case Sum():
            return _sum(f, name, [x, *others], term.weights)
        case Product():
            return x * others[0]
        case Round():
            return round_off(f, x, term.bits, term.rule)
        case Clamp():
            return saturate(f, x, term.limit, term.flag)
        case Wrap():
            return wrap(x, term.limit.min_code, term.limit.width)
        case Compare():
            return _flag(f, x.compare(term.symbol, others[0]))
        case Logic():
            return _flag(f, f"{_small(x)} {term.symbol} {_small(others[0])}")
        case Select():
            is_test = isinstance(term.operands[0], Compare | Logic)
            return others[0].where(x.text if is_test else x.compare("!=", 0), others[1])
        case Lookup():
            return at(f.shared_table("table", term.entries), _small(x).text)
        case Quotient():
            return quotient(f, term.division, x, others[0], term.ratio, term)
        case Root():
            return square_root(f, x, term)
    raise TypeError(f"{type(term).__name__} has no C")


def _sum(f: Code, name: str, values: list[Value], weights: tuple[int, ...]) -> Value:
    total = values[0] * weights[0]
    for x, weight in zip(values[1:], weights[1:], strict=True):
        if x.type == "literal":
            total += x.low * weight
        else:
            total = total + x * weight if weight > 0 else total - x * -weight
        total = _short(f, name, total)
    return total


def _flag(f: Code, text: str) -> Value:
    return replace(f.value(text, 0, 1, "int32_t"), atom=False)


def _small(x: Value) -> Value:
    """Give a flag or an index in a type that C's own operators take."""
    return x.to("int32_t") if x.kind > Kind.INT32 else x
