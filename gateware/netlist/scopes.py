"""Joins modules that were lowered one by one: each net gets one driver, and the ports it needs.

In Amaranth any module may read any signal, and each bit of a signal may have a driver of its own.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from beamdsp.gateware.netlist.errors import UnsupportedError
from beamdsp.gateware.netlist.logic import Logic
from beamdsp.gateware.netlist.modules import Domain, Instance, Memory, Module, Port, Process, Wire
from beamdsp.gateware.netlist.statements import Assign, Statement, assignments, split
from beamdsp.gateware.netlist.values import Const, Net, Value, concat, constant


@dataclass(eq=False)
class Scope:
    """A scope is a module whose ports are not known yet."""

    label: str
    origin: object
    parent: Scope | None
    signature: list[Port] = field(default_factory=list)
    original: Scope | None = None
    """A copy has no logic of its own, but that of this earlier scope beside it."""
    logic: Logic = field(default_factory=Logic)
    statements: dict[Domain | None, list[Statement]] = field(default_factory=dict)
    """The combinational statements are under None."""
    parts: list[Scope | Memory] = field(default_factory=list)
    read: list[Net] = field(default_factory=list)
    crossing: dict[Net, bool] = field(default_factory=dict)
    """Each net that crosses the border is here, with whether it comes in."""


Masks = dict[tuple[Scope, Domain | None], int]
"""These are the bits of one net that each scope drives in each domain."""


def join(scopes: Sequence[Scope], domains: Iterable[Domain], outer: Domain | None) -> Module:
    """Give the top module. `scopes` has each parent before its parts, and so the top first.

    Nothing inside may drive the clock or the reset of the domain `outer`.
    """
    top = scopes[0]
    homes: dict[Net, Scope | None] = dict(_homes(scopes))
    inputs = [port.net for port in top.signature if port.is_input]
    inputs += filter(None, (outer.clock, outer.reset) if outer else ())
    for net in inputs:
        if homes.setdefault(net, None):
            raise UnsupportedError(f"the input {net.name!r}, which is driven from inside,")
    for domain in domains:
        if domain.clock not in homes:  # a domain without a clock of its own comes from outside
            homes[domain.clock] = None
            homes.setdefault(domain.reset or domain.clock, None)
    processes = {scope: _processes(scope) for scope in scopes}
    for net, scope in _places_for_constants(scopes):
        if net not in homes:
            homes[net] = scope
            scope.logic.wires.append(Wire(net, Const(net.width, net.signed, net.init)))
    for scope in scopes:
        for net in scope.read:
            _route(net, homes[net], scope)
        for port in scope.signature:
            _route(port.net, homes[port.net], scope)
            _route(port.net, homes[port.net], scope.parent)
    return _module(top, processes)


def _homes(scopes: Sequence[Scope]) -> Iterator[tuple[Net, Scope]]:
    """Yield each driven net with its scope. One with several drivers is made of pieces first."""
    masks: dict[Net, Masks] = {}
    for scope in scopes:
        for domain, statements in scope.statements.items():
            for each in assignments(statements):
                own, bits = masks.setdefault(each.net, {}), ((1 << each.width) - 1) << each.start
                own[scope, domain] = own.get((scope, domain), 0) | bits
    for scope in scopes:
        memories = [part for part in scope.parts if isinstance(part, Memory)]
        for net in (port.data for memory in memories for port in memory.reads):
            if net in masks:
                raise _driven_twice(net)
            yield net, scope
    for net, own in masks.items():
        (scope, domain), mask = next(iter(own.items()))
        yield net, scope
        # A register that is assigned only in part would need `initial` for its other bits.
        if len(own) > 1 or (domain and mask.bit_count() < net.width):
            yield from _in_pieces(net, own, scope)


def _in_pieces(net: Net, masks: Masks, home: Scope) -> Iterator[tuple[Net, Scope]]:
    """Give each run of bits with one driver a net of its own, and join these in `home`."""
    pieces: dict[int, Net] = {}
    for (scope, domain), mask in masks.items():
        for run in re.finditer("1+", f"{mask:b}"[::-1]):
            start, width = run.start(), len(run[0])
            if any(low < run.end() and start < low + x.width for low, x in pieces.items()):
                raise _driven_twice(net)
            init = constant(net.init >> start, width).value
            name = f"{net.name}_from{start}"
            pieces[start] = Net(width, False, name, init, net.reset_less, net.order, net.attributes)
            yield pieces[start], scope

        def moved(each: Assign) -> list[tuple[None, Assign]]:
            if each.net is net:
                low = max(start for start in pieces if start <= each.start)
                each = replace(each, net=pieces[low], start=each.start - low)
            return [(None, each)]

        scope.statements[domain] = split(scope.statements[domain], moved)[None]
    parts: list[Value] = []
    while (start := concat(parts).width) < net.width:
        parts.append(pieces.get(start) or constant(net.init >> start, 1))
    home.logic.wires.append(Wire(net, concat(parts)))
    home.read += pieces.values()


def _driven_twice(net: Net) -> UnsupportedError:
    return UnsupportedError(f"the signal {net.name!r}, which has two drivers for one bit,")


def _processes(scope: Scope) -> list[Process]:
    """Turn the statements of `scope` into its wires and its processes, and give the latter."""
    processes = []
    for domain, statements in scope.statements.items():
        if domain is None:
            scope.logic.drive(statements)
        elif registers := tuple(dict.fromkeys(each.net for each in assignments(statements))):
            processes.append(Process(domain, registers, tuple(statements)))
            scope.read.append(domain.clock)
            if domain.reset and any(map(domain.clears, registers)):
                scope.read.append(domain.reset)
    return processes


def _places_for_constants(scopes: Sequence[Scope]) -> Iterator[tuple[Net, Scope]]:
    """Yield the nets that may lack a driver, each with a scope to hold it. The best comes first."""
    for scope in reversed(scopes):
        yield from ((port.net, scope) for port in scope.signature if not port.is_input)
    for scope in scopes:
        yield from ((port.net, scope.parent or scope) for port in scope.signature)
        yield from ((net, scope) for net in scope.read)


def _route(net: Net, source: Scope | None, reader: Scope | None) -> None:
    """Add the ports on the way from `source` to `reader`. None is the world outside the top."""
    if source is reader:
        return
    way_in = []
    while reader:
        way_in.append(reader)
        reader = reader.parent
    while source and source not in way_in:
        source.crossing[net] = False
        source = source.parent
    for scope in way_in[: way_in.index(source) if source else None]:
        scope.crossing[net] = True


def _module(scope: Scope, processes: dict[Scope, list[Process]]) -> Module:
    modules = dict[Scope, Module]()
    parts: list[Instance | Memory] = []
    for part in scope.parts:
        if isinstance(part, Memory):
            parts.append(part)
            continue
        original = part.original or part
        if original is part:
            modules[part] = _module(part, processes)
        pairs = zip(original.signature, part.signature, strict=True)
        own = {theirs.net: mine.net for theirs, mine in pairs}
        links = tuple(
            (port, own.get(port.net, port.net))
            for port in modules[original].ports
            if port.is_input or port.net in own or original is part
        )
        parts.append(Instance(part.label, modules[original], links, part.origin))
    clocking = [net for net in scope.crossing if net.is_clocking]
    clocking.sort(key=lambda net: (net.name not in ("clk", "rst"), net.name))
    nets = dict.fromkeys([*clocking, *(port.net for port in scope.signature), *scope.crossing])
    ports = tuple(Port(net, scope.crossing[net]) for net in nets)
    wires = tuple(scope.logic.wires)
    return Module(ports, wires, tuple(processes[scope]), tuple(parts), scope.origin)
