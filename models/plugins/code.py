"""These functions look at the author's code: where it has failed, and whether it has changed."""

import ast
import dis
import inspect
import sys
import textwrap
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pydantic import ValidationError

from beamdsp.models.errors import InputError, one_line
from beamdsp.models.plugins.fixed import digest

_LIBRARIES = {"amaranth", "beamdsp", "numpy", "pydantic", "scipy", *sys.stdlib_module_names}


def _package(module: object) -> str:
    return str(module).partition(".")[0]


@contextmanager
def blamed_on(culprit: str) -> Iterator[None]:
    """Turn an exception into an error that names `culprit`, and the author's line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            f" at {frame.f_code.co_filename}, line {line}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if _package(frame.f_globals.get("__name__")) not in _LIBRARIES
        ]
        if isinstance(error, ValidationError) and not lines:  # it is about the design file
            raise
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(one_line(f"{culprit} failed{''.join(lines[-1:])}: {cause}")) from None


def code_digest(owner: type, attributes: Iterable[str]) -> str:
    """Give a digest of some attributes of a class, and of all that they name in its own package."""
    packages = {_package(base.__module__) for base in owner.__mro__} - _LIBRARIES
    texts, seen = set[str](), dict[int, object]()
    left = [(name, inspect.getattr_static(owner, name, None)) for name in attributes]
    while left:
        name, value = left.pop()
        for wrapper in ("fget", "func", "__func__", "__wrapped__"):
            value = getattr(value, wrapper, value) if not isinstance(value, type) else value
        if (text := _data(value)) is not None:
            texts.add(f"{name} = {text}")
        elif id(value) in seen or _package(getattr(value, "__module__", "")) not in packages:
            continue
        elif isinstance(value, FunctionType):
            texts.add(_source(value))
            left += _named_by(value, owner, packages)
        elif isinstance(value, type):
            members = vars(value).items()
            left += [(key, x) for key, x in members if callable(x) or not key.startswith("__")]
        seen[id(value)] = value
    return digest(*sorted(texts))


def _data(value: Any) -> str | None:
    """Give the text of a constant, or None for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict | list | tuple):
        return str([*map(_data, value.items() if isinstance(value, dict) else value)])
    return repr(value) if isinstance(value, int | float | str) else None


def _codes(code: CodeType) -> list[CodeType]:
    inner = (each for x in code.co_consts if isinstance(x, CodeType) for each in _codes(x))
    return [code, *inner]


def _named_by(function: FunctionType, owner: type, packages: set[str]) -> list[tuple[str, Any]]:
    """Give a function's globals, its closure, and the attributes that it may read."""
    codes, known = _codes(function.__code__), function.__globals__
    steps = (step for code in codes for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    found = [(name, known[name]) for name in names if name in known]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the cell is still empty
            found += [(name, cell.cell_contents)] * (name != "__class__")
    modules = [
        x for _, x in found if isinstance(x, ModuleType) and _package(x.__name__) in packages
    ]
    scopes = [vars(each) for each in [*owner.__mro__, *modules]]
    attributes = {name for code in codes for name in code.co_names}
    return found + [(name, scope[name]) for scope in scopes for name in attributes & scope.keys()]


def _source(function: FunctionType) -> str:
    """Give a function's text without its comments, docstrings and layout, or else its byte code."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except OSError, SyntaxError:
        codes = _codes(function.__code__)
        return str([(code.co_code, code.co_names, _data(code.co_consts)) for code in codes])
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.unparse(tree)
