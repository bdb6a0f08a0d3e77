"""The cocotb test, which runs inside the simulator. One bench serves every design.

It paces `harness.v` through its script, reports progress, and gives up on a core that stalls.
"""

import os
from time import monotonic
from typing import Any

import cocotb
from cocotb.triggers import Timer

from beamdsp.sim.harness.bus_driver import serve

CLOCK_NS = 10


@cocotb.test()
async def play_script(harness: Any) -> None:
    rows, longest_stall = int(os.environ["BEAMDSP_ROWS"]), int(os.environ["BEAMDSP_STALL"])
    if kind := os.environ.get("BEAMDSP_BUS"):
        await Timer(3 * CLOCK_NS, "ns")  # the first reset
        cocotb.start_soon(serve(harness, kind))
    row, stalled, clocks = 0, 0, 16
    while True:
        started, step = monotonic(), min(clocks, max(rows - row, stalled) + 16)
        await Timer(step * CLOCK_NS, "ns")
        before, row = row, int(harness.row.value)
        print(f"beamdsp row {row}", flush=True)
        if harness.finished.value == 1:
            break
        stalled = 0 if row > before else stalled + step
        if stalled > longest_stall:
            stuck = "the bus gave no answer" if harness.waits.value else "s_axis_tready stayed low"
            raise AssertionError(f"{stuck} for {stalled} clocks")
        if step == clocks and monotonic() - started < 0.1:
            clocks *= 2
    assert row == rows, f"only {row} of the script's {rows} rows were played"
