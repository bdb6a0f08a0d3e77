"""The shipped instruments on an FPGA, a CPU, a Cortex-M4 and OpenCL."""

import re
from collections.abc import Iterator

import numpy as np
from common import noise_for, port_ticks, publish
from fpga import placed

import beamdsp
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency
from beamdsp.ports.runners.opencl import play_together
from beamdsp.ports.runners.orders import word_size
from beamdsp.software import program

M4_CLOCK = 168e6
RECORDS = 64


def _state_kilobytes(design: beamdsp.Design, target: str) -> str:
    port = program(design, target)
    members = (re.match(r"(\w+) \w+(?:\[(\d+)\])?", text) for text in port.unit.members.values())
    size = sum(word_size(port, m[1]) * int(m[2] or 1) for m in members if m)
    return f"{size / 1024:.1f} kB of state"


def _rows(name: str) -> Iterator[list[str]]:
    design, fpga = beamdsp.load(name), placed(name)

    def row(engine: str, kind: str, rate: float, latency: float, size: str) -> list[str]:
        share = rate / float(design.sample_rate)
        keeps_up = "yes" if share >= 1 else f"no, {float(f'{1 / share:.2g}'):g} times too slow"
        title = f"`{name}`, {show_frequency(design.sample_rate)}"
        return [title, engine, kind, f"{rate / 1e6:.4g}", f"{latency * 1e6:.3g}", size, keeps_up]

    hertz, core = (fpga.fmax_mhz or 0) * 1e6, design.built
    rate = hertz * core.input_lanes / core.interval
    size = f"{fpga.lut} LUT, {fpga.dsp} DSP"
    yield row("ECP5", "place and route", rate, core.latency / hertz, size)
    per_result = float(design.sample_rate / design.chain.output.rate)
    codes = noise_for(design, 1 << 16)
    rate = len(codes) / port_ticks(design, codes) * 1e9
    yield row("CPU, one core", "measured", rate, per_result / rate, _state_kilobytes(design, "c"))
    rate = 4096 / port_ticks(design, codes[:4096], "cortex-m") * M4_CLOCK
    yield row(
        "Cortex-M4", "emulated", rate, per_result / rate, _state_kilobytes(design, "cortex-m")
    )
    size, rate = _state_kilobytes(design, "opencl"), _opencl_rate(design, codes, 1)
    yield row("OpenCL, one record", "measured", rate, per_result / rate, size)
    rate = _opencl_rate(design, codes, RECORDS)
    together = row(
        f"OpenCL, {RECORDS} records", "measured", rate, per_result * RECORDS / rate, size
    )
    # Records that run side by side do not make one stream any faster.
    yield [*together[:-1], "not one stream"]


def _opencl_rate(design: beamdsp.Design, codes: Array, count: int) -> float:
    records, port = np.stack([codes[: 1 << 14]] * count), program(design, "opencl")
    seconds = min(play_together(port, records)[0].ticks for _ in range(3)) / 1e9
    return count * records.shape[1] / seconds


def main() -> None:
    header = ["Instrument", "Engine", "Figures are", "MS/s", "Latency, µs", "Size", "Keeps up"]
    rows = [row for name in ("sps_alps", "hllhc_energy", "leir_orbit") for row in _rows(name)]
    publish("hardware.md", "families", header, rows)
