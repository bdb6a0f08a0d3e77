"""Reads and writes a core's registers from inside the simulator, through others' bus drivers.

Simulators differ on what a test sees at the edge of a clock that the HDL makes. So the drivers run
on the falling edge, and see the core's outputs as they stood at the rising edge before.
"""

import json
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from cocotb.triggers import ValueChange

CONTROL = 0x04
"""The control register's address is repeated here, since the models would take long to import."""
JOBS, READS = "jobs.json", "reads.json"
UNKNOWN = -1
"""What is recorded for a read with X or Z bits."""
Driver = Callable[[int, int | None], Awaitable[int | None]]


def _axi(harness: Any) -> Driver:
    from cocotbext.axi import AxiLiteBus, AxiLiteMaster

    master = AxiLiteMaster(AxiLiteBus.from_prefix(harness, "bus"), harness.bus_clk)

    async def access(address: int, value: int | None) -> int | None:
        return await (
            master.read_dword(address) if value is None else master.write_dword(address, value)
        )

    return access


def _wishbone(harness: Any) -> Driver:
    from cocotbext.wishbone.driver import WBOp, WishboneMaster

    names = {name: name for name in ("cyc", "stb", "we", "adr", "ack")}
    names |= {"datwr": "dat_w", "datrd": "dat_r"}
    master = WishboneMaster(harness, "bus", harness.bus_clk, signals_dict=names)

    async def access(address: int, value: int | None) -> int | None:
        (reply,) = await master.send_cycle([WBOp(address, value)])
        return int(reply.datrd) if value is None else None

    return access


async def serve(harness: Any, kind: str) -> None:
    """Do each job when the script asks for it, and record what it read."""
    logging.disable(logging.INFO)
    access, reads = (_wishbone if kind == "wishbone" else _axi)(harness), []
    for number, job in enumerate(json.loads(Path(JOBS).read_text())):
        while not harness.asked.value.is_resolvable or int(harness.asked.value) <= number:
            await ValueChange(harness.asked)
        answers = []
        for address, value in job:
            unknown_before = int(harness.unknown_reads.value)
            answer = await access(address, value)
            if address == CONTROL and value is not None:
                while await access(CONTROL, None):  # the order is pending
                    pass
            if value is None:
                is_unknown = int(harness.unknown_reads.value) > unknown_before
                answers.append(UNKNOWN if is_unknown else answer)
        reads.append(answers)
        Path(READS).write_text(json.dumps(reads))
        harness.answered.value = number + 1
