"""The ideal of a formula is what NumPy makes of its text. A value has a row for each channel."""

import ast
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.syntax import Equation

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Invert: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


def _interpolated(x: Array, places: Array, heights: Array) -> Array:
    peaks = (np.interp(x, places[:, 0], row) for row in np.eye(len(places)))
    if heights.shape[1] == 1:
        return np.interp(x, places[:, 0], heights[:, 0])
    return sum(map(np.multiply, peaks, heights, strict=True), np.zeros(x.shape))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: np.sqrt(x + 0.0 if np.iscomplexobj(x) else np.maximum(x, 0)),
    "wrap": lambda x: (x + 1) % 2 - 1,
    "interp": _interpolated,
    **{
        name: partial(getattr(np, name), axis=0, keepdims=True)
        for name in ("sum", "mean", "max", "min")
    },
}


class IdealFormula:
    """This has the value of each equation, for the `inputs`, which are listed as `STAGE.FIELD`."""

    def __init__(
        self,
        equations: Iterable[Equation],
        inputs: Mapping[str, Array],
        parameters: Mapping[str, Sequence[float]],
    ) -> None:
        self.inputs = inputs
        self.values = {name: np.array(x, float)[:, None] for name, x in parameters.items()}
        self.values["pi"] = np.array([[np.pi]])
        self.nearest: Array | float = np.inf
        """At each sample, this is the least distance between the two sides of any comparison."""
        for equation in equations:
            self.values[equation.name] = self.of(equation.value)

    def of(self, node: ast.expr) -> Array:
        with np.errstate(all="ignore"):
            return self._value(node) * 1.0

    def _value(self, node: ast.expr) -> Array:
        match node:
            case ast.Constant(value=number):
                return np.array([[number * 1.0]])  # type: ignore[operator]
            case ast.Name(id=name):
                return self.values[name] if name in self.values else self._input(name)
            case ast.Attribute(value=ast.Name(id=stage), attr=field) if (
                f"{stage}.{field}" in self.inputs
            ):
                return self.inputs[f"{stage}.{field}"]
            case ast.Attribute(value=inner, attr=part):
                return getattr(self.of(inner), part)
            case ast.List(elts=entries):
                return np.vstack([*map(self.of, entries)])
            case ast.Subscript(value=inner, slice=ast.Slice(lower=first, upper=stop, step=step)):
                ends = (end and int(self.of(end).item()) for end in (first, stop, step))
                return self.of(inner)[slice(*ends)]
            case ast.Subscript(value=inner, slice=index):
                return self.of(inner)[np.rint(self.of(index)[:, 0]).astype(int)]
            case ast.UnaryOp(op=op, operand=inner):
                return _OPERATORS[type(op)](self.of(inner))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](self.of(left), self.of(right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [*map(self.of, [left, *others])]
                for a, b in pairwise(sides):
                    self.nearest = np.fmin(self.nearest, np.abs(a - b).min(axis=0))
                each = zip(ops, pairwise(sides), strict=True)
                return reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in each))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                given = [*map(self.of, arguments)]
                if name == "sqrt" and np.iscomplexobj(given[0]):
                    self.nearest = np.fmin(self.nearest, np.abs(given[0].imag).min(axis=0))
                return (_FUNCTIONS.get(name) or getattr(np, name))(*given)
        raise TypeError(f"{type(node).__name__} has no ideal")

    def _input(self, stage: str) -> Array:
        own = [x for name, x in self.inputs.items() if name.startswith(f"{stage}.")]
        return (
            own[0] if len(own) == 1 else self.inputs[f"{stage}.i"] + 1j * self.inputs[f"{stage}.q"]
        )
