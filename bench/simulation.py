"""How fast the Python models are beside their peers, and how much memory a long run takes."""

import subprocess
import sys
from pathlib import Path

import apytypes
import numpy as np
from common import aim, best_seconds, compared, in_new_process, noise_for, publish, variant
from scipy import signal

import beamdsp

SAMPLES = 1 << 20


def model_rate(design: beamdsp.Design, *, ideal: bool = False) -> float:
    """Million input words a second."""
    codes = noise_for(design, SAMPLES // design.chain.columns).astype(np.int16)
    start = design.chain.ideal if ideal else design.chain.model
    return codes.size / best_seconds(lambda: start()(codes), 9 if ideal else 25) / 1e6


def _apytypes_rate(design: beamdsp.Design) -> float:
    def fixed(values: object) -> apytypes.APyFixedArray:
        return apytypes.APyFixedArray.from_float(values, int_bits=1, frac_bits=15)

    x, taps = (
        fixed(noise_for(design, SAMPLES).ravel() / 2**15),
        fixed(design.table["stage"][0]["taps"]),
    )
    how = apytypes.QuantizationMode.TIES_EVEN, apytypes.OverflowMode.SAT
    return SAMPLES / best_seconds(lambda: apytypes.convolve(x, taps).cast(1, 15, *how)) / 1e6


def main() -> None:
    fir, x = beamdsp.load("fir32"), np.random.default_rng(0).normal(size=SAMPLES)
    sosfilt = (
        SAMPLES / best_seconds(lambda: signal.sosfilt([[0.1, 0.19, 0.1, 1, -0.94, 0.33]], x)) / 1e6
    )
    rows = [
        compared("`fir32` model", model_rate(fir), "APyTypes", _apytypes_rate(fir), 2),
        compared("`biquad` model", model_rate(beamdsp.load("biquad")), "`sosfilt`", sosfilt, 1),
        compared(
            "The same without look-ahead",
            model_rate(variant("biquad", {"lookahead": 1})),
            "`sosfilt`",
            sosfilt,
            1,
        ),
    ]
    for name in ("sps_alps", "hllhc_energy", "hllhc_matched", "leir_orbit"):
        ours, ideal = (model_rate(beamdsp.load(name), ideal=ideal) for ideal in (False, True))
        rows.append(compared(f"`{name}` model", ours, "its ideal model", ideal, 0.5))
    header = ["Work", "Mword/s", "Peer", "Its Mword/s", "Ratio"]
    publish("performance.md", "simulation", header, rows)

    rows = []
    for engine in ("model", "verilator"):
        record = "np.random.default_rng(0).integers(-32768, 32768, 10**7)"
        _, peak = in_new_process(f"beamdsp.run('fir32', {record}, '{engine}')")
        aim(f"a long run on {engine} takes under 1 GB", peak < 1000)
        rows.append([f"Ten million samples of `fir32` on `{engine}`", f"{peak:.0f} MB"])
    command = [Path(sys.executable).with_name("beamdsp"), "--help"]
    seconds = best_seconds(lambda: subprocess.check_output(command))
    aim("the help takes under 0.5 s", seconds < 0.5)
    rows.append(["`beamdsp --help`", f"{seconds:.2f} s"])
    publish("performance.md", "footprint", ["Work", "Measured"], rows)
