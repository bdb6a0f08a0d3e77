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

COLUMN, ROW, BOX_WIDTH, BOX_HEIGHT = 250, 112, 190, 40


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
    places, free, taken = {INPUT: (0, 0)}, count(1), set[str]()
    boxes, edges = [_box((0, 0), "input", "s_axis", is_port=True)], []

    def place_below(links: Sequence[Link]) -> tuple[int, int]:
        """A stage's first reader stays in its column, and each further one opens another."""
        reads = [link.name for link in links]
        column = next(free) if reads[0] in taken else places[reads[0]][0]
        taken.add(reads[0])
        place = column, 1 + max(places[name][1] for name in reads)
        for k, link in enumerate(links):
            edges.append(_edge(places[link.name], place, link.stream, is_first=k == 0))
        return place

    for sized in chain.stages:
        place = places[sized.name] = place_below(sized.links)
        kind = f"{sized.stage.kind}, tunable" if sized.stage.tunable else sized.stage.kind
        boxes.append(_box(place, sized.name, "" if kind == sized.name else kind))
    for stream, stage in chain.outputs.items():
        boxes.append(
            _box(
                place_below([Link.to(stage, chain.streams[stream])]),
                stream or "output",
                port_prefix(stream),
                is_port=True,
            )
        )
    right, bottom = max(box.x for box in boxes), max(box.y for box in boxes)
    return Graph(boxes, edges, right + COLUMN, bottom + BOX_HEIGHT + 4)


def _box(place: tuple[int, int], title: str, subtitle: str, *, is_port: bool = False) -> Box:
    return Box(BOX_WIDTH // 2 + 4 + COLUMN * place[0], 2 + ROW * place[1], title, subtitle, is_port)


def _edge(
    source: tuple[int, int], target: tuple[int, int], signal: Stream, *, is_first: bool
) -> Arrow:
    start, end = _box(source, "", ""), _box(target, "", "")
    count = signal.cadence.pattern_results
    triggered = f"{count} for each trigger" if count > 1 else "each trigger"
    rate = show_frequency(signal.rate) if signal.rate else triggered
    formats: dict[str, list[str]] = {}
    for field, word in signal.fields.items():
        formats.setdefault(word.format.name, []).append(field)
    label = [f"{signal.channels} × {rate}" if signal.channels > 1 else rate]
    label += [f"{', '.join(fields)}: {format}" for format, fields in formats.items()]
    top, middle = start.y + BOX_HEIGHT, end.y + BOX_HEIGHT // 2
    if is_first:
        return Arrow(f"M{start.x} {top} v8 H{end.x} V{end.y}", end.x + 8, top + 26, label)
    # It comes into the side of the stage that joins it.
    side = end.x + (BOX_WIDTH if start.x >= end.x else -BOX_WIDTH) // 2
    x = start.x if start.x != end.x else start.x + COLUMN // 2
    return Arrow(f"M{start.x} {top} v8 H{x} V{middle} H{side}", x + 8, top + 26, label)
