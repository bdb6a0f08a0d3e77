"""A value in a datapath: its range, its clock cycle, and what can be made of it without logic."""

import itertools
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter

from amaranth.hdl import Cat, Const, Shape, Value

from beamdsp.gateware.datapath.module import Paragraph
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.models.fixed.formats import Format


def shape_of(low: int, high: int) -> Shape:
    format = Format.holding(low, high)
    return Shape(format.width, format.signed)


def resized(value: Value, shape: Shape) -> Value:
    """`value` extended or cut to `shape`."""
    if value.shape() == shape:
        return value
    fill = value[-1] if value.shape().signed else Const(0, 1)
    bits = Cat(value, fill.replicate(max(shape.width - len(value), 0)))[: shape.width]
    return bits.as_signed() if shape.signed else bits


@dataclass(eq=False)
class Node:
    """An integer from `low` to `high` that is ready in clock `time`, while `valid` is high."""

    name: str
    low: int
    high: int
    time: int
    valid: Node | None
    make: Callable[[], Value]
    home: Paragraph
    """Where its wire and its registers stand in the Verilog."""
    delay: float = 0.0
    """The logic before it in that clock, in ns."""
    wiring: tuple[Sequence[Node], Callable[..., Value]] | None = None
    """For plain wiring of other nodes: delaying it delays those."""
    copies: dict[int, Value] = field(default_factory=dict)
    """Its wire and its registers, by the first clock in which each has it."""
    written: int | None = None
    """If it stays until the next sample overwrites it: the clock in which each sample does."""
    pace: Pace = field(default_factory=Pace)
    """Of a valid bit."""

    @property
    def room(self) -> int:
        """The fewest clocks until its stream's next beat."""
        return self.valid.pace.room if self.valid else 1

    def occupy(self, clocks: int) -> None:
        """Keep the beats of its stream at least `clocks` apart."""
        assert self.valid
        self.valid.pace.occupy(clocks)

    @property
    def shape(self) -> Shape:
        return shape_of(self.low, self.high)

    @property
    def width(self) -> int:
        return self.shape.width

    def view(self, wiring: Callable[[Value], Value], low: int, high: int) -> Node:
        """Its bits, rearranged."""
        return replace(self, low=low, high=high, wiring=([self], wiring), copies={})

    def shifted(self, places: int) -> Node:
        """Times 2**places, rounded down."""
        if places > 0:
            return self.view(
                lambda x: x.shift_left(places), self.low << places, self.high << places
            )
        if drop := -places:
            return self.view(lambda x: x.shift_right(drop), self.low >> drop, self.high >> drop)
        return self

    def narrowed(self, low: int, high: int) -> Node:
        """In the bits of this range: it is proved to lie there, or meant to wrap."""
        if low <= self.low and self.high <= high:
            return self
        if not self.copies and not self.wiring:
            return replace(self, low=low, high=high, copies={})
        return self.view(lambda value: value, low, high)

    def above(self, lower: Node) -> Node:
        """Its bits above those of the unsigned `lower`."""
        time = max(self.time, lower.time)
        delay = max(node.delay for node in (self, lower) if node.time == time)
        cast = Value.as_signed if self.low < 0 else Value.as_unsigned
        wiring = (self, lower), lambda top, bottom: cast(Cat(bottom, top))
        low, high = self.low << lower.width, (self.high << lower.width) + lower.high
        return replace(self, low=low, high=high, time=time, delay=delay, wiring=wiring, copies={})

    def delayed(self, time: int) -> Node:
        """No earlier than clock `time`."""
        if time <= self.time:
            return self
        return replace(self.view(lambda value: value, self.low, self.high), time=time, delay=0.0)

    def restrobed(self, valid: Node) -> Node:
        """Counted as a sample only when `valid` is high."""
        same = self.delayed(valid.time).view(lambda value: value, self.low, self.high)
        return replace(same, valid=valid)


Lanes = list[Node]
"""Consecutive samples that travel in one clock, the oldest first."""

Bus = dict[tuple[int, str], Lanes]
"""The lanes of each channel and field."""

MARKERS = (-1, "marker")
"""The key of the external trigger's bits, on the bus of a stage that reads them."""


def constant(value: int, like: Node) -> Node:
    return like.view(lambda _: Const(value, shape_of(value, value)), value, value)


def registered(nodes: Sequence[Node]) -> list[Node]:
    """`nodes` in one clock, straight from registers."""
    time = max(node.time + (node.delay > 0) for node in nodes)
    return [node.delayed(time) for node in nodes]


def words_of(bus: Bus, fields: Container[str]) -> Bus:
    return {key: lanes for key, lanes in bus.items() if key != MARKERS and key[1] in fields}


def inputs_of(bus: Bus, names: Sequence[str]) -> dict[str, Bus]:
    """Give the words of each of a block's inputs, all under the keys of the first."""
    keys = sorted(bus, key=lambda key: key[0])
    each = len(keys) // len(names)
    return {
        name: {first: bus[own] for first, own in zip(keys[:each], keys[k * each :], strict=False)}
        for k, name in enumerate(names)
    }


def nodes_of(bus: Bus) -> list[Node]:
    return [node for lanes in bus.values() for node in lanes]


def lane_name(name: str, lane: int, lanes: int) -> str:
    return f"{name}_lane{lane}" if lanes > 1 else name


def tags(bus: Bus) -> dict[tuple[int, str], str]:
    """The shortest names that tell the words of `bus` apart."""
    channels, fields = (sorted({key[part] for key in bus}) for part in (0, 1))
    return {
        (channel, field): "_".join(
            [f"ch{channels.index(channel)}"] * (len(channels) > 1) + [field] * (len(fields) > 1)
        )
        for channel, field in bus
    }


def bits_of(x: Node, lowest: int, count: int) -> Node:
    """So many bits from `lowest` up, as an unsigned word."""
    return x.shifted(-lowest).view(lambda value: resized(value, Shape(count)), 0, (1 << count) - 1)


def unpacked(row: Node, like: Lanes) -> Lanes:
    """Give the words that stand side by side in `row`, from its lowest bit up."""
    stops = itertools.accumulate(word.width for word in like)
    return [
        row.view(itemgetter(slice(stop - word.width, stop)), word.low, word.high)
        for word, stop in zip(like, stops, strict=True)
    ]
