# amaranth: UnusedElaboratable=no
"""The registers of a core, behind AXI4-Lite or Wishbone.

    bus ─► one access at a time ─► written settings ─► (commit) ─► settings in force, in each stage

A commit is answered only when it has passed through the whole pipeline, so no later write can
reach a sample that the commit was not meant for. Addresses with no register read as zero.
"""

from typing import Any, Literal

from amaranth.hdl import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beamdsp.gateware.datapath.netlist import Unit
from beamdsp.gateware.datapath.node import Node, constant, resized
from beamdsp.gateware.datapath.pipeline import Options, Pipeline
from beamdsp.gateware.datapath.selection import select
from beamdsp.models.chain.registers import COMMITTED_AT, CONTROL, ID, STATUS, WORD_BITS, RegisterMap

BusKind = Literal["axi4-lite", "wishbone"]
PREFIXES = {"axi4-lite": "s_axil", "wishbone": "s_wb"}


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
    """`written` has each setting as the bus last wrote it."""

    netlist: Pipeline

    def __init__(self, map: RegisterMap, kind: BusKind, lanes: int, options: Options) -> None:
        p = self.netlist = Pipeline(options)
        p.title = "registers"
        p.header.append(f"The {kind} slave and the registers that the file's header lists.")
        p.paragraph("The access that is being served")
        members = dict(bus_signature(kind, map.address_bits).members)
        members |= {"taken": In(1), "settled": In(1), "overflow": In(max(len(map.flags), 1))}
        members |= {"commit": Out(1)}
        for register in map.registers:
            format = register.setting.format
            members[register.setting.name] = Out(Shape(format.width, format.signed))
        super().__init__(members)
        self.written = {r.setting.name: getattr(self, r.setting.name) for r in map.registers}
        self._start, self._writing = p.state("start", 1), p.state("writing", 1)
        self._word = p.state("word", map.address_bits - 2)
        self._data, self._strobes = p.state("data", WORD_BITS), p.state("strobes", 4)
        answer, done = self._serve(map, lanes)
        p.paragraph(f"The {kind} handshake")
        (self._wishbone if kind == "wishbone" else self._axi)(answer, done)

    def _take(
        self, idle: Value, writing: Value, address: Value, data: Value, strobes: Value
    ) -> None:
        with self.netlist.m.If(idle):
            self.netlist.m.d.sync += [
                self._writing.eq(writing),
                self._word.eq(address[2:]),
                self._data.eq(data),
                self._strobes.eq(strobes),
            ]

    def _axi(self, answer: Value, done: Value) -> None:
        p, start, writing = self.netlist, self._start, self._writing
        busy, written, read = (p.state(name, 1) for name in ("busy", "write_done", "read_done"))
        held = p.state("read_data", WORD_BITS)
        # When both wait, reads and writes take turns.
        write = p.wire("write", self.awvalid & self.wvalid & ~(self.arvalid & writing))
        begins = p.wire("begins", ~busy & (write | self.arvalid))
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
        p = self.netlist
        busy, wanted = p.state("busy", 1), p.state("wanted", 1)
        asked = p.wire("asked", self.cyc & self.stb)
        begins = p.wire("begins", ~busy & asked)
        self._take(begins, self.we, self.adr, self.dat_w, self.sel)
        p.m.d.sync += [
            self._start.eq(begins),
            busy.eq(begins | busy & ~done),
            wanted.eq(begins | wanted & asked),
        ]
        p.m.d.comb += [self.ack.eq(done & wanted & asked), self.dat_r.eq(answer)]

    def _written(self, name: str, address: int, byte: int) -> Value:
        selected = self._start & self._writing & (self._word == address // 4)
        return self.netlist.wire(f"{name}_write{byte}", selected & self._strobes[byte % 4])

    def _serve(self, map: RegisterMap, lanes: int) -> tuple[Value, Value]:
        """The word that is read, and the clock in which an access ends."""
        p, data = self.netlist, self._data
        words: dict[int, Any] = {ID: map.identity, CONTROL: 0}
        for register in map.registers:
            name, port = register.setting.name, self.written[register.setting.name]
            p.paragraph(f"0x{register.address:03x}: {name}")
            held = p.state(f"{name}_held", port.shape(), register.setting.reset)
            p.m.d.comb += port.eq(held)
            for byte, low in enumerate(range(0, len(held), 8)):
                with p.m.If(self._written(name, register.addresses[byte // 4], byte)):
                    p.m.d.sync += held[low : low + 8].eq(data[low % WORD_BITS :][:8])
            extended = resized(held, Shape(WORD_BITS * len(register.addresses)))
            words |= {
                a: extended.word_select(k, WORD_BITS) for k, a in enumerate(register.addresses)
            }
        p.paragraph("The overflow flags, and the commit, which is answered once it has settled")
        status = p.state("status", len(self.overflow))
        chosen = Cat(
            self._written("status", STATUS, k).replicate(8) for k in range(-(-len(status) // 8))
        )
        commit, settling = p.state("committing", 1), p.state("settling", 1)
        samples, committed_at = p.state("samples", WORD_BITS), p.state("committed_at", WORD_BITS)
        counted = p.wire("counted", samples + Mux(self.taken, lanes, 0), WORD_BITS)
        commits = p.wire("commits", self._written("control", CONTROL, 0) & data[0])
        p.m.d.sync += [
            status.eq(status & ~(chosen & data) | self.overflow),
            commit.eq(commits),
            settling.eq(commits | settling & ~self.settled),
            samples.eq(counted),
            committed_at.eq(Mux(commit, counted, committed_at)),
        ]
        p.m.d.comb += self.commit.eq(commit)
        p.paragraph("Reading")
        answer = self._read(words | {STATUS: status, COMMITTED_AT: committed_at})
        fetched = p.valid(answer, answer.time + 1)
        waiting, done = p.state("waiting", 1), p.state("done", 1)
        p.m.d.sync += [
            waiting.eq((fetched | waiting) & settling),
            done.eq((fetched | waiting) & ~settling),
        ]
        return p.at(answer, answer.time + 1), done

    def _read(self, words: dict[int, Any]) -> Node:
        p, last = self.netlist, (1 << len(self._word)) - 1
        index = p.node(self._word, 0, last, 0, p.strobe(self._start, 0))

        def node(word: Any) -> Node:
            if isinstance(word, int):
                return constant(word, index)
            value = resized(word, Shape(WORD_BITS))
            return index.view(lambda _: value, 0, (1 << WORD_BITS) - 1)

        return select(p, "read", [node(words.get(4 * k, 0)) for k in range(last + 1)], index)


def connect(m: Module, outer: Any, inner: Control, prefix: str) -> None:
    """Wire the core's bus ports to its `Control`, and give them their Verilog names."""
    for name, member in outer.signature.members.items():
        port: Signal = getattr(outer, name)
        port.name = f"{prefix}_{name}"
        own = getattr(inner, name)
        m.d.comb += own.eq(port) if member.flow == In else port.eq(own)
