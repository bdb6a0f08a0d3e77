"""The usual kind of cocotb bench, which awaits each clock. It records its own rate."""

import time
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import RisingEdge

SAMPLES = 50_000


@cocotb.test()
async def stream(top):
    Clock(top.clk, 10, "ns").start()
    edge, results = RisingEdge(top.clk), []
    await edge
    started = time.perf_counter()
    for sample in range(SAMPLES):
        top.x.value = sample * 7919 % 65536
        await edge
        if top.valid.value:
            results.append(int(top.y.value))
    assert len(results) > SAMPLES - 100
    Path("rate").write_text(str(SAMPLES / (time.perf_counter() - started)))
