"""These tables give what each function of a formula is made of."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from beamdsp.models.formula.algebra import Real
from beamdsp.models.formula.complex import Complex, ComplexAlgebra, Value
from beamdsp.models.formula.numbers import LOG_OF_10


def _log(algebra: ComplexAlgebra, x: Value) -> Value:
    return algebra.log(x) if isinstance(x, Real) else algebra.complex_log(x)


def _sum(algebra: ComplexAlgebra, x: Value) -> Value:
    return algebra.each(partial(algebra.reduced, "total"), x)


OF_ANY: dict[str, Callable[[ComplexAlgebra, Value], Value]] = {
    "real": lambda a, x: a.part(x, "real"),
    "imag": lambda a, x: a.part(x, "imag"),
    "conj": ComplexAlgebra.conjugate,
    "abs": ComplexAlgebra.size,
    "angle": ComplexAlgebra.phase,
    "exp": ComplexAlgebra.exp,
    "sqrt": lambda a, x: a.root(x) if isinstance(x, Real) else a.complex_root(x),
    "cos": lambda a, x: a.cos(x) if isinstance(x, Real) else a.complex_cos(x),
    "sin": lambda a, x: a.sin(x) if isinstance(x, Real) else a.complex_cos(x, Fraction(1, 2)),
    "log": _log,
    "log10": lambda a, x: a.scaled(_log(a, x), 1 / LOG_OF_10),
    "sum": _sum,
    "mean": lambda a, x: a.scaled(_sum(a, x), Fraction(1, x.length)),
}
OF_REALS: dict[str, Callable[..., Real]] = {
    "wrap": lambda a, x: a.apply("wrap", x),
    "arctan2": lambda a, y, x: a.phase(Complex(x, y)),
    "hypot": lambda a, x, y: a.size(Complex(x, y)),
    "maximum": lambda a, x, y: a.apply("maximum", x, y),
    "minimum": lambda a, x, y: a.apply("minimum", x, y),
    "clip": lambda a, x, low, high: a.apply("minimum", a.apply("maximum", x, low), high),
    "max": lambda a, x: a.reduced("largest", x),
    "min": lambda a, x: a.reduced("smallest", x),
}
