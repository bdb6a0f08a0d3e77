"""A cocotb test that drives a core's streams with cocotbext-axi, under random stalls."""

import json
import logging
import random
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource


def pauses(seed):
    dice = random.Random(seed)
    while True:
        share = dice.choice([0, 0.5, 0.9, 1])
        yield from (dice.random() < share for _ in range(dice.randrange(120)))


@cocotb.test()
async def stream(core):
    logging.disable(logging.INFO)
    beats, clocks = json.loads(Path("input.json").read_text())
    Clock(core.clk, 10, "ns").start()
    core.rst.value = 1
    await ClockCycles(core.clk, 2)
    source, sink = (
        kind(AxiStreamBus.from_prefix(core, prefix), core.clk, core.rst, byte_lanes=1)
        for kind, prefix in ((AxiStreamSource, "s_axis"), (AxiStreamSink, "m_axis"))
    )
    source.set_pause_generator(pauses(1))
    sink.set_pause_generator(pauses(2))
    await ClockCycles(core.clk, 1)
    core.rst.value = 0
    await source.send(beats)
    await source.wait()
    await ClockCycles(core.clk, clocks)
    Path("output.json").write_text(json.dumps(sink.read_nowait()))
