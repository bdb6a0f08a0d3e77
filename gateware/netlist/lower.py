"""Lowers an Amaranth component, with its submodules, memories and clock domains, to a netlist."""

import re
from collections.abc import Callable
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from amaranth.hdl import ClockDomain, Fragment, Instance, MemoryInstance, Shape, Signal, Value
from amaranth.hdl._ir import RequirePosedge, build_netlist
from amaranth.hdl._nir import CombinationalCycle
from amaranth.hdl._xfrm import TransformedElaboratable
from amaranth.lib import wiring

from beamdsp.gateware.netlist.errors import UnsupportedError, within_the_stack
from beamdsp.gateware.netlist.modules import Domain, Memory, Module, Port, ReadPort, WritePort
from beamdsp.gateware.netlist.reader import Reader, Signals
from beamdsp.gateware.netlist.scopes import Scope, join
from beamdsp.gateware.netlist.values import walk


def elaborated(component: wiring.Component) -> Any:
    """Give what `component` elaborates to, for use as a submodule. Its errors come at once."""
    return Fragment.get(component, None)


def lower(
    component: wiring.Component,
    platform: object = None,
    original_of: Callable[[object], object] = lambda part: None,
) -> Module:
    """Elaborate `component` for `platform`, and give its top module.

    If `original_of` gives an earlier submodule of the same parent for a submodule, the two share a
    module. Whatever has no netlist raises `UnsupportedError`.
    """
    with within_the_stack():
        fragment = Fragment.get(component, platform)
        top = _Design(fragment, original_of).top()
        _refuse_loops(top, fragment)
        return top


def _refuse_loops(top: Module, fragment: Any) -> None:
    """If a wire is made from itself, let Amaranth's slow check say whether one bit of it is."""
    modules = list(top.hierarchy())
    drivers = {wire.net: wire.value for module in modules for wire in module.wires}
    reads = (port for module in modules for memory in module.memories for port in memory.reads)
    drivers |= {port.data: port.address for port in reads if port.domain is None}
    graph: dict[object, list[object]] = {
        net: [part for part in walk(value) if part in drivers] for net, value in drivers.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as cycle:
        try:
            build_netlist(fragment, ports=[])
        except CombinationalCycle:
            name = cycle.args[1][0].name
            raise UnsupportedError(f"the loop without a register near {name!r}") from None


def ports_of(component: wiring.Component) -> list[tuple[Signal, bool]]:
    """Give each signal of a component's signature that has bits, and whether it is an input."""
    members = component.signature.flatten(component)
    values = [(Value.cast(value), member.flow == wiring.In) for _, member, value in members]
    return [(x, is_input) for x, is_input in values if isinstance(x, Signal) and len(x)]


def name_of_class(origin: object) -> str:
    """Give the name for a part that has none of its own, such as `sync_fifo`."""
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", type(origin).__name__)
    return "part" if name in ("Module", "Fragment") else name.lower().strip("_")


class _Design:
    def __init__(self, top: Any, original_of: Callable[[object], object]) -> None:
        self.original_of, self.signals = original_of, Signals()
        self.fragments: dict[Scope, Fragment] = {}
        self.scopes: dict[Fragment, Scope] = {}
        self.domains: dict[ClockDomain, Domain] = {}
        self.shared: dict[str, list[Domain]] = {}
        """A module that inherits no domain of a name may use the only one of that name here."""
        self.outer_sync: Domain | None = None
        """This is the domain `sync`, if the design uses it without defining it."""
        self.add(top, name_of_class(_origin(top)), None)

    def top(self) -> Module:
        # All domains are known by now, and their nets are marked as clocks and resets.
        for scope, fragment in self.fragments.items():
            self.read(scope, fragment)
        top = join(list(self.fragments), self.domains.values(), self.outer_sync)
        names = [port.net.name for port in top.ports if port.net.is_clocking]
        if twice := [name for name in names if names.count(name) > 1]:
            raise UnsupportedError(f"two clock domains with the port {twice[0]!r}", "rename one")
        return top

    def add(self, fragment: Any, label: str, parent: Scope | None) -> None:
        if type(fragment) is not Fragment:
            what = type(fragment).__name__
            what += f" of {fragment.type!r}" if isinstance(fragment, Instance) else ""
            raise UnsupportedError(f"the {what} named {label!r}", "put it outside the core")
        scope = Scope(label, _origin(fragment), parent)
        self.fragments[scope], self.scopes[fragment] = fragment, scope
        self.signals.note_state_tests(fragment.statements.get("comb", ()))
        for name, domain in fragment.domains.items():
            self.define(domain, name)
        for part, name, _ in fragment.subfragments:
            if not isinstance(part, MemoryInstance | RequirePosedge):
                self.add(part, name or name_of_class(_origin(part)), scope)

    def define(self, domain: Any, name: str) -> None:
        if domain not in self.domains:
            net = partial(self.signals.net, is_clocking=True)
            reset = None if domain.rst is None else net(domain.rst)
            rises = domain.clk_edge == "pos"
            self.domains[domain] = Domain(net(domain.clk), reset, rises, domain.async_reset)
            if not domain.local:
                self.shared.setdefault(name, []).append(self.domains[domain])

    def domain(self, scope: Scope | None, name: str) -> Domain:
        while scope:
            if name in (own := self.fragments[scope].domains):
                return self.domains[own[name]]
            scope = scope.parent
        if name not in self.shared:
            self.define(ClockDomain(name), name)
            if name == "sync":
                self.outer_sync = self.shared[name][0]
        if len(self.shared[name]) > 1:
            raise UnsupportedError(f"two clock domains named {name!r}", "rename one")
        return self.shared[name][0]

    def read(self, scope: Scope, fragment: Any) -> None:
        reader = Reader(self.signals, partial(self.domain, scope), scope.logic)
        if isinstance(scope.origin, wiring.Component):
            ports = ports_of(scope.origin)
            scope.signature = [Port(self.signals.net(x), is_input) for x, is_input in ports]
        for name, statements in fragment.statements.items():
            domain = None if name == "comb" else self.domain(scope, name)
            scope.statements[domain] = reader.statements(statements, is_clocked=bool(domain))
        by_origin: dict[int, Scope] = {}
        for part, label, _ in fragment.subfragments:
            if isinstance(part, RequirePosedge):
                if not self.domain(scope, part._domain).on_rising_edge:
                    raise UnsupportedError(f"{scope.label!r}, which needs a rising clock edge,")
            elif not isinstance(part, MemoryInstance):
                scope.parts.append(child := self.scopes[part])
                by_origin[id(child.origin)] = child
                if (original := self.original_of(child.origin)) is not None:
                    child.original = by_origin[id(original)]
            elif part._data.depth and Shape.cast(part._data.shape).width:
                scope.parts.append(self.memory(part, label or "memory", scope, reader))
        scope.read += reader.read

    def memory(self, memory: Any, label: str, scope: Scope, reader: Reader) -> Memory:
        def domain_of(port: Any) -> Domain:
            domain = self.domain(scope, port._domain)
            scope.read.append(domain.clock)
            return domain

        writes = tuple(
            WritePort(domain_of(port), *map(reader.value, (port._addr, port._data, port._en)))
            for port in memory._write_ports
        )
        reads = tuple(
            ReadPort(
                None if port._domain == "comb" else domain_of(port),
                reader.value(port._addr),
                self.signals.net(port._data),
                reader.value(port._en),
                tuple(writes[index] for index in port._transparent_for),
            )
            for port in memory._read_ports
        )
        shape, words = Shape.cast(memory._data.shape), memory._data.init._raw
        if writes and any(words):
            raise UnsupportedError(
                f"the RAM {label!r}, which has initial contents,",
                "no core may depend on `initial`, so write them after a reset, or make it a ROM",
            )
        table = () if writes else tuple(words)
        depth, attributes = memory._data.depth, memory._attrs
        return Memory(label, shape.width, shape.signed, depth, table, reads, writes, attributes)


def _origin(fragment: Any) -> object:
    """Give what the user made, from under any `EnableInserter` or the like."""
    origins = fragment.origins or [fragment]
    return next(each for each in origins if not isinstance(each, TransformedElaboratable))
