"""Writes Amaranth components as Verilog-2005 that people can read.

Amaranth's own back end goes through Yosys, which splits every expression into numbered wires of
loose widths. This printer covers only what beamdsp's components use. In return it keeps their
names, expressions and comments, and its output needs no lint waiver for widths. Anything else
raises `UnprintableError`.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, groupby
from typing import Any, NamedTuple

from amaranth.hdl import Fragment, MemoryInstance
from amaranth.hdl import _ast as ast
from amaranth.lib import wiring

from beamdsp.gateware.datapath.device import DEVICES, Device
from beamdsp.gateware.datapath.module import Paragraph
from beamdsp.gateware.stage import COPIES_LEFT_EMPTY, Copy
from beamdsp.gateware.verilog.dataflow import Dataflow
from beamdsp.gateware.verilog.expressions import Expressions, literal
from beamdsp.gateware.verilog.fences import Fences
from beamdsp.gateware.verilog.keywords import KEYWORDS
from beamdsp.gateware.verilog.printable import UnprintableError, require_printable
from beamdsp.gateware.verilog.text import comment, declared, wrapped
from beamdsp.gateware.verilog.vivado import interface_attributes
from beamdsp.gateware.verilog.wires import RESET

_PLACEHOLDER = "\0"

ByParagraph = defaultdict[int, list[str]]


def convert(top: wiring.Component, name: str, device: Device = DEVICES["ecp5"]) -> str:
    """The modules of `top`, that one first. Equal components share a module."""
    modules: dict[str, str] = {}
    fragment = Fragment.get(top, COPIES_LEFT_EMPTY)
    require_printable(fragment)
    inputs = [port for port, is_input in ports_of(top) if is_input]
    fences = Fences(Dataflow(fragment, inputs), device)
    attributes = interface_attributes([port.name for port, _ in ports_of(top)])
    body = _Module(fragment, top, name, modules, fences).text(attributes)
    texts = [text.replace(_PLACEHOLDER, title) for text, title in modules.items()]
    return "\n".join([body.replace(_PLACEHOLDER, name), *texts])


def ports_of(component: wiring.Component) -> list[tuple[Any, bool]]:
    """Each port, and whether it is an input."""
    return [
        (value, member.flow == wiring.In)
        for _, member, value in component.signature.flatten(component)
        if isinstance(value, ast.Signal)
    ]


class Update(NamedTuple):
    register: Any
    condition: str
    text: str


def _blocks(updates: list[Update]) -> list[tuple[str, list[str]]]:
    """Gather the updates by their condition, as far as the last one of a register still wins."""
    blocks: list[tuple[str, list[str]]] = [("", [])]
    by_condition, by_register = {"": 0}, dict[int, int]()
    for register, condition, text in updates:
        if by_condition.get(condition, -1) < by_register.get(id(register), 0):
            by_condition[condition] = len(blocks)
            blocks.append((condition, []))
        by_register[id(register)] = by_condition[condition]
        blocks[by_condition[condition]][1].append(text)
    return blocks


def _table(target: str, shape: Any, address_bits: int, words: Sequence[int]) -> list[str]:
    """The entries of a `case` that is a ROM. Some tools ignore a table in an `initial` block."""
    entries = {literal(address, address_bits): word for address, word in enumerate(words)}
    if len(words) < 1 << address_bits:
        entries["default"] = 0
    return [
        f"      {address}: {target} <= {literal(word, shape.width, signed=shape.signed)};"
        for address, word in entries.items()
    ]


class _Module:
    def __init__(
        self, fragment: Any, component: Any, top: str, modules: dict[str, str], fences: Fences
    ) -> None:
        self.fragment, self.component, self.top, self.modules = fragment, component, top, modules
        self.ports = ports_of(component)
        self.names: dict[int, str] = {id(RESET): "rst"}
        self.taken = {top, "clk", "rst", "unused"}
        self.expressions = Expressions(self.name_of, fences)
        self.drivers = {id(s.lhs): s for s in fragment.statements.get("comb", ())}
        self.signals: list[tuple[str, Any]] = []
        self.memories: dict[str, str] = {}
        self.children: dict[int, tuple[_Module, str]] = {}
        self.clocked = self.resets = False
        for port, _ in self.ports:
            self.name_of(port)

    def fresh(self, wanted: str) -> str:
        candidates = (f"{wanted}_{n}" if n > 1 else wanted for n in count(1))
        name = next(c for c in candidates if c not in self.taken and c not in KEYWORDS)
        self.taken.add(name)
        return name

    def name_of(self, signal: Any, wanted: str | None = None) -> str:
        if id(signal) not in self.names:
            self.names[id(signal)] = self.fresh(wanted or signal.name)
        return self.names[id(signal)]

    def connection(self, port: Any) -> str:
        """What drives the input of a part, written in its place."""
        driver = self.drivers.pop(id(port), None)
        value = driver.rhs if driver else ast.Const(port.init, port.shape())
        return self.expressions.assigned(value, len(port))

    def text(self, port_attributes: Mapping[str, list[str]]) -> str:
        """Each paragraph of the builder has its declarations, its wires and its registers."""
        builder = getattr(self.component, "builder", None)
        paragraphs = builder.paragraphs if builder else [Paragraph("")]
        homes = {id(signal): k for k, each in enumerate(paragraphs) for signal in each.signals}
        part_homes = {label: k for k, each in enumerate(paragraphs) for label in each.parts}
        last = len(paragraphs) - 1
        parts = self.parts(lambda label: part_homes.get(label, last))
        wires = self.assignments(lambda signal: homes.get(id(signal), last))
        registers = self.registers(lambda signal: homes.get(id(signal), last))
        unused = self.unused()
        self.require_drivers()
        self.resets = self.resets or id(RESET) in self.expressions.read
        undeclared = dict(self.declarations())
        places = {name: k for k, name in enumerate(undeclared)}
        lines = [line for text in (builder.header if builder else ()) for line in comment(text)]
        lines += self.header(port_attributes)
        for k, paragraph in enumerate(paragraphs):
            if logic := [*wires[k], *parts[k], *registers[k]]:
                # A name is declared where it is first used, which Verilog asks for.
                names = sorted(
                    undeclared.keys() & re.findall(r"\w+", " ".join(logic)), key=places.__getitem__
                )
                lines += comment(paragraph.comment, "  ") if paragraph.comment else []
                lines += [*map(undeclared.pop, names), *logic, ""]
        lines += [*unused, ""] if unused else []
        return "\n".join([*lines[:-1], "endmodule", ""])

    def require_drivers(self) -> None:
        """Verilog has no name for a signal of another module, and no value for an undriven one."""
        inputs = [RESET, *(port for port, is_input in self.ports if is_input)]
        driven = {*map(id, inputs), *self.drivers, *(id(signal) for _, signal in self.signals)}
        for signal, name in self.names.items():
            if signal not in driven:
                raise UnprintableError(f"the signal {name!r}, which its module does not drive,")
        ports = {id(port) for port, _ in self.ports}
        for _, signal in self.signals:
            if id(signal) in ports:
                raise UnprintableError(f"the port {signal.name!r}, which is no plain wire,")

    def parts(self, home: Callable[[str], int]) -> ByParagraph:
        parts, lines = self.fragment.subfragments, ByParagraph(list)
        for fragment, label, _ in parts:
            if not isinstance(fragment, MemoryInstance):
                for port, is_input in ports_of(fragment.origins[0]):
                    if not is_input:
                        self.name_of(port, f"{label}_{port.name.removeprefix('out_')}")
                        self.signals.append(("wire", port))
        for fragment, label, _ in parts:
            write = self.memory if isinstance(fragment, MemoryInstance) else self.instance
            lines[home(label)] += write(fragment, self.fresh(label))
        return lines

    def header(self, attributes: Mapping[str, list[str]]) -> list[str]:
        clocking = [ast.Signal(name="clk")] * self.clocked + [ast.Signal(name="rst")] * self.resets
        ports = [(port, True) for port in clocking] + sorted(
            self.ports, key=lambda p: not p[0].name.startswith(("s_", "in_"))
        )
        lines = [f"module {_PLACEHOLDER} ("]
        for index, (port, is_input) in enumerate(ports, 1):
            lines += [f"  {attribute}" for attribute in attributes.get(port.name, ())]
            kind = "input  wire" if is_input else "output wire"
            line = "  " + declared(kind, port.shape(), self.names.get(id(port), port.name))
            line += "," * (index < len(ports))
            lines.append(f"{line:48} // {port.attrs['format']}" if "format" in port.attrs else line)
        return [*lines, ");"]

    def declarations(self) -> Iterator[tuple[str, str]]:
        for kind, signal in sorted(self.signals, key=lambda entry: entry[1].duid):
            yield self.name_of(signal), f"  {declared(kind, signal.shape(), self.name_of(signal))};"
        yield from self.memories.items()

    def assignments(self, home: Callable[[Any], int]) -> ByParagraph:
        lines, ports = ByParagraph(list), {id(port) for port, _ in self.ports}
        for statement in self.drivers.values():
            target = statement.lhs
            if id(target) not in ports:
                self.signals.append(("wire", target))
            value = self.expressions.assigned(statement.rhs, len(target))
            lines[home(target)] += wrapped(f"  assign {self.name_of(target)} = {value};")
        return lines

    def registers(self, home: Callable[[Any], int]) -> ByParagraph:
        updates = defaultdict[int, list[Update]](list)
        for update in self.updates(self.fragment.statements.get("sync", ()), ()):
            updates[home(update.register)].append(update)
        return ByParagraph(list, {k: self.process(some) for k, some in updates.items()})

    def process(self, updates: list[Update]) -> list[str]:
        """Plain assignments first, then one block for each condition, and the reset."""
        registers = sorted(
            {id(u.register): u.register for u in updates}.values(), key=lambda r: r.duid
        )
        self.signals += [("reg ", register) for register in registers]
        blocks = _blocks(updates)
        if cleared := [register for register in registers if not register.reset_less]:
            texts = [f"{self.name_of(r)} <= {literal(r.init, len(r))};" for r in cleared]
            blocks.append(("rst", texts))
        self.clocked, self.resets = True, self.resets or bool(cleared)
        lines = ["  always @(posedge clk) begin"]
        for condition, texts in blocks:
            indent = "      " if condition else "    "
            body = [line for text in texts for line in wrapped(indent + text)]
            lines += [f"    if ({condition}) begin", *body, "    end"] if condition else body
        # These only spare a simulation its X bits before the first reset. No core relies on them.
        starts = [f"{self.name_of(r)}\1=\1{r.init and literal(r.init, len(r))};" for r in registers]
        return [*lines, "  end", *wrapped(f"  initial begin {' '.join(starts)} end")]

    def updates(self, statements: Iterable[Any], conditions: tuple[str, ...]) -> Iterator[Update]:
        for statement in statements:
            if isinstance(statement, ast.Assign):
                value = self.expressions.assigned(statement.rhs, len(statement.lhs))
                (register,), both = statement._lhs_signals(), ") && (".join(conditions)
                text = f"{self.target(statement.lhs)} <= {value};"
                yield Update(register, f"({both})" if len(conditions) > 1 else both, text)
                continue
            ((_, body, _),), test = statement.cases, statement.test
            if isinstance(test, ast.Concat) and len(test.parts) == 1:
                (test,) = test.parts
            yield from self.updates(body, (*conditions, self.expressions.assigned(test, 1)))

    def target(self, lhs: Any) -> str:
        if isinstance(lhs, ast.Slice):
            return self.expressions.selection(lhs.value, lhs.start, lhs.stop - 1)
        return self.name_of(lhs)

    def instance(self, fragment: Any, label: str) -> list[str]:
        component = fragment.origins[0]
        original = component.original if isinstance(component, Copy) else component
        if original is component:
            child = _Module(fragment, component, self.top, self.modules, self.expressions.fences)
            self.children[id(component)] = child, child.text({})
        child, text = self.children[id(original)]
        if text not in self.modules:
            # Two underscores keep these apart from the modules of a core with a longer name.
            title = f"{self.top}__{component.builder.title}"
            titles = (f"{title}_{n}" if n > 1 else title for n in count(1))
            self.modules[text] = next(t for t in titles if t not in self.modules.values())
        self.clocked, self.resets = self.clocked or child.clocked, self.resets or child.resets
        links = [("clk", "clk")] * child.clocked + [("rst", "rst")] * child.resets
        for (inner, is_input), (port, _) in zip(child.ports, ports_of(component), strict=True):
            outer = self.connection(port) if is_input else self.name_of(port)
            links.append((child.name_of(inner), outer))
        body = ",\n".join(f"    .{port}({value})" for port, value in links)
        return [f"  {self.modules[text]} {label} (", body, "  );"]

    def memory(self, memory: Any, label: str) -> list[str]:
        shape, depth = ast.Shape.cast(memory._data.shape), memory._data.depth
        self.clocked = True
        lines = ["  always @(posedge clk) begin"]
        for port in memory._write_ports:
            enable, address, data = map(self.connection, (port._en, port._addr, port._data))
            lines.append(f"    if ({enable}) {label}[{address}] <= {data};")
        for port in memory._read_ports:
            self.signals.append(("reg ", port._data))
            guard = f"if ({self.connection(port._en)}) " if id(port._en) in self.drivers else ""
            data, address = self.name_of(port._data), self.connection(port._addr)
            if memory._write_ports:
                lines.append(f"    {guard}{data} <= {label}[{address}];")
            else:
                entries = _table(data, shape, len(port._addr), memory._data.init)
                lines += [f"    {guard}case ({address})", *entries, "    endcase"]
        if memory._write_ports:
            self.memories[label] = f"  {declared('reg ', shape, label)} [0:{depth - 1}];"
        return [*lines, "  end"]

    def unused(self) -> list[str]:
        pieces = []
        for signal in [p for p, is_input in self.ports if is_input] + [s for _, s in self.signals]:
            read = self.expressions.read.get(id(signal), set())
            for is_read, run in groupby(range(len(signal)), read.__contains__):
                if not is_read:
                    indices = list(run)
                    pieces.append(self.expressions.selection(signal, indices[0], indices[-1]))
        if not pieces:
            return []
        return [
            "  // Bits that no result depends on. Naming them tells lint tools that this is meant.",
            *wrapped(f"  wire unused = &{{1'b0, {', '.join(pieces)}}};"),
        ]
