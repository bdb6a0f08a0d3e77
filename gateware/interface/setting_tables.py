# amaranth: UnusedElaboratable=no
"""The settings of interleaved channels, in RAMs behind the bus.

    bus ─► row and word ─► RAM, as written ─► sweep, one beat each clock ─► the stage's own RAM

A sweep runs after each commit. After a reset it fills both RAMs with the design's values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from amaranth.hdl import Cat, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.arithmetic import Term, add, dot, summed
from beamdsp.gateware.datapath.node import Node, constant, registered, resized, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.datapath.window import condition
from beamdsp.models.chain.registers import WORD_BITS, WORD_MASK, Register


@dataclass(frozen=True)
class Request:
    """An access from the bus. It holds still until it is answered."""

    word: Node
    writing: Value
    data: Value
    strobes: Value


@dataclass(frozen=True)
class Sweep:
    running: Signal
    row: Node
    """One clock later, `valid` is high and each table's words stand in their read ports."""
    valid: Signal
    resetting: Signal

    @classmethod
    def of(cls, p: Pipeline, commit: Value) -> Self:
        p.paragraph("The sweep through the settings of all beats")
        last = p.options.interleave - 1
        running, row = p.state("sweeping", 1, 1), p.state("sweep_row", range(last + 1))
        valid, resetting = p.state("swept", 1), p.state("resetting", 1, 1)
        goes_on = p.wire("sweep_goes_on", running & (row != last))
        p.m.d.sync += [
            running.eq(commit | goes_on),
            row.eq(Mux(goes_on, row + 1, 0)),
            valid.eq(running),
            resetting.eq(resetting & running),
        ]
        return cls(running, p.node(row, 0, last, 0, p.strobe(running, 0)), valid, resetting)


def add_table(
    p: Pipeline, registers: Sequence[Register], request: Request, sweep: Sweep
) -> tuple[dict[str, Value], Node]:
    """Gives what a sweep carries, by the names of the first beat's settings, and the word read."""
    rows = p.options.interleave
    columns = registers[: len(registers) // rows]
    size = sum(len(register.addresses) for register in columns)
    p.paragraph(f"0x{columns[0].address:03x} on: {size} words for each of {rows} beats")
    row, place, inside = registered(_decoded(p, request.word, columns[0].address // 4, size, rows))
    time, swept, words = row.time, {}, list[Node]()
    for k, register in enumerate(columns):
        setting, name = register.setting, register.setting.name
        p.paragraph(f"{name}, and the same setting of each later beat")
        low, high = setting.format.min_code, setting.format.max_code
        ram = Memory(shape=shape_of(low, high), depth=rows, init=[])
        p.attach(f"{name}_ram", ram)
        read, write = ram.read_port(), ram.write_port()
        (old,) = registered([p.from_memory(f"{name}_read", read, low, high, time + 1, row.valid)])
        resets = [other.setting.reset for other in registers[k :: len(columns)]]
        reset = p.at(look_up(p, f"{name}_reset", resets, sweep.row), 1)
        swept[name] = Mux(sweep.resetting, reset, read.data)
        held, chosen = p.at(old, old.time), p.at(place, old.time)
        merged = Cat(
            Mux(
                (chosen == len(words) + byte // 4) & request.strobes[byte % 4],
                request.data[bit % WORD_BITS :][: min(8, len(held) - bit)],
                held[bit : bit + 8],
            )
            for byte, bit in enumerate(range(0, len(held), 8))
        )
        writes = p.valid(row, old.time) & p.at(inside, old.time) & request.writing
        p.m.d.comb += [
            read.addr.eq(Mux(sweep.running, sweep.row.make(), p.at(row, time))),
            write.addr.eq(Mux(sweep.resetting, p.at(sweep.row, 1), p.at(row, old.time))),
            write.data.eq(Mux(sweep.resetting, reset, merged)),
            write.en.eq(Mux(sweep.resetting, sweep.valid, writes)),
        ]
        words += [
            old.shifted(-WORD_BITS * w).view(_word, 0, WORD_MASK)
            for w in range(len(register.addresses))
        ]
    p.paragraph("The word that is read")
    found = select(p, "table_word", words, place)
    return swept, p.apply(
        "table_read", lambda w, yes: Mux(yes, w, 0), [found, inside], (0, WORD_MASK)
    )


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
