"""Size and clock rate of every shipped core, beside the targets and the peer."""

from collections.abc import Callable
from functools import cache

from common import publish, variant, verdict
from netlists import simulated

import beamdsp
from beamdsp.gateware.cost import estimate
from beamdsp.synthesis import CAPACITY, Synthesis

_LARGEST_PLACED = 12_000  # without a target; a larger core takes a quarter of an hour to route
SLOW_CLOCK = "orbit_filter at 100 MHz"
VARIANTS = {
    "biquad without look-ahead": lambda: variant("biquad", {"lookahead": 1}),
    SLOW_CLOCK: lambda: variant("orbit_filter", hardware={"clock": "100 MHz"}),
}
PEER = {
    "fir32": "149 MHz, 962 LUT, 16 DSP",
    "biquad": "75 MHz, 309 LUT, 4 DSP",
    "polar16": "195 MHz, 2164 LUT, 1 DSP",
}
TARGETS: dict[str, tuple[str, Callable[[Synthesis, float], bool]]] = {
    "fir32": ("300 MHz, 1500 LUT, no DSP", lambda r, f: f >= 300 and r.lut <= 1500 and not r.dsp),
    "biquad": ("200 MHz, 3000 LUT, 4 DSP", lambda r, f: f >= 200 and r.lut <= 3000 and r.dsp <= 4),
    "polar16": ("240 MHz, 2164 LUT, 1 DSP", lambda r, f: f >= 240 and r.lut <= 2164 and r.dsp <= 1),
    SLOW_CLOCK: ("100 MHz, 4 DSP", lambda r, f: f >= 100 and r.dsp <= 4),
    "turn_fir128": ("100 MHz, 1 DSP", lambda r, f: f >= 100 and r.dsp <= 1),
    "leir_orbit": ("69 MHz", lambda r, f: f >= 69),
    "hllhc_energy": ("5 GS/s on 32 lanes", lambda r, f: 32 * f >= 5000),
    "sps_alps": ("40 MHz", lambda r, f: f >= 40),
}


@cache
def design(name: str) -> beamdsp.Design:
    return VARIANTS[name]() if name in VARIANTS else beamdsp.load(name)


@cache
def placed(name: str) -> Synthesis:
    guess = estimate(design(name).core())
    if guess.ff > 1.25 * CAPACITY["ff"]:  # synthesis would take long to say the same
        return Synthesis(
            "estimate", guess.lut, guess.ff, guess.dsp, guess.bram, (), exhausted=("ff",)
        )
    seeds = 3 if name in TARGETS or name in VARIANTS else int(guess.cost < _LARGEST_PLACED)
    result = beamdsp.synth(design(name), seeds=seeds)
    print(name, result, flush=True)
    assert not result.lost, f"{name}: {result.lost[0]}"
    return result


def _counts(result: Synthesis) -> str:
    counts = f"{result.lut} / {result.ff} / {result.dsp} / {result.bram}"
    return counts if result.tools else f"{counts} (estimate)"


def _for_7_series(name: str) -> str:
    if simulated(design(name), "xc7").problem:
        return "**wrong netlist**"
    return _counts(beamdsp.synth(design(name), "xc7"))


def _row(name: str) -> list[str]:
    result, (target, meets) = placed(name), TARGETS.get(name, ("", None))
    fmax = f"{result.fmax_mhz:.0f}" if result.fmax_mhz else "not placed"
    fmax = "does not fit" if result.exhausted else fmax
    if meets:
        target += f": {verdict(meets(result, result.fmax_mhz or 0))}"
    bounds = design(name).chain.error_bound_lsb.values()
    bound = "none" if None in bounds else f"{max(bounds):.3f}"
    xc7 = _for_7_series(name) if result.tools else ""
    return [name, bound, fmax, _counts(result), xc7, target, PEER.get(name, "")]


def main() -> None:
    names = dict.fromkeys([*TARGETS, *VARIANTS, *beamdsp.list_designs()])
    header = ["Design", "Bound, LSB", "ECP5 MHz", "ECP5 LUT / FF / DSP / RAM"]
    header += ["7-series LUT / FF / DSP / RAM", "Target", "LiteDSP on ECP5"]
    publish("performance.md", "fpga", header, map(_row, names))
