"""A logic analyser's buses: their names, and how to cut them up and put them together."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from beamdsp.files.capture import listing, matching
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_PROBE = re.compile(r"(.*?)\s*\[(\d{1,4})(?:(?::|\.\.)(\d{1,4}))?\]")


@dataclass(frozen=True)
class Probe:
    bus: str
    high: int
    low: int

    @property
    def width(self) -> int:
        return abs(self.high - self.low) + 1

    @property
    def name(self) -> str:
        return f"{self.bus}[{self.high}:{self.low}]"


@dataclass(frozen=True)
class Piece:
    """Some bits of a column, and where they go in a word."""

    column: int
    shift: int
    width: int
    place: int


def parse_probe(name: str) -> Probe | None:
    """Of `bus[15:0]`, `bus[15..0]` or `bus[3]`."""
    found = _PROBE.fullmatch(name)
    return Probe(found[1], int(found[2]), int(found[3] or found[2])) if found else None


def buses(names: Mapping[int, str]) -> dict[str, dict[int, Probe]]:
    """The columns that show bits of each bus."""
    found: dict[str, dict[int, Probe]] = {}
    for column, name in names.items():
        if (probe := parse_probe(name)) and probe.high >= probe.low:
            found.setdefault(probe.bus, {})[column] = probe
    # Vivado calls the further probes on one bus NAME_1, NAME_2 and so on.
    for bus in list(found):
        stem = re.sub(r"_\d+$", "", bus)
        if (
            stem != bus
            and stem in found
            and _are_apart([*found[stem].values(), *found[bus].values()])
        ):
            found[stem] |= found.pop(bus)
    return found


def _are_apart(probes: Sequence[Probe]) -> bool:
    bits = {bit for probe in probes for bit in range(probe.low, probe.high + 1)}
    return len(bits) == sum(probe.width for probe in probes)


def span(bus: str, columns: Mapping[int, Probe]) -> Probe:
    probes = columns.values()
    return Probe(bus, max(p.high for p in probes), min(p.low for p in probes))


def pieces_of(wanted: Probe, columns: Mapping[int, Probe]) -> list[Piece] | None:
    """Where the bits of `wanted` are, or None if some of them were not recorded."""
    pieces, bit = [], wanted.low
    while bit <= wanted.high:
        holding = [k for k, probe in columns.items() if probe.low <= bit <= probe.high]
        if not holding:
            return None
        column = max(holding, key=lambda k: columns[k].high)
        width = min(columns[column].high, wanted.high) - bit + 1
        pieces.append(Piece(column, bit - columns[column].low, width, bit - wanted.low))
        bit += width
    return pieces


def find_slice(wanted: str, names: Mapping[int, str]) -> tuple[Probe, list[Piece]] | None:
    """The bits that `--column BUS` or `--column BUS[HIGH:LOW]` asks for, if there is such a bus."""
    asked, known = parse_probe(wanted), buses(names)
    if asked:  # any column of whole numbers can be cut
        plain = {k: name for k, name in names.items() if not parse_probe(name)}
        known = {name: {k: Probe(name, asked.high, 0)} for k, name in plain.items()} | known
    found = [list(known)[k] for k in matching(asked.bus if asked else wanted, list(known))]
    if not found:
        return None
    if len(found) > 1:
        raise InputError(f"--column {wanted!r} could mean {listing(found)}")
    columns = known[found[0]]
    probe = Probe(found[0], asked.high, asked.low) if asked else span(found[0], columns)
    pieces = pieces_of(probe, columns)
    if not pieces:
        held = listing([names[k] for k in columns])
        raise InputError(f"--column {wanted!r} needs bits from high to low that are among {held}")
    return probe, pieces


def assembled(pieces: Sequence[Piece], values: Mapping[int, Array]) -> Array:
    is_wide = any(max(p.place, p.shift) + p.width > 62 for p in pieces)
    word: Array = np.zeros(1, object if is_wide else np.int64)
    for piece in pieces:
        whole = values[piece.column]
        if (whole % 1 != 0).any():
            raise InputError("only a column of whole numbers can be cut into bits")
        if is_wide or whole.dtype == object:
            whole = np.asarray(np.frompyfunc(int, 1, 1)(whole))
        else:
            whole = whole.astype(np.int64)
        word = word | (whole >> piece.shift & (1 << piece.width) - 1) << piece.place
    return word if is_wide else word.astype(np.int64)
