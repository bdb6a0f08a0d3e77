# amaranth: UnusedElaboratable=no
"""Amaranth as an engineer writes it, with the parts of its standard library."""

from amaranth.hdl import (
    Array,
    Cat,
    ClockDomain,
    ClockSignal,
    DomainRenamer,
    EnableInserter,
    Module,
    ResetSignal,
    Signal,
    signed,
)
from amaranth.lib import cdc, crc, data, enum, fifo, stream, wiring
from amaranth.lib.memory import Memory
from helpers import make


class Part(wiring.Component):
    """This is a component whose logic `build` adds."""

    a: wiring.In(12)
    y: wiring.Out(16)

    def __init__(self, build):
        super().__init__()
        self.build = build

    def elaborate(self, platform):
        m = Module()
        self.build(m, self.a, self.y)
        return m


def queue(kind, **domains):
    def build(m, a, y):
        m.submodules.queue = q = kind(width=8, depth=4 + ("Buffered" in kind.__name__), **domains)
        m.d.comb += Cat(q.w_data, q.w_en, q.r_en).eq(a)
        m.d.comb += y.eq(Cat(q.r_data, q.r_rdy, q.w_rdy, q.r_level, q.w_level))

    return build


def synchronisers(m, a, y):
    m.submodules += cdc.FFSynchronizer(a[:4], y[:4], o_domain="bus")
    m.submodules.pulse = pulse = cdc.PulseSynchronizer("sync", "bus")
    m.d.comb += [pulse.i.eq(a[4]), y[4].eq(pulse.o)]
    m.domains.later = ClockDomain(local=True)
    m.d.comb += ClockSignal("later").eq(ClockSignal("bus"))
    m.submodules += cdc.ResetSynchronizer(a[5:9].all(), domain="later")
    m.d.later += y[5:].eq(y[5:] + 1)


def falling_edge(m, a, y):
    m.domains.fall = ClockDomain(clk_edge="neg", reset_less=True, local=True)
    m.d.comb += ClockSignal("fall").eq(ClockSignal())
    m.d.fall += y.eq(a + ResetSignal("fall", allow_reset_less=True))


def checksum(m, a, y):
    m.submodules.crc = unit = crc.catalog.CRC16_CCITT_FALSE(data_width=8).create()
    m.d.comb += [Cat(unit.data, unit.valid, unit.start).eq(a), y.eq(unit.crc)]


class Mode(enum.Enum, shape=2):
    ADD, SUBTRACT, HOLD = range(3)


class Accumulator(wiring.Component):
    orders: wiring.In(stream.Signature(data.StructLayout({"mode": Mode, "step": signed(6)})))
    total: wiring.Out(signed(12))
    limit: wiring.In(4, init=9)
    version: wiring.Out(2, init=2)

    def elaborate(self, platform):
        m, order = Module(), self.orders.payload
        with m.FSM():
            with m.State("Idle"):
                m.d.comb += self.orders.ready.eq(1)
                with m.If(self.orders.valid):
                    m.next = "Busy"
            with m.State("Busy"):
                m.next = "Idle"
                with m.Switch(order.mode):
                    with m.Case(Mode.ADD):
                        m.d.sync += self.total.eq(self.total + order.step)
                    with m.Case(Mode.SUBTRACT):
                        m.d.sync += self.total.eq(self.total - self.limit)
        return m


def own_component(m, a, y):
    m.submodules += (unit := Accumulator())
    m.d.sync += unit.orders.payload.eq(a)
    m.d.comb += unit.orders.valid.eq(a[8])
    m.d.comb += y.eq(Cat(unit.total, unit.orders.ready, unit.orders.valid, unit.version))


def wire_from_its_own_bits(m, a, y):
    m.d.comb += [y[0].eq(a[0]), *(y[k].eq(y[k - 1] ^ a[k]) for k in range(1, 8))]
    m.d.sync += y[8:].eq(y[:4] * a[8:] + y[8:])


def large_tables(m, a, y):
    m.d.comb += y[:8].eq(Array(k * k % 251 for k in range(1000))[a[:10]])
    with m.Switch(a[:11]):
        for k in range(2048):
            with m.Case(k):
                m.d.comb += y[8:].eq(k * k % 241)


def small_core():
    """Give a core with two stages, each of which has a copy."""
    stages = {"kind": "fir", "taps": [0.3, 0.4], "name": "end"}, {"kind": "decimate", "factor": 2}
    return make(*stages, format="Q1.3", channels=2).core()


def core_on_another_clock(m, a, y):
    core = small_core()
    m.submodules.core = DomainRenamer("bus")(EnableInserter(a[8])(core))
    m.d.comb += [core.s_axis.payload.eq(Cat(a[:8], a[4:8])), core.s_axis.valid.eq(a[9])]
    m.d.comb += y.eq(core.m_axis.payload ^ core.m_axis.valid)


def addresses_that_wrap(m, a, y):
    m.submodules.ram = ram = Memory(shape=4, depth=4, init=[])
    write, read, step = ram.write_port(), ram.read_port(), Signal(signed(2))
    m.d.sync += step.eq(a[8:])
    m.d.comb += [write.addr.eq(a[:2] + a[2:4]), write.data.eq(a[4:]), write.en.eq(1)]
    m.d.comb += [read.addr.eq(step), y.eq(read.data)]


def last_one_wins(m, a, y):
    for bit, value in ((0, 1), (1, 2), (0, 3)):
        with m.If(a[bit]):
            m.d.sync += y.eq(value)


ORDINARY = {
    "SyncFIFO": queue(fifo.SyncFIFO),
    "SyncFIFOBuffered": queue(fifo.SyncFIFOBuffered),
    "AsyncFIFO": queue(fifo.AsyncFIFO, w_domain="sync", r_domain="bus"),
    "AsyncFIFOBuffered": queue(fifo.AsyncFIFOBuffered, w_domain="bus", r_domain="sync"),
} | {
    build.__name__: build
    for build in (
        synchronisers,
        falling_edge,
        checksum,
        own_component,
        wire_from_its_own_bits,
        large_tables,
        addresses_that_wrap,
        last_one_wins,
        core_on_another_clock,
    )
}
