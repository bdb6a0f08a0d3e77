"""Lays a chain out for drawing: from top to bottom, with a column for each branch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from beamdsp.gateware.interface.slots import port_prefix
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import INPUT
from beamdsp.models.chain.joins import Link
from beamdsp.models.keys import show_frequency
from beamdsp.models.proof.stream import Stream

COLUMN, LINE, BOX_WIDTH, BOX_HEIGHT = 250, 14, 190, 40
# A row has room for so many lines of a label, or for the longest.
_FEWEST_LINES = 4


@dataclass(frozen=True)
class Box:
    """`x` is its middle, and `y` its top."""

    x: int
    y: int
    title: str
    subtitle: str
    is_port: bool = False


@dataclass(frozen=True)
class Arrow:
    path: str
    """As SVG writes it."""
    x: int
    y: int
    label: list[str]


@dataclass(frozen=True)
class Graph:
    boxes: list[Box]
    edges: list[Arrow]
    width: int
    height: int


def graph_of(chain: Chain) -> Graph:
    streams = [*(part for sized in chain.stages for part in sized.parts), *chain.streams.values()]
    lines = max(len(_label(stream)) for stream in streams)
    row = BOX_HEIGHT + 16 + LINE * max(lines, _FEWEST_LINES)
    first = Box(BOX_WIDTH // 2 + 4, 2, "input", "s_axis", is_port=True)
    boxes, edges, free, taken = [first], list[Arrow](), count(1), set[str]()
    by_name = {INPUT: first}

    def add_below(links: Sequence[Link], title: str, subtitle: str, *, is_port: bool) -> Box:
        """A stage's first reader stays in its column, and each further one opens another."""
        sources = [by_name[link.name] for link in links]
        x = first.x + COLUMN * next(free) if links[0].name in taken else sources[0].x
        taken.add(links[0].name)
        boxes.append(Box(x, row + max(source.y for source in sources), title, subtitle, is_port))
        for k, (link, source) in enumerate(zip(links, sources, strict=True)):
            edges.append(_edge(source, boxes[-1], _label(link.stream), is_first=k == 0))
        return boxes[-1]

    for sized in chain.stages:
        kind = f"{sized.stage.kind}, tunable" if sized.stage.tunable else sized.stage.kind
        subtitle = "" if kind == sized.name else kind
        by_name[sized.name] = add_below(sized.links, sized.name, subtitle, is_port=False)
    for stream, stage in chain.outputs.items():
        link = Link.to(stage, chain.streams[stream])
        add_below([link], stream or "output", port_prefix(stream), is_port=True)
    right, bottom = max(box.x for box in boxes), max(box.y for box in boxes)
    return Graph(boxes, edges, right + COLUMN, bottom + BOX_HEIGHT + 4)


def _label(signal: Stream) -> list[str]:
    count = signal.cadence.pattern_results
    triggered = f"{count} for each trigger" if count > 1 else "each trigger"
    rate = show_frequency(signal.rate) if signal.rate else triggered
    formats: dict[str, list[str]] = {}
    for field, word in signal.fields.items():
        formats.setdefault(word.format.name, []).append(field)
    first = f"{signal.channels} × {rate}" if signal.channels > 1 else rate
    return [first, *(f"{', '.join(fields)}: {format}" for format, fields in formats.items())]


def _edge(start: Box, end: Box, label: list[str], *, is_first: bool) -> Arrow:
    top, middle = start.y + BOX_HEIGHT, end.y + BOX_HEIGHT // 2
    if is_first:
        return Arrow(f"M{start.x} {top} v8 H{end.x} V{end.y}", end.x + 8, top + 26, label)
    # It comes into the side of the stage that joins it.
    side = end.x + (BOX_WIDTH if start.x >= end.x else -BOX_WIDTH) // 2
    x = start.x if start.x != end.x else start.x + COLUMN // 2
    return Arrow(f"M{start.x} {top} v8 H{x} V{middle} H{side}", x + 8, top + 26, label)
