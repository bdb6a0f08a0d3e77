"""How fast the cosimulation is, beside a bare loop in C++ and the usual cocotb bench."""

import resource
import statistics
import subprocess
import tempfile
from pathlib import Path

from common import compared, publish

import beamdsp
from beamdsp.host.process import run_tool
from beamdsp.host.verilator import run_verilator
from beamdsp.sim.harness.simulators import (
    Sources,
    build_verilator,
    run_test,
    verilator_compiler,
    verilator_library,
)

WRAPPER = b"""
module top;
  reg clk /* verilator public_flat_rw */ = 0;
  reg [15:0] x /* verilator public_flat_rw */ = 0;
  wire [15:0] y /* verilator public_flat_rd */;
  wire valid /* verilator public_flat_rd */;
  fir32 core (.clk(clk), .rst(1'b0), .s_axis_tdata(x), .s_axis_tvalid(1'b1), .s_axis_tready(),
              .m_axis_tdata(y), .m_axis_tvalid(valid));
endmodule
"""
SAMPLES = 1 << 20
TRIES = 7
THIRD = 0.334


def _clocked_rate(design: beamdsp.Design) -> float:
    command = build_verilator(
        Sources({"top.v": WRAPPER, "fir32.v": design.verilog.encode()}, "top", {})
    )
    with tempfile.TemporaryDirectory() as folder:
        run_test(command, "top", "clocked_bench", Path(folder), {}, print)
        return float(Path(folder, "rate").read_text()) / 1e6


def _build_bare_loop(design: beamdsp.Design, folder: Path, flags: list[str]) -> Path:
    folder.mkdir()
    (folder / "fir32.v").write_text(design.verilog)
    run_verilator(["--cc", "-O3", "--prefix", "Vtop", "-Mdir", ".", "fir32.v"], folder)
    parts = [*sorted(folder.glob("*.cpp")), Path(__file__).with_name("bare_loop.cpp")]
    (folder / "all.cpp").write_text("".join(f'#include "{part}"\n' for part in parts))
    library = sorted(verilator_library().glob("*.o"))
    run_tool([*verilator_compiler(), *flags, "-I.", "all.cpp", *library, "-o", "loop"], folder)
    return folder / "loop"


def _bare_rate(program: Path, samples: int) -> float:
    seconds, _checksum = subprocess.check_output([program, str(samples)]).split()
    return samples / float(seconds) / 1e6


def _processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main() -> None:
    design = beamdsp.load("fir32")
    beamdsp.cosim(design, on="verilator")  # builds it
    elapsed, processor, same, best = [], [], [], []
    with tempfile.TemporaryDirectory() as scratch:
        same_flags = _build_bare_loop(design, Path(scratch, "same"), [])
        best_flags = _build_bare_loop(design, Path(scratch, "best"), ["-O3", "-march=native"])
        for _ in range(TRIES):
            started = _processor_seconds()
            (run,) = beamdsp.cosim(design, on="verilator", samples=SAMPLES).runs
            assert run.passed
            samples = sum(check.samples for check in run.checks)
            processor.append(samples / (_processor_seconds() - started) / 1e6)
            elapsed.append(samples / run.seconds / 1e6)
            same.append(_bare_rate(same_flags, samples))
            best.append(_bare_rate(best_flags, samples))
    ours, bare = statistics.median(elapsed), statistics.median(same)
    rows = [
        compared("Elapsed", ours, "A bare loop, same compiler flags", bare, THIRD),
        compared("Processor", statistics.median(processor), "The same", bare, THIRD),
        compared(
            "Elapsed", ours, "A bare loop, `-O3 -march=native`", statistics.median(best), THIRD
        ),
        compared("Elapsed", ours, "cocotb, awaiting each clock", _clocked_rate(design), 15),
    ]
    header = ["Time", "MS/s", "Peer", "Its MS/s", "Ratio"]
    publish("regression.md", "cosimulation", header, rows)
