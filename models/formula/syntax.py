"""A formula's text is read into Python's syntax trees. Those are only ever looked at, never run."""

import ast
import keyword
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamdsp.models.errors import InputError, counted, one_line, unknown
from beamdsp.models.keys import LARGEST, parse_identifier

MAX_CHARACTERS = 20_000
MAX_BRACKETS = 32
MAX_DEPTH = 100
"""So many operations may each use the result of the one before, within one equation."""
MAX_POWER = 64

CONSTANTS = ("pi",)
FUNCTIONS = {
    **dict.fromkeys(("real", "imag", "conj", "abs", "angle", "sqrt", "exp", "log", "log10"), 1),
    **dict.fromkeys(("sin", "cos", "wrap", "sum", "mean", "max", "min"), 1),
    **dict.fromkeys(("arctan2", "hypot", "minimum", "maximum"), 2),
    **dict.fromkeys(("clip", "interp", "where"), 3),
}
"""Each function takes this many arguments."""

_PARTS = (ast.Name, ast.Attribute, ast.Constant, ast.List, ast.Subscript, ast.Slice, ast.Call)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare)
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr, ast.UAdd, ast.USub),
    *(ast.Invert, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_ADVICE: dict[type, str] = {
    ast.BitXor: "^ is no power here; write **",
    ast.BoolOp: "write & for and, and | for or, with each comparison in brackets",
    ast.Not: "write ~ for not",
    ast.IfExp: "write where(condition, a, b)",
    ast.Mod: "there is no %; wrap(p) brings a phase to within ±1",
    ast.Tuple: "this comma is out of place; a decimal has a point, a list has square brackets, and "
    "an index is only for the channels",
}
RECIPES = {
    "atan2": "arctan2(y, x)",
    "atan": "arctan2(x, 1)",
    "arctan": "arctan2(x, 1)",
    "arcsin": "arctan2(x, sqrt(1 - x**2))",
    "arccos": "arctan2(sqrt(1 - x**2), x)",
    "tan": "sin(x) / cos(x)",
    "tanh": "1 - 2 / (exp(2 * x) + 1)",
    "ln": "log(x)",
    "log2": "log(x) / log(2)",
    "square": "x**2",
    "sign": "1 * (x > 0) - (x < 0)",
    "any": "max(flag)",
    "all": "min(flag)",
    "dot": "sum(a * b)",
    "std": "sqrt(mean((x - mean(x))**2))",
    "degrees": "x * 180 / pi",
    "radians": "x * pi / 180",
}
"""These functions are often wanted, and can be made of those that there are."""
_SHOWN_AROUND = 60


class Slip(InputError):
    """A slip is a mistake in one `node` of an equation."""

    def __init__(self, node: ast.expr, message: object) -> None:
        super().__init__(str(message))
        self.node = node


@dataclass(frozen=True)
class Equation:
    """An equation gives a name to a value. An assumption has no name."""

    name: str
    value: ast.expr
    lines: tuple[str, ...]
    """These are all the lines of the text in which it stands."""

    @property
    def text(self) -> str:
        value = " ".join((ast.get_source_segment("\n".join(self.lines), self.value) or "").split())
        value = ast.unparse(self.value) if "#" in value else value
        return f"{self.name} = {value}" if self.name else value

    @contextmanager
    def pointing(self) -> Iterator[None]:
        """Turn any slip inside into an error that shows its line, with a caret under it."""
        try:
            yield
        except Slip as slip:
            node, key = slip.node, "equations" if self.name else "assume"
            last = node.end_col_offset if node.end_lineno == node.lineno else None
            place = node.lineno, node.col_offset, last or node.col_offset + 1
            raise _pointed(key, self.lines, *place, str(slip)) from None


class Pointed(InputError):
    """This error ends with two lines: one of the user's, and a caret under it."""


def _pointed(
    key: str, lines: Sequence[str], number: int, first: int, stop: int, why: str
) -> Pointed:
    line = one_line(lines[min(max(number, 1), len(lines)) - 1])
    start = max(first - _SHOWN_AROUND, 0)
    shown, carets = line[start : first + _SHOWN_AROUND], min(max(stop - first, 1), _SHOWN_AROUND)
    place = f"{key}, line {number}" if key == "equations" else key
    return Pointed(
        f"{place}: {one_line(why)}\n    {shown}\n    {' ' * (first - start)}{'^' * carets}"
    )


@lru_cache(maxsize=64)
def parse_equations(text: str) -> tuple[Equation, ...]:
    lines, body = _parsed("equations", text)
    equations: dict[str, Equation] = {}
    for statement in body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name) as target], value=value):
                equation = Equation(name, value, lines)
            case _:
                raise _at("equations", lines, statement, "write each equation as name = expression")
        with equation.pointing():
            if name in equations:
                raise Slip(target, f"{name} has an equation already; give this one another name")
            try:
                require_free(parse_identifier(name), "an equation")
            except InputError as error:
                raise Slip(target, error) from None
            _check(value)
        equations[name] = equation
    if not equations:
        raise InputError('equations is empty; write one such as "y = 2 * input"')
    return tuple(equations.values())


@lru_cache(maxsize=64)
def parse_assumption(text: str) -> Equation:
    lines, body = _parsed("assume", text)
    match body:
        case [ast.Expr(value=value)]:
            with (assumption := Equation("", value, lines)).pointing():
                _check(value)
            return assumption
    raise _pointed("assume", lines, 1, 0, 1, 'write one condition, such as "abs(r) >= 0.02"')


def require_free(name: str, what: str, advice: str = "rename that") -> None:
    if name in FUNCTIONS or name in CONSTANTS or keyword.iskeyword(name):
        kind = "a function" if name in FUNCTIONS else "a word of formulas"
        raise InputError(f"{name!r} is {kind}, so it cannot be the name of {what}; {advice}")


def _at(key: str, lines: Sequence[str], node: ast.stmt, why: str) -> Pointed:
    return _pointed(key, lines, node.lineno, node.col_offset, node.col_offset + 1, why)


def _parsed(key: str, text: str) -> tuple[tuple[str, ...], list[ast.stmt]]:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{key} has {len(text)} characters, and can have {MAX_CHARACTERS}")
    lines = tuple(line.replace("\t", " ").strip() for line in re.split(r"\r\n?|\n", text)) or ("",)
    code, depth = [line.partition("#")[0] for line in lines], 0
    for number, line in enumerate(code, 1):
        for place, character in enumerate(line):
            depth += (character in "([{") - (character in ")]}")
            why = f"more than {MAX_BRACKETS} brackets are open" if depth > MAX_BRACKETS else ""
            if not " " <= character <= "~" or character in "'\"":
                why = f"{character!r} cannot be in an equation"
            if why:
                raise _pointed(key, lines, number, place, place + 1, why)
    try:
        with warnings.catch_warnings(action="ignore"):
            return lines, ast.parse("\n".join(code)).body
    except SyntaxError as error:
        number, first = error.lineno or 1, max((error.offset or 1) - 1, 0)
        raise _pointed(key, lines, number, first, first + 1, _reason(error)) from None
    except RecursionError, MemoryError:  # Python's parser has a limit of its own
        raise InputError(f"{key}: {_too_deep()}") from None


def _reason(error: SyntaxError) -> str:
    if taken := [word for word in re.findall(r"\w+", error.text or "") if keyword.iskeyword(word)]:
        return f"{taken[0]!r} is a word of Python, and cannot be in an equation"
    if "decimal literal" in error.msg or "forgot a comma" in error.msg:
        return "an operator, such as *, or a comma is missing"
    unclear = "this cannot be read; an operator such as * or a value may be missing"
    return unclear if error.msg == "invalid syntax" else error.msg


def _too_deep() -> str:
    return (
        f"more than {MAX_DEPTH} operations follow from each other; split it into several equations"
    )


def _check(value: ast.expr) -> None:
    """Refuse whatever the grammar lacks. It does not recurse, so that all that follows may."""
    stack = [(value, 1)]
    while stack:
        node, depth = stack.pop()
        if depth > MAX_DEPTH:
            raise Slip(value, _too_deep())
        if objection := _objection(node):
            raise Slip(node, objection)
        stack += [(x, depth + 1) for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]


def _objection(node: ast.expr) -> str | None:
    if not isinstance(node, _PARTS + _OPERATIONS):
        return _ADVICE.get(type(node), "a formula cannot have this")
    for operator in [*getattr(node, "ops", ()), *filter(None, [getattr(node, "op", None)])]:
        if not isinstance(operator, _OPERATORS):
            return _ADVICE.get(type(operator), "the operators are + - * / ** & | ~ and comparisons")
    match node:
        case ast.Constant(value=number) if type(number) not in (int, float, complex):
            return "this is no number"
        case ast.Constant(value=number) if not max(abs(number.real), abs(number.imag)) <= LARGEST:  # type: ignore[union-attr]
            return f"a number can be {LARGEST:g} at most"
        case ast.Call(func=ast.Name(id=name)) if name in RECIPES:
            return f"a formula has no {name}; write {RECIPES[name]}"
        case ast.Call(func=ast.Name(id=name)) if name not in FUNCTIONS and name in dir(np):
            # It is no slip of the pen, so the nearest name would mean something else.
            return f"a formula does not have NumPy's {name}; write it with {', '.join(FUNCTIONS)}"
        case ast.Call(func=ast.Name(id=name)) if name not in FUNCTIONS:
            return str(unknown("function", name, FUNCTIONS))
        case ast.Call(func=ast.Name(id=name), args=given, keywords=named):
            if named or len(given) != FUNCTIONS[name]:
                other = f"; {name}imum(a, b) compares two values" * (name in ("max", "min"))
                return f"{name} takes {counted(FUNCTIONS[name], 'argument')}, without names{other}"
        case ast.Call(func=ast.Attribute(attr=name)):
            return f"write {name}(x), with nothing before the function's name"
        case ast.Call():
            return "this is no function; a * may be missing before its bracket"
    return None


def guarded_text(node: ast.expr) -> str:
    """Give the text of what must stay from zero in a quotient, a power or a function."""
    match node:
        case ast.BinOp(op=ast.Div(), right=inner) | ast.BinOp(op=ast.Pow(), left=inner):
            return ast.unparse(inner)
        case ast.Call(func=ast.Name(id="arctan2"), args=[y, x]):
            return f"hypot({ast.unparse(y)}, {ast.unparse(x)})"
        case ast.Call(args=[inner]):
            return ast.unparse(inner)
    return "..."
