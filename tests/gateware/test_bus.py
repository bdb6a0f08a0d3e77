"""The bus answers whatever the streams do, and no stream is served during a reset."""

import itertools
import re
from random import Random

import pytest
from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator
from helpers import make

import beamdsp
from beamdsp.models.chain.registers import CLEAR, COMMIT, COMMITTED_AT, CONTROL, ID, STATUS

BEATS = 7
GAIN = {"kind": "calibrate", "gain": 0.5, "tunable": True, "output": "Q3.15"}
TAP = {"kind": "fir", "taps": [1], "tunable": True, "output": "Q3.15"}
LATCH = {"kind": "threshold", "above": 0.5, "latch": True}


def interleaved(*stages, bus="axi4-lite", rate="1 MHz"):
    hardware = {"clock": "7 MHz", "interleave": BEATS, "backpressure": True, "bus": bus}
    return make(*stages, rate=rate, channels=BEATS, hardware=hardware)


class Bench:
    """A source of constant samples, a sink and a bus master, each of which may stand still."""

    def __init__(self, design):
        self.design, self.core, self.domain = design, design.core(), ClockDomain("sync")
        self.beats = design.hardware.interleave
        self.offers = self.accepts = lambda: True
        self.sent, self.results, self.waits = 0, [], []

    def run(self, *masters):
        top = Module()
        top.domains.sync, top.submodules.core = self.domain, self.core
        simulator = Simulator(top)
        simulator.add_clock(1e-8)
        simulator.add_testbench(self._streams, background=True)
        for master in masters:
            simulator.add_testbench(master)
        simulator.run()

    async def _streams(self, context):
        source, sink, valid = self.core.s_axis, self.core.m_axis, False
        while True:
            valid, ready = valid or self.offers(), self.accepts()
            context.set(source.payload, 1024)
            context.set(source.valid, valid)
            if self.beats > 1:
                context.set(self.core.s_axis_tlast, self.sent % self.beats == self.beats - 1)
            context.set(sink.ready, ready)
            *_, taken, gives, data = await context.tick().sample(
                source.ready, sink.valid, sink.payload
            )
            self.sent, valid = self.sent + (valid and taken), valid and not taken
            self.results += [data] * (gives and ready)

    async def access(self, context, address, value=None):
        bus, writes = self.core.control, value is not None
        if self.design.hardware.bus == "wishbone":
            given = {"cyc": 1, "stb": 1, "we": writes, "adr": address, "sel": 15, "dat_w": value}
            asks, taken, answered, data = ("cyc", "stb"), bus.ack, bus.ack, bus.dat_r
        elif writes:
            given = {"awaddr": address, "wdata": value, "wstrb": 15, "bready": 1}
            asks, taken, answered, data = ("awvalid", "wvalid"), bus.awready, bus.bvalid, bus.bresp
        else:
            given = {"araddr": address, "rready": 1}
            asks, taken, answered, data = ("arvalid",), bus.arready, bus.rvalid, bus.rdata
        for name, level in (given | dict.fromkeys(asks, 1)).items():
            context.set(getattr(bus, name), level or 0)
        for clocks in itertools.count(1):
            assert clocks <= self.design.manifest["bus_latency"]
            *_, is_taken, is_answered, word = await context.tick().sample(taken, answered, data)
            for name in asks * is_taken:
                context.set(getattr(bus, name), 0)
            if is_answered:
                self.waits.append(clocks)
                return word

    async def set_gain(self, context, gain):
        """Writes every gain and tap as so many times its value after reset."""
        for register in self.core.registers.registers:
            for write in register.writes(register.setting.reset * gain):
                await self.access(context, *write)


@pytest.mark.parametrize("bus", ["axi4-lite", "wishbone"])
@pytest.mark.parametrize("stalled", ["accepts", "offers"])
@pytest.mark.quick
def test_a_commit_in_a_stalled_sample_is_pending_and_keeps_its_values(bus, stalled):
    bench = Bench(interleaved(GAIN, TAP, bus=bus))

    async def master(context):
        setattr(bench, stalled, lambda: stalled == "offers" and bench.sent < 10)
        await context.tick().repeat(200)
        begun = -(-bench.sent // BEATS)
        assert bench.sent % BEATS
        await bench.set_gain(context, 2)
        await bench.access(context, CONTROL, COMMIT)
        assert await bench.access(context, CONTROL) == COMMIT
        assert bench.waits[-1] < 20
        await bench.set_gain(context, 3)  # these are not committed
        setattr(bench, stalled, lambda: True)
        await context.tick().repeat(100)
        assert await bench.access(context, CONTROL) == 0
        assert await bench.access(context, COMMITTED_AT) == begun
        assert set(bench.results[: begun * BEATS]) == {512}
        assert set(bench.results[begun * BEATS :]) == {512 * 2 * 2}

    bench.run(master)


def test_a_commit_that_can_complete_is_answered_only_once_it_has():
    """The samples come at the design's rate, which is far slower than its clock."""
    bench, clocks = Bench(interleaved(GAIN, rate="4 kHz")), itertools.count()
    bench.offers = lambda: next(clocks) % 250 == 0

    async def master(context):
        await context.tick().repeat(100)
        await bench.access(context, CONTROL, COMMIT)
        assert bench.sent == BEATS
        assert await bench.access(context, CONTROL) == 0

    bench.run(master)


def test_a_pending_clear_joins_a_pending_commit():
    bench = Bench(interleaved(GAIN, LATCH))
    bench.offers = lambda: bench.sent < 3

    async def master(context):
        for order, pending in ((CLEAR, CLEAR), (COMMIT, COMMIT | CLEAR)):
            await bench.access(context, CONTROL, order)
            assert await bench.access(context, CONTROL) == pending
        bench.offers = lambda: True
        await context.tick().repeat(BEATS)
        assert await bench.access(context, CONTROL) == 0

    bench.run(master)


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_an_order_behind_another_and_behind_reads_is_answered_in_time(is_interleaved):
    stages = TAP | {"taps": [0.1] * 24}, GAIN, LATCH
    plain = {"hardware": {"backpressure": True}}
    bench = Bench(interleaved(*stages) if is_interleaved else make(*stages, **plain))
    bench.offers = lambda: bench.sent < 3

    async def master(context):
        bus, asked, answered = bench.core.control, [0], []
        await context.tick().repeat(50)
        levels = {"awaddr": CONTROL, "wdata": COMMIT, "wstrb": 15}
        for name in (
            "awaddr",
            "wdata",
            "wstrb",
            "awvalid",
            "wvalid",
            "bready",
            "arvalid",
            "rready",
        ):
            context.set(getattr(bus, name), levels.get(name, 1))
        for clock in range(1, 2 * bench.design.manifest["bus_latency"]):
            *_, is_taken, is_answered = await context.tick().sample(bus.awready, bus.bvalid)
            asked += [clock] * is_taken  # the next write stands there at once
            answered += [clock] * is_answered
        assert answered[1] - asked[1] <= bench.design.manifest["bus_latency"]

    bench.run(master)


@pytest.mark.parametrize("seed", range(4))
def test_random_stalls_delay_no_answer_and_tear_no_sample(seed):
    random, hardware = Random(seed), {"backpressure": True, "bus": "axi4-lite"}
    bench = Bench(interleaved(GAIN, TAP) if seed else make(GAIN, TAP, hardware=hardware))
    gains = [1, *(random.randint(1, 3) for _ in range(6))]

    def moods():
        while True:
            share = random.choice([0, 0.3, 1])
            yield from (random.random() < share for _ in range(random.choice([5, 60, 1100])))

    async def writer(context):
        for gain in gains[1:]:
            await bench.set_gain(context, gain)
            await bench.access(context, CONTROL, COMMIT)
        bench.offers = bench.accepts = lambda: True
        await context.tick().repeat(200)

    async def reader(context):
        for _ in range(100):
            assert await bench.access(context, ID) == bench.design.manifest["identity"]
            await context.tick().repeat(random.randint(1, 20))

    bench.offers, bench.accepts = moods().__next__, moods().__next__
    bench.run(writer, reader)
    samples = [*zip(*[iter(bench.results)] * bench.beats, strict=False)]
    assert all(len(set(sample)) == 1 for sample in samples)
    committed = iter(512 * gain * gain for gain in gains)
    assert all(level in committed for level, _ in itertools.groupby(s[0] for s in samples))
    assert samples[-1][0] == 512 * gains[-1] ** 2


@pytest.mark.parametrize("hardware", [{}, {"clock": "1 MHz", "max_latency": 99}])
def test_no_beat_is_taken_during_a_reset(hardware):
    bench = Bench(make(TAP, hardware=hardware | {"backpressure": True}))

    async def master(context):
        context.set(bench.domain.rst, 1)
        for _ in range(5):
            assert not context.get(bench.core.s_axis.ready)
            await context.tick()
        context.set(bench.domain.rst, 0)
        assert (bench.sent, context.get(bench.core.s_axis.ready)) == (0, 1)

    bench.run(master)


def test_the_c_header_names_every_bit_of_the_status_register(tmp_path):
    def masks(design):
        beamdsp.generate(design, tmp_path)
        return dict(re.findall(r"#define DUT_(\w+) (\w+)u", (tmp_path / "dut_regs.h").read_text()))

    found = masks(interleaved(GAIN))
    assert (found["TLAST_ERROR"], found["OVERFLOW_CALIBRATE"]) == ("0x80000000", "0x1")
    assert int(found["REG_STATUS"], 16) == STATUS
    assert "TLAST_ERROR" not in masks(make(GAIN))
