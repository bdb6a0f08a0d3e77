import json
import sys
from argparse import Namespace
from dataclasses import asdict

from beamdsp.commands.console import print_table, progress_bar, warn
from beamdsp.design import opened
from beamdsp.fpga.synthesis import DEVICE, synth
from beamdsp.models.keys import show_frequency


def main(options: Namespace) -> int:
    design = opened(options.design, for_core=True)
    if options.family in (None, design.hardware.family):
        warn(design.size_warnings)
    with progress_bar() as progress:
        result = synth(design, options.family, seeds=options.seeds, progress=progress)
    if options.json:
        print(json.dumps({"name": design.name} | asdict(result), indent=2))
    else:
        print(f"{design.name} on {result.family}, by {' and '.join(result.tools)}")
        rows = [(key, str(getattr(result, key))) for key in ("lut", "ff", "dsp", "bram")]
        if result.fmax_mhz:
            seeds = ", ".join(map(str, result.fmax_by_seed))
            rows.append(("fmax_mhz", f"{result.fmax_mhz:g} on the {DEVICE}, the median of {seeds}"))
            rows.append(("slowest path", " to ".join(result.critical_path)))
        print_table(rows, "  ")
    problems = [f"synthesis has lost part of the core: {sign}" for sign in result.lost]
    if result.lost:
        problems.append(
            "do not use this netlist or its figures; "
            f"beamdsp cosim --netlist --family {result.family} shows what it computes"
        )
    problems += [f"it does not fit; too few {what}" for what in result.exhausted]
    clock = design.hardware.clock
    if clock and result.fmax_mhz and result.fmax_mhz * 1e6 < clock:
        problems.append(f"it misses its clock of {show_frequency(clock)} on this device")
    for problem in problems:
        print(f"{design.name}: {problem}", file=sys.stderr)
    return int(bool(problems))
