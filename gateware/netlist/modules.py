"""A netlist is a tree of modules, each with its ports, wires, registers and memories."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from beamdsp.gateware.netlist.statements import Statement, assignments, branches, conditions
from beamdsp.gateware.netlist.values import Net, Value

# A simulator passes over this many entries of a table in about the time of one statement.
_ENTRIES_IN_A_STATEMENT = 4


@dataclass(frozen=True, slots=True, eq=False)
class Domain:
    clock: Net
    reset: Net | None
    on_rising_edge: bool = True
    resets_at_once: bool = False
    """The reset is asynchronous."""

    def clears(self, register: Net) -> bool:
        return self.reset is not None and not register.reset_less


@dataclass(frozen=True, slots=True, eq=False)
class Port:
    net: Net
    is_input: bool


@dataclass(frozen=True, slots=True, eq=False)
class Wire:
    """A wire always gives `value`, cut or extended, to the whole of `net`."""

    net: Net
    value: Value


@dataclass(frozen=True, slots=True, eq=False)
class Process:
    """A process has a module's registers of one domain. Its branches are their enables."""

    domain: Domain
    registers: tuple[Net, ...]
    statements: tuple[Statement, ...]


@dataclass(frozen=True, slots=True, eq=False)
class WritePort:
    domain: Domain
    address: Value
    data: Value
    enable: Value
    """Each bit enables an equal share of the word."""


@dataclass(frozen=True, slots=True, eq=False)
class ReadPort:
    domain: Domain | None
    """A port without a domain reads at once, and has no register."""
    address: Value
    data: Net
    enable: Value
    transparent_for: tuple[WritePort, ...]
    """The port reads what these write in the same clock."""


@dataclass(frozen=True, slots=True, eq=False)
class Memory:
    label: str
    width: int
    signed: bool
    depth: int
    table: tuple[int, ...]
    """A ROM has these words. A RAM, which has a write port, starts with none."""
    reads: tuple[ReadPort, ...]
    writes: tuple[WritePort, ...]
    attributes: Mapping[str, object]

    @property
    def inputs(self) -> list[Value]:
        written = [x for port in self.writes for x in (port.address, port.data, port.enable)]
        return written + [x for port in self.reads for x in (port.address, port.enable)]


@dataclass(frozen=True, slots=True, eq=False)
class Instance:
    label: str
    module: Module
    links: tuple[tuple[Port, Net], ...]
    """Each port has its net outside. That is the port's own, unless the instance is a copy."""
    origin: object
    """This is the Amaranth object that the instance stands for."""

    @property
    def is_copy(self) -> bool:
        """Tell whether the module was made for an earlier instance beside this one."""
        return self.origin is not self.module.origin

    @property
    def inputs(self) -> list[Value]:
        return [net for port, net in self.links if port.is_input]


@dataclass(frozen=True, slots=True, eq=False)
class Module:
    ports: tuple[Port, ...]
    """Clocks and resets come first, then the signature, then whatever else crosses the border."""
    wires: tuple[Wire, ...]
    processes: tuple[Process, ...]
    parts: tuple[Instance | Memory, ...]
    origin: object
    """This is the Amaranth object that the module was made from."""

    @property
    def instances(self) -> list[Instance]:
        return [part for part in self.parts if isinstance(part, Instance)]

    @property
    def memories(self) -> list[Memory]:
        return [part for part in self.parts if isinstance(part, Memory)]

    @property
    def statements(self) -> list[Statement]:
        return [statement for process in self.processes for statement in process.statements]

    def expressions(self) -> Iterator[Value]:
        """Yield each whole expression that the module's own logic and its parts read."""
        yield from (wire.value for wire in self.wires)
        yield from (each.value for each in assignments(self.statements))
        yield from (value for branch in branches(self.statements) for value in conditions(branch))
        yield from (value for part in self.parts for value in part.inputs)

    def hierarchy(self) -> Iterator[Module]:
        """Yield this module and each one inside it, once."""
        yield self
        for instance in self.instances:
            if not instance.is_copy:
                yield from instance.module.hierarchy()

    def statement_count(self) -> int:
        """Count roughly what a simulator runs in each clock, here and in all instances inside."""
        connections = {value for part in self.parts for value in part.inputs}
        count = sum(wire.net not in connections for wire in self.wires)
        count += sum(1 for _ in assignments(self.statements))
        count += sum(each.domain.clears(net) for each in self.processes for net in each.registers)
        for memory in self.memories:
            count += len(memory.writes)
            count += len(memory.reads) * max(len(memory.table) // _ENTRIES_IN_A_STATEMENT, 1)
        return count + sum(instance.module.statement_count() for instance in self.instances)
