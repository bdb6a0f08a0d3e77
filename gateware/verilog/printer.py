"""Writes a netlist as Verilog-2005 that people can read.

Amaranth's own back end goes through Yosys, which splits every expression into numbered wires of
loose widths. This printer keeps a component's names, expressions and comments, and its output needs
no lint waiver for widths.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from amaranth.lib import wiring

from beamdsp.gateware.datapath.device import DEVICES, Device
from beamdsp.gateware.datapath.module import ModuleBuilder, Paragraph, Unit
from beamdsp.gateware.netlist.errors import within_the_stack
from beamdsp.gateware.netlist.lower import name_of_class
from beamdsp.gateware.netlist.modules import Instance, Module
from beamdsp.gateware.netlist.values import Net, Value, walk
from beamdsp.gateware.verilog.dataflow import Dataflow
from beamdsp.gateware.verilog.expressions import Expressions
from beamdsp.gateware.verilog.fences import Fences
from beamdsp.gateware.verilog.lowered import netlist_of
from beamdsp.gateware.verilog.memories import MemoryWriter
from beamdsp.gateware.verilog.names import FORMAT, Names, attributes, identifier
from beamdsp.gateware.verilog.processes import ProcessWriter
from beamdsp.gateware.verilog.text import comment, declared, wrapped
from beamdsp.gateware.verilog.vivado import interface_attributes

_PLACEHOLDER = "\0"

ByParagraph = defaultdict[int, list[str]]


@dataclass(frozen=True)
class PrintedInstance:
    """This tells how an instance stands in the Verilog."""

    unit: Any
    """This is the Amaranth component that the instance stands for."""
    module: str
    label: str
    ports: tuple[str, ...]
    """These are the module's ports in the order of its header, with its clocks and resets."""
    netlist: Module


@dataclass(frozen=True)
class Printout:
    text: str
    """This has all modules, the top one first. Equal components share a module."""
    instances: tuple[PrintedInstance, ...]


def convert(top: wiring.Component, name: str, device: Device = DEVICES["ecp5"]) -> str:
    """Write the Verilog modules of `top`, which is called `name`."""
    return printout(top, name, device).text


def printout(top: wiring.Component, name: str, device: Device) -> Printout:
    """Print `top`. Like its netlist, the result stays with it for the next call."""
    kept = vars(top).setdefault("_printouts", {})
    if (name, device) not in kept:
        with within_the_stack():
            kept[name, device] = _File(netlist_of(top), name, device).printout()
    return kept[name, device]


class _File:
    def __init__(self, netlist: Module, name: str, device: Device) -> None:
        self.netlist, self.name, self.fences = netlist, name, Fences(Dataflow(netlist), device)
        self.titles: dict[str, str] = {}
        """Each text of a module has one name."""
        self.printers: dict[Module, tuple[_ModulePrinter, str]] = {}
        self.instances: list[PrintedInstance] = []

    def printout(self) -> Printout:
        ports = [port.net.name for port in self.netlist.ports if not port.net.is_clocking]
        top = _ModulePrinter(self.netlist, self).text(interface_attributes(ports))
        titled = [(top, self.name), *self.titles.items()]
        text = "\n".join(text.replace(_PLACEHOLDER, title) for text, title in titled)
        return Printout(text, tuple(self.instances))

    def include(self, module: Module) -> tuple[_ModulePrinter, str]:
        """Print a module unless that has been done, and give its printer and its name."""
        if module not in self.printers:
            printer = _ModulePrinter(module, self)
            if (text := printer.text({})) not in self.titles:
                own = printer.builder.title if printer.builder else name_of_class(module.origin)
                # Two underscores keep these apart from the modules of a core with a longer name.
                self.titles[text] = identifier(f"{self.name}__{own}", self.titles.values())
            self.printers[module] = printer, self.titles[text]
        return self.printers[module]


class _ModulePrinter:
    def __init__(self, module: Module, file: _File) -> None:
        self.module, self.file, self.names = module, file, Names(file.name)
        self.expressions = Expressions(self.names, file.fences)
        self.builder: ModuleBuilder | None = (
            module.origin.builder if isinstance(module.origin, Unit) else None
        )
        self.wires: dict[Value, Value] = {wire.net: wire.value for wire in module.wires}
        """These wires are still to be written."""
        self.uses = Counter[Value](port.net for port in module.ports)
        if module.parts:
            self.uses.update(part for value in module.expressions() for part in walk(value))
        for port in module.ports:
            self.names.of(port.net)
        self.ports = sorted(
            module.ports,
            key=lambda p: (not p.net.is_clocking, not p.net.name.startswith(("s_", "in_"))),
        )

    def driver(self, value: Value) -> Value:
        """Give what to write for an input of a part. A wire that only feeds it needs no name."""
        if not isinstance(value, Net) or value.is_clocking or attributes(value.attributes):
            return value
        return self.wires.pop(value, value) if self.uses[value] == 1 else value

    def text(self, port_attributes: Mapping[str, list[str]]) -> str:
        """Write each paragraph of the builder, with its declarations, wires and registers."""
        paragraphs = self.builder.paragraphs if self.builder else [Paragraph("")]
        logic, unused = self.logic(paragraphs), self.unused()
        undeclared = self.names.declarations({port.net for port in self.ports})
        places = {name: k for k, name in enumerate(undeclared)}
        opening = self.builder.header if self.builder else ()
        lines = [line for text in opening for line in comment(text)]
        lines += self.header(port_attributes)
        body = []
        for paragraph, own in zip(paragraphs, logic, strict=True):
            if own:
                # A name is declared where it is first used, which Verilog asks for.
                names = undeclared.keys() & re.findall(r"\w+", " ".join(own))
                body += comment(paragraph.comment, "  ") if paragraph.comment else []
                body += [*map(undeclared.pop, sorted(names, key=places.__getitem__)), *own, ""]
        body += [*unused, ""] if unused else []
        return "\n".join([*lines, *body[:-1], "endmodule", ""])

    def logic(self, paragraphs: list[Paragraph]) -> list[list[str]]:
        homes = {id(signal): k for k, each in enumerate(paragraphs) for signal in each.signals}
        part_homes = {label: k for k, each in enumerate(paragraphs) for label in each.parts}
        last = len(paragraphs) - 1

        def home(net: Net) -> int:
            return homes.get(id(net.origin), last)

        wires, parts, registers = ByParagraph(list), ByParagraph(list), ByParagraph(list)
        for instance in self.module.instances:
            for port, net in instance.links:
                if not port.is_input:
                    self.names.of(net, f"{instance.label}_{net.name.removeprefix('out_')}")
                    self.names.kinds[net] = "wire"
        for part in self.module.parts:
            parts[part_homes.get(part.label, last)] += (
                self.instance(part)
                if isinstance(part, Instance)
                else MemoryWriter(part, self.expressions, self.driver).lines()
            )
        for wire in self.module.wires:
            if wire.net in self.wires:
                wires[home(wire.net)] += self.expressions.wire(wire.net, wire.value)
        for process in self.module.processes:
            for k, block in ProcessWriter(process, self.expressions, home).blocks():
                registers[k] += block
        wires[last][:0] = self.expressions.own_wires
        return [[*wires[k], *parts[k], *registers[k]] for k in range(len(paragraphs))]

    def header(self, port_attributes: Mapping[str, list[str]]) -> list[str]:
        lines = [f"module {_PLACEHOLDER} ("]
        for index, port in enumerate(self.ports, 1):
            net, given = port.net, port.net.attributes
            lines += [f"  {attribute}" for attribute in port_attributes.get(self.names.of(net), ())]
            kind = "input  wire" if port.is_input else f"output {self.names.kinds[net]:4}"
            line = declared(kind, net.width, net.signed, self.names.of(net))
            line = f"  {'' if port.is_input else attributes(given)}{line}"
            line += "," * (index < len(self.ports))
            lines.append(f"{line:48} // {given[FORMAT]}" if FORMAT in given else line)
        return [*lines, ");"]

    def instance(self, instance: Instance) -> list[str]:
        child, title = self.file.include(instance.module)
        # Lint objects to a name inside an instance that hides its label.
        label = self.names.fresh(identifier(instance.label, child.names.taken))
        ports = tuple(child.names.of(port.net) for port in child.ports)
        printed = PrintedInstance(instance.origin, title, label, ports, instance.module)
        self.file.instances.append(printed)
        links = []
        for port, net in instance.links:
            if port.is_input:
                outer = self.expressions.sized(self.driver(net), net.width)
            else:
                outer = self.names.of(net)
            links.append(f"    .{child.names.of(port.net)}({outer})")
        return [f"  {title} {label} (", ",\n".join(links), "  );"]

    def unused(self) -> list[str]:
        inputs = [port.net for port in self.module.ports if port.is_input]
        ports, pieces = {port.net for port in self.ports}, []
        for net in inputs + [net for net in self.names.kinds if net not in ports]:
            read = self.expressions.read.get(net, set())
            for is_read, run in groupby(range(net.width), read.__contains__):
                if not is_read:
                    indices = list(run)
                    pieces.append(self.expressions.selection(net, indices[0], len(indices)))
        if not pieces:
            return []
        return [
            "  // Bits that no result depends on. Naming them tells lint tools that this is meant.",
            *wrapped(f"  wire unused = &{{1'b0, {', '.join(pieces)}}};"),
        ]
