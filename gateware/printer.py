"""Writes Amaranth components as Verilog-2005 that people can read.

Amaranth's own back end goes through Yosys, which splits every expression into numbered wires of
loose widths. This printer covers only what beamdsp's components use. In return it keeps their
names, expressions and comments, and its output needs no lint waiver for widths.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import count, groupby
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance
from amaranth.hdl import _ast as ast
from amaranth.lib import wiring

from .dataflow import Dataflow
from .expressions import Expressions, literal
from .fences import Fences
from .keywords import KEYWORDS

_COLUMNS = 100
_PLACEHOLDER = "\0"


def comment(text: str, indent: str = "") -> list[str]:
    """`text` as comment lines that no tool can read as code or as a directive."""
    plain = re.sub(r"\s+", " ", text).encode("ascii", "backslashreplace").decode()
    plain = re.sub(r"[^ -~]|`", "'", plain).replace("*/", "* /").replace("/*", "/ *")
    lines = textwrap.wrap(plain, _COLUMNS - len(indent) - 5, subsequent_indent="  ")
    directive = (
        r"(?i)^(\s*)(?=verilator|synopsys|synthesis|pragma|cadence|ambit|altera|xilinx|spyglass)"
    )
    return [
        f"{indent}// {re.sub(directive, lambda m: m[1] + '- ', line)}".rstrip("\\")
        for line in lines
    ]


def convert(top: wiring.Component, name: str) -> str:
    """The modules of `top`, that one first. Equal components share a module."""
    modules: dict[str, str] = {}
    fragment = Fragment.get(top, None)
    inputs = [port for port, is_input in ports_of(top) if is_input]
    fences = Fences(Dataflow(fragment, inputs))
    body = _Module(fragment, top, name, modules, fences).text()
    texts = [text.replace(_PLACEHOLDER, title) for text, title in modules.items()]
    return "\n".join([body.replace(_PLACEHOLDER, name), *texts])


def ports_of(component: wiring.Component) -> list[tuple[Any, bool]]:
    """Each port, and whether it is an input."""
    return [
        (value, member.flow == wiring.In)
        for _, member, value in component.signature.flatten(component)
        if isinstance(value, ast.Signal)
    ]


def _declared(kind: str, shape: Any, name: str) -> str:
    bits = f"[{shape.width - 1}:0]" if shape.width > 1 else ""
    return f"{kind} {'signed' if shape.signed else '':6} {bits:7} {name}"


def _wrapped(line: str) -> list[str]:
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    unbroken = (
        re.sub(r", (?=[^{}]*(?:\{\d+\{[^{}]*\}\})?[^{}]*\})", ",\1", line)
        if len(line) < 300
        else line
    )
    lines = textwrap.wrap(
        unbroken, _COLUMNS, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [text.replace("\1", " ") for text in lines]


class _Module:
    def __init__(
        self, fragment: Any, component: Any, top: str, modules: dict[str, str], fences: Fences
    ) -> None:
        self.fragment, self.component, self.top, self.modules = fragment, component, top, modules
        self.ports = ports_of(component)
        self.names: dict[int, str] = {}
        self.taken = {top, "clk", "rst", "unused"}
        self.expressions = Expressions(self.name_of, fences)
        self.drivers = {id(s.lhs): s for s in fragment.statements.get("comb", ())}
        self.signals: list[tuple[str, Any]] = []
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

    def text(self) -> str:
        parts = self.fragment.subfragments
        for fragment, label, _ in parts:
            if not isinstance(fragment, MemoryInstance):
                for port, is_input in ports_of(fragment.origins[0]):
                    if not is_input:
                        self.name_of(port, f"{label}_{port.name.removeprefix('out_')}")
                        self.signals.append(("wire", port))
        memories, sections = [], []
        for fragment, label, _ in parts:
            if isinstance(fragment, MemoryInstance):
                declaration, lines = self.memory(fragment, self.fresh(label))
                memories.append(declaration)
                sections.append(lines)
            else:
                sections.append(self.instance(fragment, self.fresh(label)))
        sections = [self.assignments(), *sections, *self.registers()]
        unused = self.unused()
        lines = [line for text in getattr(self.component, "comments", ()) for line in comment(text)]
        lines += self.header()
        for section in ([*self.declarations(), *memories], *sections, unused):
            lines += [*section, ""] if section else []
        return "\n".join([*lines[:-1], "endmodule", ""])

    def header(self) -> list[str]:
        clocking = [ast.Signal(name="clk")] * self.clocked + [ast.Signal(name="rst")] * self.resets
        ports = [(port, True) for port in clocking] + sorted(
            self.ports, key=lambda p: not p[0].name.startswith(("s_", "in_"))
        )
        lines = [f"module {_PLACEHOLDER} ("]
        for index, (port, is_input) in enumerate(ports, 1):
            kind = "input  wire" if is_input else "output wire"
            line = "  " + _declared(kind, port.shape(), self.names.get(id(port), port.name))
            line += "," * (index < len(ports))
            lines.append(f"{line:48} // {port.attrs['format']}" if "format" in port.attrs else line)
        return [*lines, ");"]

    def declarations(self) -> list[str]:
        ordered = sorted(self.signals, key=lambda entry: entry[1].duid)
        return [f"  {_declared(kind, s.shape(), self.name_of(s))};" for kind, s in ordered]

    def assignments(self) -> list[str]:
        lines, ports = [], {id(port) for port, _ in self.ports}
        for statement in self.drivers.values():
            target = statement.lhs
            if id(target) not in ports:
                self.signals.append(("wire", target))
            value = self.expressions.assigned(statement.rhs, len(target))
            lines += _wrapped(f"  assign {self.name_of(target)} = {value};")
        return lines

    def registers(self) -> list[list[str]]:
        statements = self.fragment.statements.get("sync", ())
        if not statements:
            return []
        registers = sorted(statements._lhs_signals(), key=lambda signal: signal.duid)
        self.signals += [("reg ", register) for register in registers]
        cleared = [register for register in registers if not register.reset_less]
        self.clocked, self.resets = True, self.resets or bool(cleared)
        lines = ["  always @(posedge clk) begin", *self.statements(statements, "    ")]
        if cleared:
            lines.append("    if (rst) begin")
            lines += [f"      {self.name_of(r)} <= {literal(r.init, len(r))};" for r in cleared]
            lines.append("    end")
        initial = [
            f"{self.name_of(r)}\1=\1{r.init and literal(r.init, len(r))};" for r in registers
        ]
        return [
            [*lines, "  end"],
            ["  initial begin", *_wrapped("    " + " ".join(initial)), "  end"],
        ]

    def statements(self, statements: Iterable[Any], indent: str) -> Iterator[str]:
        """Plain assignments first, then one block for each condition."""
        guarded: dict[str, list[Any]] = {}
        for statement in statements:
            if isinstance(statement, ast.Assign):
                value = self.expressions.assigned(statement.rhs, len(statement.lhs))
                yield from _wrapped(f"{indent}{self.target(statement.lhs)} <= {value};")
                continue
            ((patterns, body, _),) = statement.cases
            if patterns != ("1",):
                raise NotImplementedError("only a plain If can be written")
            (test,) = (
                statement.test.parts if isinstance(statement.test, ast.Concat) else [statement.test]
            )
            guarded.setdefault(self.expressions.assigned(test, 1), []).extend(body)
        for condition, body in guarded.items():
            yield f"{indent}if ({condition}) begin"
            yield from self.statements(body, indent + "  ")
            yield f"{indent}end"

    def target(self, lhs: Any) -> str:
        if isinstance(lhs, ast.Slice):
            return self.expressions.selection(lhs.value, lhs.start, lhs.stop - 1)
        return self.name_of(lhs)

    def instance(self, fragment: Any, label: str) -> list[str]:
        component = fragment.origins[0]
        child = _Module(fragment, component, self.top, self.modules, self.expressions.fences)
        text = child.text()
        if text not in self.modules:
            # Two underscores keep these apart from the modules of a core with a longer name.
            title = f"{self.top}__{component.title}"
            titles = (f"{title}_{n}" if n > 1 else title for n in count(1))
            self.modules[text] = next(t for t in titles if t not in self.modules.values())
        self.clocked, self.resets = self.clocked or child.clocked, self.resets or child.resets
        links = [("clk", "clk")] * child.clocked + [("rst", "rst")] * child.resets
        for port, is_input in child.ports:
            links.append(
                (child.name_of(port), self.connection(port) if is_input else self.name_of(port))
            )
        body = ",\n".join(f"    .{port}({value})" for port, value in links)
        return [f"  {self.modules[text]} {label} (", body, "  );"]

    def memory(self, memory: Any, label: str) -> tuple[str, list[str]]:
        shape, depth = ast.Shape.cast(memory._data.shape), memory._data.depth
        self.clocked = True
        lines = ["  always @(posedge clk) begin"]
        for port in memory._write_ports:
            enable, address, data = map(self.connection, (port._en, port._addr, port._data))
            lines.append(f"    if ({enable}) {label}[{address}] <= {data};")
        for port in memory._read_ports:
            self.signals.append(("reg ", port._data))
            guard = f"if ({self.connection(port._en)}) " if id(port._en) in self.drivers else ""
            lines.append(
                f"    {guard}{self.name_of(port._data)} <= {label}[{self.connection(port._addr)}];"
            )
        lines.append("  end")
        if not memory._write_ports:
            words = (literal(word, shape.width, signed=shape.signed) for word in memory._data.init)
            table = " ".join(f"{label}[{k}]\1=\1{word};" for k, word in enumerate(words))
            lines += ["  initial begin", *_wrapped(f"    {table}"), "  end"]
        return f"  {_declared('reg ', shape, label)} [0:{depth - 1}];", lines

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
            *_wrapped(f"  wire unused = &{{1'b0, {', '.join(pieces)}}};"),
        ]
