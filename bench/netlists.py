"""Mapped netlists beside the model: random designs for every family, and all shipped ones."""

import math
import os
import runpy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from common import DOCS, publish

import beamdsp
from beamdsp.engines import simulation
from beamdsp.fpga.synthesis import FAMILIES, mapped_netlist
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.sim.stimulus.stimuli import RETUNED, noise

RANDOM_DESIGNS = int(os.environ.get("BEAMDSP_NETLISTS", "40"))
TITLES = {"xc7": "7-series", "ecp5": "ECP5", "ice40": "iCE40"}
UNFLATTENED = "synth_xilinx"
# Icarus takes a time in proportion to the clocks times the size of a netlist.
_CLOCKS_TIMES_LUTS = 2_000_000
_MOST_SAMPLES = 3000
_LEAST_RESULTS = 12
# Icarus takes many minutes just to read a larger netlist.
_LARGEST_IN_ICARUS = 22_000

small_design = runpy.run_path(str(DOCS.parent / "tests" / "small_designs.py"))["small_design"]


@dataclass(frozen=True)
class Outcome:
    words: int
    """How many were compared."""
    problem: str | None


def size(design: beamdsp.Design) -> float:
    return estimate(design.core()).cost


def _samples(design: beamdsp.Design, most: int) -> int:
    """As many as are quick to simulate, and enough to fill a filter that shares its multiplier."""
    core, rate = design.built, design.chain.output.rate
    quick = _CLOCKS_TIMES_LUTS / size(design) * core.input_lanes / design.hardware.interleave
    if core.interval > 1:
        quick = min(quick, 300)
    if rate:
        least = min(_LEAST_RESULTS * design.sample_rate / rate, _MOST_SAMPLES * 2)
    else:  # it waits for a trigger, and for all the windows of a result
        least = 100 + 2 / min(design.chain.ratios)
    return math.ceil(max(min(quick, most), least))


@cache
def simulated(
    design: beamdsp.Design, family: str, script: str = "", most_samples: int = _MOST_SAMPLES
) -> Outcome:
    """The netlist in Icarus, on full-scale noise. A core with registers is retuned meanwhile."""
    codes = noise(design.chain, _samples(design, most_samples), np.random.default_rng(0))
    stimulus = RETUNED if design.chain.has_bus else "noise"
    try:
        lost = () if script else beamdsp.synth(design, family, seeds=0).lost
        verilog = design.verilog.encode()
        text = mapped_netlist(verilog, design.name, family, script or FAMILIES[family].script)
        # Interleaved channels and long records take so many clocks that Verilator's build pays.
        is_long = design.hardware.interleave > 1 or len(codes) > _MOST_SAMPLES * 2
        simulator = "verilator" if is_long or size(design) > _LARGEST_IN_ICARUS else "icarus"
        (check,) = replace(simulation(design, simulator), verilog=text).check(
            [(stimulus, codes)], 0
        )
        problems = [check.failure, *lost, None if check.words else "there was no result"]
        outcome = Outcome(check.words, next(filter(None, problems), None))
    except beamdsp.ToolError as error:
        outcome = Outcome(0, str(error))
    print(design.name, family, script, outcome, flush=True)
    return outcome


def random_rows() -> Iterator[list[object]]:
    designs = [small_design(seed) for seed in range(RANDOM_DESIGNS)]
    for family, script in [*((family, "") for family in TITLES), ("xc7", UNFLATTENED)]:
        outcomes = [simulated(design, family, script, 150) for design in designs]
        wrong = sum(outcome.problem is not None for outcome in outcomes)
        words = sum(outcome.words for outcome in outcomes)
        yield [f"`{script or FAMILIES[family].script}`", len(designs), words, wrong]


def _shown(outcome: Outcome) -> str:
    return "**differs**" if outcome.problem else f"{outcome.words} match"


def main() -> None:
    header = ["Script", "Designs", "Words compared", "Designs that differ"]
    publish("validation.md", "random-netlists", header, list(random_rows()))
    designs = sorted(map(beamdsp.load, beamdsp.list_designs()), key=size)
    rows = [[design.name, _shown(simulated(design, "xc7"))] for design in designs]
    publish("validation.md", "shipped-netlists", ["Design", TITLES["xc7"]], rows)
