"""Refuses the Amaranth that the printer has no Verilog for, so that none is dropped in silence."""

from collections.abc import Iterable, Iterator
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance
from amaranth.hdl import _ast as ast
from amaranth.lib import wiring

from beamdsp.models.errors import BeamdspError


class UnprintableError(BeamdspError):
    """A component uses a part of Amaranth that beamdsp cannot write as Verilog."""

    def __init__(self, what: str) -> None:
        super().__init__(f"beamdsp cannot write {what} as Verilog")


def require_printable(fragment: Any) -> None:
    """Raise `UnprintableError` for the first statement or part that could not be written."""
    if what := next(_in_fragment(fragment), None):
        raise UnprintableError(what)


def _in_fragment(fragment: Any) -> Iterator[str]:
    if isinstance(fragment, MemoryInstance):
        yield from _in_memory(fragment)
        return
    origins = fragment.origins or [fragment]
    if type(fragment) is not Fragment or not isinstance(origins[0], wiring.Component):
        yield f"a part that is no wiring.Component ({type(origins[0]).__name__})"
    for domain in (*fragment.domains, *(fragment.statements.keys() - {"comb", "sync"})):
        yield f"the clock domain {domain!r}"
    wires: set[int] = set()
    for statement in fragment.statements.get("comb", ()):
        if not (isinstance(statement, ast.Assign) and isinstance(statement.lhs, ast.Signal)):
            yield "a combinational statement that does not always assign one whole signal"
        elif id(statement.lhs) in wires:
            yield f"a second assignment to the wire {statement.lhs.name!r}"
        else:
            wires.add(id(statement.lhs))
    yield from _in_clocked(fragment.statements.get("sync", ()))
    for part, label, _ in fragment.subfragments:
        if label is None:
            yield "a submodule without a name"
        yield from _in_fragment(part)


def _in_clocked(statements: Iterable[Any]) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, ast.Assign):
            target = statement.lhs.value if isinstance(statement.lhs, ast.Slice) else statement.lhs
            if not isinstance(target, ast.Signal):
                yield f"an assignment to {statement.lhs!r}"
        elif not isinstance(statement, ast.Switch):
            yield f"a {type(statement).__name__} statement"
        elif [patterns for patterns, _, _ in statement.cases] != [("1",)]:
            yield "m.Elif, m.Else, m.Switch or m.FSM"
        else:
            yield from _in_clocked(statement.cases[0][1])


def _in_memory(memory: Any) -> Iterator[str]:
    reads, writes = memory._read_ports, memory._write_ports
    if any(port._domain != "sync" for port in (*reads, *writes)):
        yield "a memory port outside the domain 'sync'"
    if any(port._transparent_for for port in reads):
        yield "a transparent read port"
    if any(len(port._en) > 1 for port in writes):
        yield "a write port with several enables"
    if writes and any(memory._data.init):
        yield "a RAM with initial contents"
    if memory._attrs:
        yield "the attributes of a memory"
