# amaranth: UnusedElaboratable=no
"""The settings of interleaved channels, in RAMs behind the bus.

    bus ─► RAM, as written ─► copy ─► RAM, as committed ─► send ─► the stage's own RAM

Both sweeps take one beat's settings in each clock. `copy` starts when a commit is written, and
`send` at the end of a sample. After a reset they run together, with the design's values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from amaranth.hdl import Cat, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.arithmetic.sums import Term, add, dot, summed
from beamdsp.gateware.datapath.frames import NO_COLLISION
from beamdsp.gateware.datapath.node import Node, bits_of, constant, registered, resized
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.filters.window import condition
from beamdsp.models.chain.registers import WORD_BITS, WORD_MASK, Register

# Settings that lie side by side fill the width of a block RAM better than each would alone.
_COLUMNS_IN_A_RAM = 8


@dataclass(frozen=True)
class BusAccess:
    """An access from the bus. It holds still until it is answered."""

    word: Node
    writing: Value
    data: Value
    strobes: Value


class Table(NamedTuple):
    """A table has the registers of one block, in a row for each beat of its samples."""

    registers: Sequence[Register]
    rows: int

    @property
    def first_row(self) -> Sequence[Register]:
        return self.registers[: len(self.registers) // self.rows]


@dataclass(frozen=True)
class Sweep:
    running: Signal
    row: Node
    """One clock later, `valid` is high and each table's words stand in their read ports."""
    valid: Signal
    resetting: Signal

    @classmethod
    def of(cls, p: Pipeline, name: str, start: Value, purpose: str) -> Self:
        p.paragraph(f"The sweep that {purpose}")
        last = p.options.interleave - 1
        with p.scope(name):
            running, row = p.state("running", 1, 1), p.state("row", range(last + 1))
            valid, resetting = p.state("valid", 1), p.state("resetting", 1, 1)
            goes_on = p.wire("goes_on", running & (row != last))
        p.m.d.sync += [
            running.eq(start | goes_on),
            row.eq(Mux(goes_on, row + 1, 0)),
            valid.eq(running),
            resetting.eq(resetting & running),
        ]
        return cls(running, p.node(row, 0, last, 0, p.strobe(running, 0)), valid, resetting)

    def up_to(self, p: Pipeline, rows: int) -> Value:
        """Give `valid` for a table with only so many rows."""
        return self.valid & (p.at(self.row, 1) < rows) if rows <= self.row.high else self.valid


def add_table(
    p: Pipeline, table: Table, request: BusAccess, copy: Sweep, send: Sweep
) -> tuple[dict[str, Value], Node]:
    """Give what `send` carries, by the names of the first beat's settings, and the word read."""
    (registers, rows), count = table, len(table.first_row)
    columns = [registers[k::count] for k in range(count)]
    first, size = registers[0].address, sum(len(r.addresses) for r in registers[:count])
    p.paragraph(f"0x{first:03x} on: {size} words for each of {rows} beats")
    row, place, inside = registered(_decoded(p, request.word, first // 4, size, rows))
    access = _Access(request, row, place, inside, first)
    sent, words = dict[str, Value](), list[Node]()
    for start in range(0, count, _COLUMNS_IN_A_RAM):
        values, own = _add_rams(p, columns[start : start + _COLUMNS_IN_A_RAM], access, copy, send)
        sent, words = sent | values, words + own
    p.paragraph("The word that is read")
    found = select(p, "table_word", words, access.place)
    return sent, p.apply(
        "table_read", lambda w, yes: Mux(yes, w, 0), [found, access.inside], (0, WORD_MASK)
    )


class _Access(NamedTuple):
    """A request, with the place that it has in one table."""

    request: BusAccess
    row: Node
    place: Node
    inside: Node
    first_address: int

    def merged(self, p: Pipeline, register: Register, old: Node) -> Value:
        """Give the setting `old` with the bytes that the request writes to it."""
        held, chosen = p.at(old, old.time), p.at(self.place, old.time)
        first = (register.address - self.first_address) // 4
        return Cat(
            Mux(
                (chosen == first + byte // 4) & self.request.strobes[byte % 4],
                self.request.data[bit % WORD_BITS :][: min(8, len(held) - bit)],
                held[bit : bit + 8],
            )
            for byte, bit in enumerate(range(0, len(held), 8))
        )


def _add_rams(
    p: Pipeline, columns: Sequence[Sequence[Register]], access: _Access, copy: Sweep, send: Sweep
) -> tuple[dict[str, Value], list[Node]]:
    """Keep `columns` side by side, as written and as committed. Each has a setting of all beats."""
    name, row = columns[0][0].setting.name, access.row
    p.paragraph(f"The RAMs that begin with {name}, with a row for each beat")
    width = sum(column[0].setting.format.width for column in columns)
    ports = []
    # `send` reads a row only after `copy` has written it, or before that in a reset.
    for role in ("written", "committed"):
        ram = Memory(shape=width, depth=p.options.interleave, init=[], attrs=NO_COLLISION)
        p.attach(f"{name}_{role}_ram", ram)
        ports.append((ram.read_port(), ram.write_port()))
    (read, write), (read_copy, write_copy) = ports
    read_copy.data.name = f"{name}_committed"
    whole = p.from_memory(f"{name}_read", read, 0, (1 << width) - 1, row.time + 1, row.valid)
    (whole,) = registered([whole])
    sent, words, resets, merged, lowest = {}, list[Node](), [], [], 0
    for column in columns:
        setting = column[0].setting
        bits, limits = setting.format.width, (setting.format.min_code, setting.format.max_code)
        table = [register.setting.reset for register in column]
        table += table[-1:] * (p.options.interleave - len(table))
        reset = p.at(look_up(p, f"{setting.name}_reset", table, copy.row), 1)
        resets.append(resized(reset, Shape(bits)))
        sent[setting.name] = Mux(send.resetting, resets[-1], read_copy.data[lowest:][:bits])
        old = bits_of(whole, lowest, bits).view(lambda value: value, *limits)
        merged.append(access.merged(p, column[0], old))
        words += [
            old.shifted(-WORD_BITS * w).view(_word, 0, WORD_MASK)
            for w in range(len(column[0].addresses))
        ]
        lowest += bits
    time = whole.time
    writes = p.valid(row, time) & p.at(access.inside, time) & access.request.writing
    is_written = p.wire(f"{name}_is_written", Mux(copy.resetting, copy.valid, writes))
    p.m.d.comb += [
        read.en.eq(~is_written),  # so the two ports never meet
        read.addr.eq(Mux(copy.running, copy.row.make(), p.at(row, row.time))),
        write.addr.eq(Mux(copy.resetting, p.at(copy.row, 1), p.at(row, time))),
        write.data.eq(Mux(copy.resetting, Cat(resets), Cat(merged))),
        write.en.eq(is_written),
        write_copy.addr.eq(p.at(copy.row, 1)),
        write_copy.data.eq(read.data),
        write_copy.en.eq(copy.valid),
        read_copy.addr.eq(send.row.make()),
        read_copy.en.eq(send.running),
    ]
    return sent, words


def _word(value: Value) -> Value:
    return resized(value, Shape(WORD_BITS))


def _decoded(p: Pipeline, word: Node, first: int, size: int, rows: int) -> list[Node]:
    """The row and the place in it, and whether the word is in the table at all."""
    stop = first + size * rows
    inside = condition(p, "inside", lambda w: (w >= first) & (w < stop), word)
    offset = add(p, "offset", Term(word), Term(constant(first, word), negative=True)).node
    offset = offset.view(lambda value: value, 0, size * rows - 1)
    # Times a reciprocal that is fine enough for every offset, which is plain wiring for 2**k.
    bits = offset.width + size.bit_length()
    scaled = summed(p, "scaled", dot(p, "offset", [offset], [-(-(1 << bits) // size)]), offset)
    row = scaled.shifted(-bits).narrowed(0, rows - 1)
    place = summed(p, "place", dot(p, "row", [offset, row], [1, -size]), row)
    return [row, place.view(lambda value: value, 0, size - 1), inside]
