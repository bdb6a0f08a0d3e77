"""Size and clock rate of every shipped core."""

import os
from functools import cache
from typing import NamedTuple

from common import aim, publish, variant
from netlists import simulated

import beamdsp
from beamdsp.fpga.synthesis import Synthesis
from beamdsp.gateware.datapath.device import DEVICES, Resources
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.estimates.paths import longest_paths

SEEDS = int(os.environ.get("BEAMDSP_SEEDS", "3"))
_LARGEST_WITH_SEEDS = 5000  # a larger core takes many minutes to route
_MOST_CLOCK_ERROR = 0.15

SLOW_CLOCK, ON_DSP = "orbit_filter at 100 MHz", "fir32 on DSP blocks"
FOR_XC7 = "hllhc_energy for xc7"
SIRIUS, BUNCHES = "sirius_bpm for ecp5", "bunch_filter for ecp5"
VARIANTS = {
    "biquad without look-ahead": lambda: variant("biquad", {"lookahead": 1}),
    SLOW_CLOCK: lambda: variant("orbit_filter", hardware={"clock": "100 MHz"}),
    FOR_XC7: lambda: variant("hllhc_energy", hardware={"family": "xc7"}),
    SIRIUS: lambda: variant("sirius_bpm", hardware={"family": "ecp5"}),
    BUNCHES: lambda: variant("bunch_filter", hardware={"family": "ecp5"}),
    ON_DSP: lambda: variant("fir32", hardware={"multipliers": "dsp", "family": "xc7"}),
}
PEER = {
    "fir32": "149 MHz, 962 LUT, 16 DSP",
    "biquad": "75 MHz, 309 LUT, 4 DSP",
    "polar16": "195 MHz, 2164 LUT, 1 DSP",
}


class Aim(NamedTuple):
    mhz: float = 0
    luts: int = 0
    """On the ECP5."""
    cost: int = 0
    """On the 7-series."""


AIMS = {
    "fir32": Aim(300, 1150),
    "biquad": Aim(240, 900),
    "polar16": Aim(350, 1500),
    SLOW_CLOCK: Aim(100),
    "turn_fir128": Aim(100),
    "orbit_filter": Aim(cost=1100),
    "leir_orbit": Aim(69, cost=1700),
    "leir_position": Aim(69, cost=2600),
    "sps_alps": Aim(40, cost=8500),
    "hllhc_energy": Aim(156.25, cost=18_000),
    "hllhc_matched": Aim(cost=35_000),
    "sirius_bpm": Aim(cost=4500),
    "pilot_tone_bpm": Aim(cost=9000),
    "lock_in": Aim(cost=2800),
    "cavity_bpm": Aim(cost=4500),
    SIRIUS: Aim(221.644),
    BUNCHES: Aim(250),
}


@cache
def design(name: str) -> beamdsp.Design:
    return VARIANTS[name]() if name in VARIANTS else beamdsp.load(name)


@cache
def placed(name: str) -> Synthesis:
    size, has_clock = estimate(design(name).core()).cost, AIMS.get(name, Aim()).mhz
    seeds = SEEDS if has_clock and size < _LARGEST_WITH_SEEDS else 1
    result = beamdsp.synth(design(name), "ecp5", seeds=seeds)
    assert not result.lost, f"{name}: {result.lost[0]}"
    return result


def _resources(result: Synthesis) -> Resources:
    return Resources(result.lut, result.ff, result.dsp, result.bram)


def _counts(result: Synthesis) -> str:
    return f"{result.lut} / {result.ff} / {result.dsp} / {result.bram}"


def row(name: str) -> list[str]:
    own, ecp5, wanted = design(name), placed(name), AIMS.get(name, Aim())
    xc7, is_wrong = beamdsp.synth(own, "xc7"), simulated(own, "xc7").problem
    cost, mhz = _resources(xc7).cost, ecp5.fmax_mhz or 0
    print(name, ecp5, xc7, flush=True)
    if any(wanted):
        is_small = ecp5.lut <= (wanted.luts or ecp5.lut) and cost <= (wanted.cost or cost)
        aim(f"{name}, {wanted}", mhz >= wanted.mhz and is_small)
    predicted = 1e3 / max(longest_paths(own.built, DEVICES["ecp5"]).values())
    if mhz:
        aim(f"{name}, the estimated clock", abs(predicted / mhz - 1) <= _MOST_CLOCK_ERROR)
    real = beamdsp.synth(own, seeds=0)
    bounds = own.chain.error_bound_lsb.values()
    return [
        name,
        "none" if None in bounds else f"{max(bounds):.3f}",
        "does not fit" if ecp5.exhausted else f"{mhz:.0f}",
        f"{predicted:.0f}",
        _counts(ecp5),
        *(["**wrong netlist**", ""] if is_wrong else [_counts(xc7), f"{cost:.0f}"]),
        f"{estimate(own.core()).cost / _resources(real).cost - 1:+.0%}",
        PEER.get(name, ""),
    ]


def main() -> None:
    names = dict.fromkeys([*AIMS, *VARIANTS, *beamdsp.list_designs()])
    header = ["Design", "Bound, LSB", "ECP5 MHz", "Estimated MHz", "ECP5 LUT / FF / DSP / RAM"]
    header += ["7-series LUT / FF / DSP / RAM", "Its cost", "Estimated cost", "LiteDSP on ECP5"]
    publish("performance.md", "fpga", header, map(row, names))
