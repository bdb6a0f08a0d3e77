# amaranth: UnusedElaboratable=no
"""The registers of a core, behind AXI4-Lite or Wishbone.

    bus ─► one access at a time ─► written settings ─► (commit) ─► settings in force, in each stage

No later write can reach a sample that a commit was not meant for: `orders.py` has how. Every access
is answered within a known number of clocks. Addresses with no register read as zero.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from operator import or_
from typing import Any, Literal

from amaranth.hdl import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beamdsp.gateware.datapath.module import Unit
from beamdsp.gateware.datapath.node import Node, constant, resized
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import select
from beamdsp.gateware.interface.orders import BusOrders
from beamdsp.gateware.interface.setting_tables import BusAccess, Sweep, Table, add_table
from beamdsp.models.chain.registers import (
    COMMITTED_AT,
    CONTROL,
    FRAMING_FLAG,
    ID,
    STATUS,
    WORD_BITS,
    WORD_MASK,
    RegisterMap,
)

BusKind = Literal["axi4-lite", "wishbone"]
PREFIXES = {"axi4-lite": "s_axil", "wishbone": "s_wb"}
# An access takes at most this many clocks besides those in which its word is fetched.
_HANDSHAKE_CLOCKS = 6


def bus_signature(kind: BusKind, address_bits: int) -> wiring.Signature:
    """As the core sees it. Addresses count bytes."""
    if kind == "wishbone":
        inputs = {"cyc": 1, "stb": 1, "we": 1, "adr": address_bits, "sel": 4, "dat_w": WORD_BITS}
        outputs = {"dat_r": WORD_BITS, "ack": 1}
    else:
        inputs = {"awaddr": address_bits, "awvalid": 1, "wdata": WORD_BITS, "wstrb": 4, "wvalid": 1}
        inputs |= {"bready": 1, "araddr": address_bits, "arvalid": 1, "rready": 1}
        outputs = {"awready": 1, "wready": 1, "bresp": 2, "bvalid": 1, "arready": 1}
        outputs |= {"rdata": WORD_BITS, "rresp": 2, "rvalid": 1}
    return wiring.Signature(
        {name: In(bits) for name, bits in inputs.items()}
        | {name: Out(bits) for name, bits in outputs.items()}
    )


class Control(Unit):
    """The bus slave. `written` has each setting as a commit is to put it into force.

    A write to `control` waits up to `patience` clocks for a place where the order may act.
    `beats` has the beats in a sample at each block whose settings are in RAM.
    """

    builder: Pipeline

    def __init__(
        self,
        map: RegisterMap,
        kind: BusKind,
        lanes: int,
        options: Options,
        patience: int,
        beats: Mapping[str, int],
    ) -> None:
        options = replace(options, interleave=max(options.interleave, *beats.values(), 1))
        p = self.builder = Pipeline(options)
        self.patience, self._orders_wait = patience, map.orders_wait
        p.title = "registers"
        p.header.append(f"The {kind} slave and the registers that the file's header lists.")
        p.paragraph("The access that is being served")
        members = dict(bus_signature(kind, map.address_bits).members)
        tables = [
            Table([*itertools.chain(*table)], beats[block])
            for block, table in map.tables.items()
            if block in beats
        ]
        members |= {"taken": In(1), "settled": In(1), "overflow": In(max(len(map.flags), 1))}
        members |= {"commit": Out(1)} | ({"clear": Out(1)} if map.latches else {})
        members |= {"between": In(1)} if map.orders_wait else {}
        members |= {"misframed": In(1)} if map.interleaved else {}
        sweeps = {t.rows: "sweep" + f"_of{t.rows}" * (t.rows < options.interleave) for t in tables}
        members |= {name: Out(1) for name in sweeps.values()}
        in_tables = {register.address for table in tables for register in table.registers}
        self._plain = [register for register in map.registers if register.address not in in_tables]
        columns = [r for table in tables for r in table.first_row]
        for register in [*self._plain, *columns]:
            format = register.setting.format
            members[register.setting.name] = Out(Shape(format.width, format.signed))
        super().__init__(members)
        self.written = {r.setting.name: getattr(self, r.setting.name) for r in self._plain}
        self.swept = {r.setting.name: getattr(self, r.setting.name) for r in columns}
        self.sweeps = {rows: getattr(self, name) for rows, name in sweeps.items()}
        self._blocked: Value | None = None
        self._start, self._writing = p.state("start", 1), p.state("writing", 1)
        self._word = p.state("word", map.address_bits - 2)
        self._data, self._strobes = p.state("data", WORD_BITS), p.state("strobes", 4)
        answer, done = self._serve(map, lanes, tables)
        p.paragraph(f"The {kind} handshake")
        (self._wishbone if kind == "wishbone" else self._axi)(answer, done)

    def most_clocks(self, settling: int) -> int:
        """Give the longest wait for an answer, if an order takes `settling` clocks to settle.

        At worst an order finds another order and a read before it. Where orders wait, each
        of the three can also meet an order that was pending, and a sweep.
        """
        beats = self.builder.options.interleave
        access, order = self._fetch_clocks + _HANDSHAKE_CLOCKS, settling
        if self._orders_wait:
            access, order = access + beats + settling, order + self.patience + _HANDSHAKE_CLOCKS
        return 3 * access + 2 * order

    def _begins(self, asked: Value) -> Value:
        return self.builder.wire(
            "begins", asked if self._blocked is None else asked & ~self._blocked
        )

    def _take(
        self, idle: Value, writing: Value, address: Value, data: Value, strobes: Value
    ) -> None:
        with self.builder.m.If(idle):
            self.builder.m.d.sync += [
                self._writing.eq(writing),
                self._word.eq(address[2:]),
                self._data.eq(data),
                self._strobes.eq(strobes),
            ]

    def _axi(self, answer: Value, done: Value) -> None:
        p, start, writing = self.builder, self._start, self._writing
        busy, written, read = (p.state(name, 1) for name in ("busy", "write_done", "read_done"))
        held = p.state("read_data", WORD_BITS)
        # When both wait, reads and writes take turns.
        write = p.wire("write", self.awvalid & self.wvalid & ~(self.arvalid & writing))
        begins = self._begins(~busy & (write | self.arvalid))
        address = p.wire("address", Mux(write, self.awaddr, self.araddr))
        self._take(begins, write, address, self.wdata, self.wstrb)
        p.m.d.sync += [
            start.eq(begins),
            busy.eq(begins | busy & ~(written & self.bready | read & self.rready)),
            written.eq(done & writing | written & ~self.bready),
            read.eq(done & ~writing | read & ~self.rready),
            held.eq(Mux(done, answer, held)),
        ]
        p.m.d.comb += [
            self.awready.eq(start & writing),
            self.wready.eq(start & writing),
            self.arready.eq(start & ~writing),
            self.bvalid.eq(written),
            self.rvalid.eq(read),
            self.rdata.eq(held),
            self.bresp.eq(0),
            self.rresp.eq(0),
        ]

    def _wishbone(self, answer: Value, done: Value) -> None:
        p = self.builder
        busy, wanted = p.state("busy", 1), p.state("wanted", 1)
        asked = p.wire("asked", self.cyc & self.stb)
        begins = self._begins(~busy & asked)
        self._take(begins, self.we, self.adr, self.dat_w, self.sel)
        p.m.d.sync += [
            self._start.eq(begins),
            busy.eq(begins | busy & ~done),
            wanted.eq(begins | wanted & asked),
        ]
        p.m.d.comb += [self.ack.eq(done & wanted & asked), self.dat_r.eq(answer)]

    def _written(self, name: str, address: int, byte: int) -> Value:
        selected = self._start & self._writing & (self._word == address // 4)
        return self.builder.wire(f"{name}_write{byte}", selected & self._strobes[byte % 4])

    def _serve(self, map: RegisterMap, lanes: int, tables: list[Table]) -> tuple[Value, Value]:
        """The word that is read, and the clock in which an access ends."""
        p, data = self.builder, self._data
        orders = self._orders(map)
        words: dict[int, Any] = {ID: map.identity, CONTROL: orders.pending}
        for register in self._plain:
            name, port = register.setting.name, self.written[register.setting.name]
            p.paragraph(f"0x{register.address:03x}: {name}")
            held = p.state(f"{name}_held", port.shape(), register.setting.reset)
            p.m.d.comb += port.eq(self._committed(name, held, orders))
            for byte, low in enumerate(range(0, len(held), 8)):
                with p.m.If(self._written(name, register.addresses[byte // 4], byte)):
                    p.m.d.sync += held[low : low + 8].eq(data[low % WORD_BITS :][:8])
            extended = resized(held, Shape(WORD_BITS * len(register.addresses)))
            words |= {
                a: extended.word_select(k, WORD_BITS) for k, a in enumerate(register.addresses)
            }
        words[STATUS] = self._status(map)
        words[COMMITTED_AT] = self._committed_at(orders, lanes)
        index = p.node(self._word, 0, (1 << len(self._word)) - 1, 0, p.strobe(self._start, 0))
        found = self._tables(tables, index, orders)
        p.paragraph("Reading")
        answer = self._read(words, index)
        for other in found:
            answer = p.apply("read_any", or_, [answer, other], (0, WORD_MASK))
        self._fetch_clocks = answer.time + 1
        fetched, settling = p.valid(answer, answer.time + 1), orders.unanswered
        waiting, done = p.state("waiting", 1), p.state("done", 1)
        p.m.d.sync += [
            waiting.eq((fetched | waiting) & settling),
            done.eq((fetched | waiting) & ~settling),
        ]
        return p.at(answer, answer.time + 1), done

    def _status(self, map: RegisterMap) -> Value:
        p = self.builder
        p.paragraph("The overflow flags")
        status = p.state("status", len(self.overflow))
        written = [self._written("status", STATUS, k) for k in range(-(-len(status) // 8))]
        chosen = Cat(byte.replicate(8) for byte in written)
        p.m.d.sync += status.eq(status & ~(chosen & self._data) | self.overflow)
        if not map.interleaved:
            return status
        misframed, top = p.state("was_misframed", 1), self._written("framing", STATUS, 3)
        p.m.d.sync += misframed.eq(misframed & ~(top & self._data[FRAMING_FLAG]) | self.misframed)
        return Cat(resized(status, Shape(FRAMING_FLAG)), misframed)

    def _orders(self, map: RegisterMap) -> BusOrders:
        p, selected = self.builder, self._written("control", CONTROL, 0)
        written = {name: selected & self._data[bit] for name, bit in map.orders.items()}
        if map.orders_wait:
            orders = BusOrders.between_samples(
                p, written, self.settled, self.between, self.patience
            )
        else:
            orders = BusOrders.at_once(p, written, self.settled)
        p.m.d.comb += [getattr(self, name).eq(given) for name, given in orders.given.items()]
        return orders

    def _committed(self, name: str, held: Signal, orders: BusOrders) -> Signal:
        """Give the setting `held` as it was when the latest commit was written."""
        if orders.snapshot is None:
            return held
        copy = self.builder.register(f"{name}_copy", held.shape())
        with self.builder.m.If(orders.snapshot):
            self.builder.m.d.sync += copy.eq(held)
        return copy

    def _committed_at(self, orders: BusOrders, lanes: int) -> Value:
        p = self.builder
        p.paragraph("The samples up to the latest order")
        samples, committed_at = p.state("samples", WORD_BITS), p.state("committed_at", WORD_BITS)
        # Both enables come from registers, since each reaches a whole word.
        with p.m.If(p.at(p.strobe(self.taken, 0), 1)):
            p.m.d.sync += samples.eq(samples + lanes)
        with p.m.If(p.at(p.strobe(p.wire("ordered", orders.any_given), 0), 2)):
            p.m.d.sync += committed_at.eq(samples)
        return committed_at

    def _tables(self, tables: list[Table], index: Node, orders: BusOrders) -> list[Node]:
        if not tables:
            return []
        assert orders.snapshot is not None
        p, request = self.builder, BusAccess(index, self._writing, self._data, self._strobes)
        copy = Sweep.of(p, "copy", orders.snapshot, "copies the written settings of all beats")
        send = Sweep.of(p, "send", self.commit, "sends that copy to the stages")
        self._blocked, found = copy.running | copy.valid, []
        p.m.d.comb += [port.eq(send.up_to(p, rows)) for rows, port in self.sweeps.items()]
        for table in tables:
            swept, word = add_table(p, table, request, copy, send)
            p.m.d.comb += [self.swept[name].eq(value) for name, value in swept.items()]
            found.append(word)
        return found

    def _read(self, words: dict[int, Any], index: Node) -> Node:
        p, last = self.builder, index.high

        def node(word: Any) -> Node:
            if isinstance(word, int):
                return constant(word, index)
            value = resized(word, Shape(WORD_BITS))
            return index.view(lambda _: value, 0, (1 << WORD_BITS) - 1)

        # The words lie far apart, and each bit of the address reaches a whole row of choices.
        with p.with_period(p.options.period / 2):
            return select(p, "read", [node(words.get(4 * k, 0)) for k in range(last + 1)], index)


def connect(m: Module, outer: Any, inner: Control, prefix: str) -> None:
    """Wire the core's bus ports to its `Control`, and give them their Verilog names."""
    for name, member in outer.signature.members.items():
        port: Signal = getattr(outer, name)
        port.name = f"{prefix}_{name}"
        own = getattr(inner, name)
        m.d.comb += own.eq(port) if member.flow == In else port.eq(own)
