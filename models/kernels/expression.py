"""An expression runs on arrays that have a row for each group, and a column for each sample.

A term is in int64 where its range proves that to be exact, and else in Python's integers. An axis
along which it does not change has the length 1, and NumPy broadcasts it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.expression import (
    Clamp,
    Compare,
    Constant,
    Dot,
    Equations,
    Expression,
    Input,
    Logic,
    Lookup,
    Parameter,
    Product,
    Quotient,
    Root,
    Round,
    Select,
    Sum,
    Wrap,
)
from beamdsp.models.expression.operators import COMPARISONS, GATES
from beamdsp.models.fixed.integers import Array, DType, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.division import start_division
from beamdsp.models.kernels.root import start_root
from beamdsp.models.kernels.rounding import start_shift, wrapped
from beamdsp.models.proof.stream import Columns, Process, Stream

# So many words of several groups are computed at once, and stay in the processor's cache.
_BATCH_WORDS = 1 << 15


@dataclass
class _Batch:
    """A batch is some of the groups, for one piece of a record."""

    columns: Columns
    in_force: RegisterValues
    groups: slice = field(default_factory=lambda: slice(0))
    products: dict[Dot, Array] = field(default_factory=dict)
    """Dot products are computed once, for all groups."""


def start(
    block: ExpressionBlock, source: Stream, result: Stream, in_force: RegisterValues
) -> Process:
    equations = block.equations(source, result)
    plan, count = _plan(equations), equations.group.count
    results = [(x, result.fields[name].dtype) for (_, name), x in equations.results.items()]

    def run(columns: Columns) -> Columns:
        length, batch, given = len(columns[0]), _Batch(columns, in_force), []
        if not length:
            return [np.empty(0, word.dtype) for word in result.words]
        size = max(_BATCH_WORDS // length, 1)
        for first in range(0, count, size):
            batch.groups = slice(first, min(first + size, count))
            values: dict[Expression, Array] = {}
            for term, operands, compute, dtype, spent in plan:
                y = compute(batch, *(values[x] for x in operands))
                values[term] = y.astype(dtype, copy=False)
                for x in spent:
                    del values[x]
            shape = batch.groups.stop - first, length
            arrays = [_filled(values[x], shape, dtype) for x, dtype in results]
            given += [row for rows in zip(*arrays, strict=True) for row in rows]
        return given

    return run


def _filled(x: Array, shape: tuple[int, int], dtype: DType) -> Array:
    return x.astype(dtype, copy=False) if x.shape == shape else np.full(shape, x, dtype)


_Compute = Callable[..., Array]
"""This takes a batch and the arrays of a term's operands, and gives the term's array."""
_Line = tuple[Expression, tuple[Expression, ...], _Compute, DType, list[Expression]]
"""A line has a term, its operands, its function, its type, and the terms that it is last to use."""


def _plan(equations: Equations) -> list[_Line]:
    """Give the lines in order. A rounding that only a clamp needs is made in the clamp's pass."""
    lines: list[_Line] = []
    needed = set(equations.results.values())
    for term in reversed(equations.order):
        if term not in needed:
            continue
        operands, compute = term.operands, _computing(equations, term)
        match term:
            case Clamp(operands=(Round() as inner,), flag="") if equations.uses[inner] == 1:
                operands, compute = inner.operands, _rounding(inner, term)
        spent = [x for x in dict.fromkeys(operands) if x not in needed]
        needed.update(operands)
        lines.append((term, operands, compute, integer_type(term.peak), spent))
    return lines[::-1]


def _computing(equations: Equations, term: Expression) -> _Compute:
    peaks = [x.peak for x in term.operands]
    match term:
        case Input():
            places = equations.group.columns_of(term)
            return lambda batch: _stacked(batch.columns, places[batch.groups])
        case Dot():
            return _dot_product(term, equations.group.columns_of(term))
        case Constant():
            code = np.array([[term.code]], integer_type(term.code))
            return lambda _: code
        case Parameter():
            return _parameter(term)
        case Sum():
            return _sum(term)
        case Product():
            return _exactly(np.multiply, *peaks, peaks[0] * peaks[1])
        case Round():
            return _rounding(term, term)
        case Clamp():
            return _clamp(term)
        case Wrap():
            return _exactly(lambda x: wrapped(x, term.limit), *peaks, 1 << term.limit.width)
        case Compare():
            return _exactly(lambda a, b: COMPARISONS[term.symbol](a, b).astype(np.int64), *peaks)
        case Logic():
            return _exactly(GATES[term.symbol], 1)
        case Select():
            return _exactly(np.where, *peaks)
        case Lookup():
            entries = np.array(term.entries, integer_type(*term.entries))
            return lambda _, index: entries[index]
        case Quotient():
            divide = start_division(term.division, *peaks)
            return lambda _, above, below: divide(above, below)
        case Root():
            root = start_root(term)
            return lambda _, x: root(x)
    raise TypeError(f"{type(term).__name__} has no kernel")


def _exactly(function: Callable[..., Array], *magnitudes: int) -> _Compute:
    """Apply `function` in a type that holds these magnitudes."""
    dtype = integer_type(*magnitudes)
    return lambda _, *operands: function(*(x.astype(dtype, copy=False) for x in operands))


def _stacked(columns: Columns, places: range) -> Array:
    if len(places) == 1:
        return columns[places[0]][np.newaxis]
    return np.array(columns[places.start : places.stop : places.step])


def _dot_product(term: Dot, places: range) -> _Compute:
    dtype = integer_type(
        term.largest_partial_sum, *term.codes, *map(max, term.rows), *map(min, term.rows)
    )
    weights = np.array(term.rows, dtype)

    def compute(batch: _Batch) -> Array:
        if term not in batch.products:
            words = _stacked(batch.columns, places).astype(dtype, copy=False)
            batch.products[term] = weights @ words
        return batch.products[term][batch.groups if len(weights) > 1 else slice(1)]

    return compute


def _parameter(term: Parameter) -> _Compute:
    dtype = integer_type(term.peak)
    fixed = np.array(term.values, dtype) if isinstance(term.values[0], int) else None

    def compute(batch: _Batch) -> Array:
        groups = batch.groups if len(term.values) > 1 else slice(1)
        if fixed is not None:
            return fixed[groups, np.newaxis]
        return np.array([[batch.in_force[setting]] for setting in term.values[groups]], dtype)

    return compute


def _sum(term: Sum) -> _Compute:
    first, *others = term.weights

    def add(total: Array, *operands: Array) -> Array:
        is_own = first != 1  # until then, `total` is an operand, which must not be overwritten
        total = total * first if is_own else total
        for x, weight in zip(operands, others, strict=True):
            x = x if abs(weight) == 1 else x * abs(weight)
            fits = is_own and len(total) >= len(x) and total.shape[1] >= x.shape[1]
            total = (np.add if weight > 0 else np.subtract)(total, x, out=total if fits else None)
            is_own = True
        return total

    return _exactly(add, sum(abs(weight) * max(x.peak, 1) for x, weight in term.terms))


def _rounding(term: Round, last: Round | Clamp) -> _Compute:
    limit = last.limit if isinstance(last, Clamp) else None
    shift = start_shift(term.bits, term.rule, term.operands[0].peak, limit)
    return lambda _, x: shift(x)


def _clamp(term: Clamp) -> _Compute:
    clamp = start_shift(0, "floor", term.operands[0].peak, term.limit)

    def compute(batch: _Batch, x: Array) -> Array:
        y = clamp(x)
        if term.flag and (y != x).any():
            batch.in_force.overflowed.add(term.flag)
        return y

    return compute
