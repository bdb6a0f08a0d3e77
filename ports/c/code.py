"""Lines of C, with the state and the tables that they use."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import resources

from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.fixed.settings import Coefficient, Setting
from beamdsp.ports.c.values import Kind, Value, Widest, storage

_COLUMNS = 100
_OPENCL_CONSTANT_BYTES = 1 << 16


@dataclass(frozen=True)
class Dialect:
    name: str
    words: int
    """About how many words all buffers hold together."""
    memory: str = ""
    constant: str = "static const "


DIALECTS = {
    "c": Dialect("c", 3072),
    "cortex-m": Dialect("cortex-m", 512),
    "opencl": Dialect("opencl", 256, "__global ", "__constant "),
}


@dataclass(eq=False)
class Buffer:
    """`history` words from earlier blocks, then room for `capacity` new ones."""

    name: str
    low: int
    high: int
    capacity: int
    history: int = 0
    place: str = ""
    """The member of the state that holds it."""

    @property
    def type(self) -> str:
        return storage(self.low, self.high)


@dataclass
class Unit:
    """What the functions of a program share."""

    dialect: Dialect
    map: RegisterMap
    widest: Widest = field(default_factory=Widest)
    members: dict[str, str] = field(default_factory=dict)
    """The declaration of each member of the state, by name."""
    tables: list[str] = field(default_factory=list)
    table_bytes: int = 0
    initial: list[str] = field(default_factory=list)
    """Statements for whatever does not start at zero."""
    includes: dict[str, None] = field(default_factory=dict)

    @property
    def has_large_tables(self) -> bool:
        """Whether they are more than OpenCL promises room for."""
        return bool(self.dialect.memory) and self.table_bytes > _OPENCL_CONSTANT_BYTES

    def declare(self, name: str, type: str, count: int | None = None) -> str:
        """A new member of the state, as the code refers to it."""
        while name in self.members:
            name += "_"
        self.members[name] = f"{type} {name}{'' if count is None else f'[{count}]'};"
        return f"s->{name}"


class Code:
    """The lines of a function's body."""

    def __init__(self, unit: Unit, name: str) -> None:
        self.unit, self.name = unit, name
        self.lines: list[str] = []
        self._depth = 1
        self._taken: set[str] = set()
        self._shared_tables: dict[tuple[int, ...], Value] = {}

    def line(self, text: str) -> None:
        indent = "    " * self._depth * (not text.startswith("#"))
        self.lines += wrapped(text, indent, indent + "    ")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """Without a header, it only keeps its names to itself."""
        self.line(f"{header} {{".lstrip())
        self._depth, outer = self._depth + 1, set(self._taken)
        yield
        self._depth, self._taken = self._depth - 1, outer
        self.line("}")

    def value(self, text: str, low: int, high: int, type: str | None = None) -> Value:
        """Something that is stored in the narrowest type for its range."""
        if (type := type or storage(low, high)) == "wide":
            self.unit.widest.note(low, high)
        return Value(text, low, high, type, self.unit.widest)

    def constant(self, code: int) -> Value:
        return self.value("", 0, 0).constant(code)

    def _declared(self, name: str, x: Value, low: int, high: int, qualifier: str) -> Value:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        type = Kind.holding(low, high).type
        self.line(f"{qualifier}{type} {name} = {x.to(type).text};")
        return self.value(name, low, high, type)

    def let(self, name: str, x: Value) -> Value:
        if x.text.isidentifier() or x.type == "literal":
            return x
        return self._declared(name, x, x.low, x.high, "const ")

    def variable(self, name: str, x: Value | int, low: int, high: int) -> Value:
        return self._declared(name, self.constant(x) if isinstance(x, int) else x, low, high, "")

    def assign(self, target: Value, x: Value | int) -> None:
        x = self.constant(x) if isinstance(x, int) else x
        self.line(f"{target.text} = {x.to(target.type).text};")

    def accumulate(self, total: Value, x: Value) -> None:
        """Add to a variable whose range is proved to hold every partial sum."""
        x = x.to(total.type)
        self.line(
            f"{total} = wide_add({total}, {x.text});"
            if total.type == "wide"
            else f"{total} += {x.text};"
        )

    def new_words(self, buffer: Buffer) -> Value:
        text = f"({buffer.place} + {buffer.history})" if buffer.history else buffer.place
        return self.value(text, buffer.low, buffer.high)

    def keep_history(self, buffer: Buffer, words: str) -> None:
        """Its newest words become its history, after `words` new ones."""
        place, history = buffer.place, buffer.history
        if self.unit.dialect.memory:
            self.line(f"for (int k = 0; k < {history}; k++) {place}[k] = {place}[k + {words}];")
        else:
            self.line(f"memmove({place}, {place} + {words}, {history} * sizeof *{place});")

    def member(self, role: str, low: int, high: int, count: int | None = None) -> Value:
        name = self.unit.declare(f"{self.name}_{role}", storage(low, high), count)
        return self.value(name, low, high)

    def table(self, role: str, codes: Sequence[int], type: str | None = None) -> Value:
        table = self.value(f"{self.name}_{role}", min(*codes, 0), max(*codes, 0), type)
        if table.type == "wide":  # its layout depends on the compiler, so `init` fills it
            table = self.member(role, table.low, table.high, len(codes))
            self.unit.initial += [
                f"{table}[{k}] = {self.constant(code).to('wide')};" for k, code in enumerate(codes)
            ]
            return table
        self.unit.table_bytes += len(codes) * int(re.sub(r"\D", "", table.type)) // 8
        entries = wrapped(", ".join(map(str, codes)), "    ", "    ")
        head = f"{self.unit.dialect.constant}{table.type} {table}[{len(codes)}] = {{"
        self.unit.tables.append("\n".join([head, *entries, "};"]))
        return table

    def shared_table(self, role: str, codes: Sequence[int]) -> Value:
        """Give a table that stands once in this function, however often it is asked for."""
        if (key := tuple(codes)) not in self._shared_tables:
            number = len(self._shared_tables)
            self._shared_tables[key] = self.table(
                f"{role}{number}_table" if number else role, codes
            )
        return self._shared_tables[key]

    def setting_among(self, settings: Sequence[Setting], index: str) -> Value:
        """Give the value in force of `settings[index]`, which differ only in their names."""
        places = {r.setting.name: place for place, r in enumerate(self.unit.map.registers)}
        offsets = [places[setting.name] - places[settings[0].name] for setting in settings]
        offset = ""
        if any(offsets):
            is_even = offsets[1] > 0 and offsets == [k * offsets[1] for k in range(len(offsets))]
            offset = (
                times(offsets[1], index)
                if is_even
                else at(self.shared_table("places", offsets), index).text
            )
        return self._setting(settings[0], offset) * settings[0].scale

    def coefficient(self, coefficient: Coefficient, offset: str = "") -> Value:
        if isinstance(coefficient, int):
            return self.constant(coefficient)
        return self._setting(coefficient, offset) << coefficient.scale.bit_length() - 1

    def plus_product(self, total: Value, x: Value, setting: Setting) -> Value:
        """The scale comes last, which keeps the product narrow."""
        product = x * self._setting(setting, "") << setting.scale.bit_length() - 1
        return total + product if setting.scale > 0 else total - product

    def _setting(self, setting: Setting, offset: str) -> Value:
        """The value in force; with `offset`, that of a later setting of the same format."""
        map, format = self.unit.map, setting.format
        index = next(k for k, r in enumerate(map.registers) if r.setting.name == setting.name)
        stored = self.value(f"s->settings[{index}{offset and f' + {offset}'}]", *setting_range(map))
        held = stored.within(format.min_code, format.max_code)
        return held.to(Kind.holding(held.low, held.high).type)


def setting_range(map: RegisterMap) -> tuple[int, int]:
    formats = [register.setting.format for register in map.registers]
    return min((f.min_code for f in formats), default=0), max(
        (f.max_code for f in formats), default=0
    )


def at(array: Value, index: str) -> Value:
    return replace(array, text=f"{array.text}[{index}]")


def wrapped(text: str, first: str, others: str) -> list[str]:
    """Broken at spaces, but not inside an index or around a product."""
    glued = re.sub(r"\[[^]]{0,40}\]| \* |sizeof ", lambda m: m[0].replace(" ", "\1"), text)
    lines = textwrap.wrap(
        glued,
        _COLUMNS,
        initial_indent=first,
        subsequent_indent=others,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\1", " ") for line in lines]


def runtime(name: str) -> str:
    """The text of a file that ports are built with."""
    return resources.files("beamdsp.ports").joinpath("runtime", name).read_text()


def times(factor: int, name: str, offset: int = 0) -> str:
    product = f"{factor} * {name}" if factor > 1 else name
    return f"{product} + {offset}" if offset else product


def comment(*paragraphs: str) -> list[str]:
    """The text as a comment that no part of it can end."""
    lines = []
    for text in paragraphs:
        plain = re.sub(r"\s+", " ", text).encode("ascii", "backslashreplace").decode()
        plain = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", re.sub(r"[^ -~]", " ", plain))
        lines += [line.rstrip("\\") for line in wrapped(plain, " * ", " *   ")] or [" *"]
    if len(lines) == 1 and len(lines[0]) < 97:
        return [f"/{lines[0][1:]} */"]
    return [f"/{lines[0][1:]}", *lines[1:], " */"]


def earlier(index: str, words: int) -> str:
    return f"{index} - {words}" if words else index
