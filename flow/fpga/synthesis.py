"""Real resource counts from Yosys, and the clock rate from nextpnr."""

import json
import re
import shutil
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from beamdsp.design import DesignLike, opened
from beamdsp.fpga.cells import cell_models
from beamdsp.fpga.losses import dead_outputs, shortfall
from beamdsp.fpga.yosys import nextpnr, run_yosys, yosys
from beamdsp.gateware.datapath.device import Resources
from beamdsp.host.cache import cached
from beamdsp.host.process import Progress, in_threads, quiet, run_tool
from beamdsp.models.errors import InputError, unknown

DEVICE = "LFE5UM5G-85F"
MAX_SEEDS = 32
_MOST_GATES_IN_A_LUT = 8
_STATISTICS = "tee -q -o stat.json stat -json"
_PLACEMENT = "--um5g-85k --package CABGA381 --out-of-context --freq 300 --timing-allow-fail"


@dataclass(frozen=True)
class _Family:
    script: str
    cells: Mapping[str, Mapping[str, int]]
    """For each resource, how much of it the cells that match a pattern take."""


FAMILIES = {
    "ecp5": _Family(
        "synth_ecp5",
        {
            "lut": {"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
            "ff": {"TRELLIS_FF": 1},
            "dsp": {"MULT18X18D": 1},
            "bram": {"DP16KD|PDPW16KD": 1},
        },
    ),
    "xc7": _Family(
        "synth_xilinx -family xc7 -flatten -noiopad -noclkbuf",
        {
            "lut": {"LUT[1-6]|INV|SRL.*": 1, r"RAM\d+M|RAM128X1D|RAM256X1S": 4, r"RAM\d\dX1.": 2},
            "ff": {"FD.*": 1},
            "dsp": {"DSP48E1": 1},
            "bram": {"RAMB18E1": 1, "RAMB36E1": 2},
        },
    ),
    "xcu": _Family(
        "synth_xilinx -family xcu -flatten -noiopad -noclkbuf",
        {
            "lut": {"LUT[1-6]|INV|SRL.*": 1, r"RAM\d+M(8|16)|RAM\d+X\d\dDR8|RAM256X1D|RAM512X1S": 8}
            | {r"RAM\d+M|RAM128X1D|RAM256X1S": 4, r"RAM\d\dX1.": 2},
            "ff": {"FD.*": 1},
            "dsp": {"DSP48E2": 1},
            "bram": {"RAMB18E2": 1, "RAMB36E2": 2},
        },
    ),
    "ice40": _Family(
        "synth_ice40 -dsp",
        {
            "lut": {"SB_LUT4": 1},
            "ff": {"SB_DFF.*": 1},
            "dsp": {"SB_MAC16": 1},
            "bram": {"SB_RAM40_4K.*": 1},
        },
    ),
}
CAPACITY = {"lut": 83_640, "ff": 83_640, "dsp": 156, "bram": 208}
_TITLES = {"lut": "LUTs", "ff": "flip-flops", "dsp": "DSP blocks", "bram": "block RAMs"}


@dataclass(frozen=True)
class Synthesis:
    """What a core takes. `bram` counts 18-kbit blocks, and on iCE40 4-kbit ones."""

    family: str
    lut: int
    ff: int
    dsp: int
    bram: int
    tools: tuple[str, ...]
    fmax_mhz: float | None = None
    """The median over the seeds; None where the core was not placed and routed."""
    fmax_by_seed: tuple[float, ...] = ()
    critical_path: tuple[str, ...] = field(default=(), repr=False)
    """The first and the last net of the slowest path, for the median seed."""
    exhausted: tuple[str, ...] = ()
    """What ran out, if the core does not fit the device."""
    lost: tuple[str, ...] = ()
    """Signs that the netlist is not the core. If there are any, its figures mean nothing."""


def _generic_netlist(verilog: bytes, name: str) -> bytes:
    """The core as gates and flip-flops. Memories stay whole, or they would take hours."""
    script = f"synth -flatten -top {name} -run :fine; opt -full; techmap; opt; abc; "
    script += "opt_clean -purge; splitnets; write_verilog -noattr netlist.v"
    return (run_yosys(verilog, script) / "netlist.v").read_bytes()


def _in_gates(verilog: bytes, name: str) -> Resources:
    """The least that the logic can take, by a synthesis that knows no DSP block and no RAM."""
    script = f"synth -flatten -top {name} -run :fine; opt -full; techmap; opt -full; {_STATISTICS}"
    cells = _cells(run_yosys(verilog, script))
    flip_flops = _count(cells, {r"\$_S?DFF.*": 1})
    return Resources((sum(cells.values()) - flip_flops) // _MOST_GATES_IN_A_LUT, flip_flops, 0, 0)


def netlist(verilog: bytes, name: str, family: str | None) -> bytes:
    """What Yosys makes of the module `name`, as Verilog that needs no other file to simulate.

    With a family it is the netlist that `synth` counts, with a model of each kind of cell in it.
    With None it is plain gates and flip-flops.
    """
    if family is None:
        return _generic_netlist(verilog, name)
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    return mapped_netlist(verilog, name, family, FAMILIES[family].script)


def mapped_netlist(verilog: bytes, name: str, family: str, script: str) -> bytes:
    """The same for any script that maps to the cells of `family`."""
    text = (_mapped(verilog, name, script) / "netlist.v").read_text()
    return f"`timescale 1ns / 1ps\n{text}\n{cell_models(text, family)}".encode()


def _mapped(verilog: bytes, name: str, script: str) -> Path:
    steps = [
        # ABC would prove its own mapping, which for long rows of adders never seems to end.
        "scratchpad -set abc9.verify 0",
        f"{script} -top {name}",
        _STATISTICS,
        "write_json netlist.json",
        # Simulators are far slower when one bit of a vector feeds another.
        "opt_clean -purge; splitnets; write_verilog -noattr netlist.v",
    ]
    return run_yosys(verilog, "; ".join(steps))


def _cells(folder: Path) -> dict[str, int]:
    return json.loads((folder / "stat.json").read_text())["design"]["num_cells_by_type"]


def _count(cells: Mapping[str, int], sizes: Mapping[str, int]) -> int:
    return sum(
        number * size
        for cell, number in cells.items()
        for pattern, size in sizes.items()
        if re.fullmatch(pattern, cell)
    )


def _place(mapped: Path, seed: int) -> dict[str, Any]:
    command, version = nextpnr()
    flags = [*_PLACEMENT.split(), "--seed", str(seed), "-q", "--report", "report.json"]

    def build(folder: Path) -> None:
        shutil.copy(mapped, folder)
        run_tool([*command, *flags, "--json", mapped.name], folder)
        (folder / mapped.name).unlink()

    folder = cached("nextpnr", [version, flags, mapped.parent.name], build)
    return json.loads((folder / "report.json").read_text())


def synth(
    design: DesignLike, family: str | None = None, *, seeds: int = 3, progress: Progress = quiet
) -> Synthesis:
    """Synthesise a core with Yosys. For ECP5, also place and route it with nextpnr.

    Args:
        design: A `Design`, or anything that `load` takes.
        family: `"ecp5"`, `"ice40"`, `"xc7"` or `"xcu"`. By default, the design's own.
        seeds: How often to place and route. With 0 there is no clock rate.
        progress: Called with what is being done, the steps done, and the steps in all.

    Returns:
        `lut`, `ff`, `dsp`, `bram`, `fmax_mhz`, `critical_path`, and what is `exhausted` on the
        device. Look at `lost` first: it is empty unless synthesis has removed part of the core.

    Examples:
        >>> result = beamdsp.synth("tune_notch", "ecp5", seeds=0)
        >>> result.lost, result.dsp
        ((), 0)
    """
    design = opened(design, for_core=True)
    family = family or design.hardware.family
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if not 0 <= seeds <= MAX_SEEDS:
        raise InputError(f"seeds is {seeds}; it must be from 0 to {MAX_SEEDS}")
    if family != "ecp5":
        seeds = 0
    progress(f"{design.name}: Yosys (its first start takes a minute)", 0, 1 + seeds)
    verilog = design.verilog.encode()
    folder = _mapped(verilog, design.name, FAMILIES[family].script)
    cells = _cells(folder)
    used = Resources(**{key: _count(cells, sizes) for key, sizes in FAMILIES[family].cells.items()})
    module = json.loads((folder / "netlist.json").read_text())["modules"][design.name]
    in_gates = partial(_in_gates, verilog, design.name)
    lost = (*shortfall(design, used, in_gates), *dead_outputs(design.built, module))
    result = Synthesis(family, used.lut, used.ff, used.dsp, used.bram, (yosys()[1],), lost=lost)
    if lost or family != "ecp5":
        return result
    exhausted = tuple(
        f"{_TITLES[key]}: it needs {getattr(result, key)}, and the {DEVICE} has {most}"
        for key, most in CAPACITY.items()
        if getattr(result, key) > most
    )
    if exhausted or not seeds:
        return replace(result, exhausted=exhausted)

    reports = []
    progress(f"{design.name}: nextpnr", 1, 1 + seeds)
    for report in in_threads(partial(_place, folder / "netlist.json"), range(1, seeds + 1)):
        reports.append(report)
        progress(f"{design.name}: nextpnr", 1 + len(reports), 1 + seeds)
    return _placed(result, reports)


def _placed(result: Synthesis, reports: list[dict[str, Any]]) -> Synthesis:
    result = replace(
        result,
        lut=reports[0]["utilization"]["TRELLIS_COMB"]["used"],
        tools=(*result.tools, nextpnr()[1]),
    )
    rates = [round(c["achieved"], 1) for report in reports for c in report["fmax"].values()]
    if not rates:  # no path leads from one register to another
        return result
    paths = reports[rates.index(statistics.median_low(rates))]["critical_paths"]
    steps = next(path["path"] for path in paths if path["from"] == path["to"])
    nets = [step["net"] for step in steps if "net" in step]
    return replace(
        result,
        fmax_mhz=statistics.median(rates),
        fmax_by_seed=tuple(rates),
        critical_path=(*nets[:1], *nets[-1:]),
    )
