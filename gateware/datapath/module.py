# amaranth: UnusedElaboratable=no
"""A module under construction: its named signals, its parts, and the comments that explain them."""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any

from amaranth.hdl import Module, Shape, Signal, Value
from amaranth.lib import wiring


@dataclass(eq=False)
class Paragraph:
    """Logic that stands together in the Verilog, under a comment."""

    comment: str
    signals: list[Signal] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)


class ModuleBuilder:
    def __init__(self) -> None:
        self.m = Module()
        self.title = ""
        self.header: list[str] = []
        """The comment that the module opens with."""
        self.paragraphs = [Paragraph("")]
        self._prefix = ""
        self._parts: set[str] = set()

    def explain(self, reason: str) -> None:
        """Say in the header why the block that is being built has this structure."""
        if (line := f"  {reason}") not in takewhile(lambda text: text, reversed(self.header)):
            self.header.append(line)

    def paragraph(self, comment: str) -> None:
        """What is made from here on stands under this comment."""
        place = self._prefix.rstrip("_")
        self.paragraphs.append(Paragraph(f"{place}: {comment}" if place else comment))

    def move_before(self, paragraph: Paragraph, first: int) -> None:
        """Let the paragraphs from number `first` on stand before an earlier one."""
        place = self.paragraphs.index(paragraph)
        self.paragraphs[place:] = self.paragraphs[first:] + self.paragraphs[place:first]

    @contextmanager
    def scope(self, name: str) -> Iterator[None]:
        """Prefix the names of the signals made inside."""
        outer = self._prefix
        self._prefix += f"{name}_" if name else ""
        yield
        self._prefix = outer

    def lane(self, lane: int, lanes: int) -> AbstractContextManager[None]:
        return self.scope(f"lane{lane}" if lanes > 1 else "")

    def state(self, name: str, shape: Shape | range | int, init: int = 0) -> Signal:
        """A register that reset clears."""
        if isinstance(shape, range) and len(shape) == 1:
            shape = 1
        return self.placed(Signal(shape, name=self._prefix + name, init=init))

    def register(self, name: str, shape: Shape | int) -> Signal:
        """One that needs no reset, because each sample loads it."""
        return self.placed(Signal(shape, name=self._prefix + name, reset_less=True))

    def named(self, name: str, value: Value) -> Signal:
        return value if isinstance(value, Signal) else self.wire(name, value)

    def wire(self, name: str, value: Value, shape: Shape | int | None = None) -> Signal:
        signal = self.state(name, value.shape() if shape is None else shape)
        self.m.d.comb += signal.eq(value)
        return signal

    def placed(self, signal: Signal, home: Paragraph | None = None) -> Signal:
        (home or self.paragraphs[-1]).signals.append(signal)
        return signal

    def attach(self, name: str, part: Any) -> None:
        """Add a submodule."""
        first = self._prefix + name
        names = itertools.chain([first], (f"{first}_{n}" for n in count(2)))
        unique = next(n for n in names if n not in self._parts)
        self._parts.add(unique)
        self.paragraphs[-1].parts.append(unique)
        self.m.submodules[unique] = part

    def close(self) -> None:
        """Add whatever had to wait until the rest was built."""


class Unit(wiring.Component):
    """A component that is made from a `ModuleBuilder`."""

    builder: ModuleBuilder

    def elaborate(self, platform: object) -> Module:
        self.builder.close()
        return self.builder.m
