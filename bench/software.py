"""The C ports beside CMSIS-DSP and SciPy, on one core."""

import cmsisdsp
import numpy as np
from common import best_seconds, compared, noise_for, port_ticks, publish, variant, verdict
from scipy import signal

import beamdsp

SAMPLES = 1 << 18


def _rate(design: beamdsp.Design) -> float:
    codes = noise_for(design, SAMPLES // design.chain.columns)
    return codes.size / min(port_ticks(design, codes) for _ in range(3)) * 1e3


def main() -> None:
    fir = beamdsp.load("fir32")
    x, taps = (
        noise_for(fir, SAMPLES).ravel().astype(np.int16),
        np.array(fir.table["stage"][0]["taps"]),
    )
    cmsis_fir, cmsis_biquad = (
        cmsisdsp.arm_fir_instance_q15(),
        cmsisdsp.arm_biquad_casd_df1_inst_q15(),
    )
    cmsisdsp.arm_fir_init_q15(
        cmsis_fir, 32, (taps * 2**15).astype(np.int16), np.zeros(32 + SAMPLES, np.int16)
    )
    section = np.round(np.array([0.1, 0, 0.19, 0.1, 0.94, -0.33]) * 2**14).astype(np.int16)
    cmsisdsp.arm_biquad_cascade_df1_init_q15(cmsis_biquad, 1, section, np.zeros(4, np.int16), 1)
    reals, copy = x.astype(float), x.copy()
    peers = {
        "fir": lambda: cmsisdsp.arm_fir_q15(cmsis_fir, x),
        "lfilter": lambda: signal.lfilter(taps, 1, reals),
        "biquad": lambda: cmsisdsp.arm_biquad_cascade_df1_q15(cmsis_biquad, x),
        "memcpy": lambda: np.copyto(copy, x),
    }
    peer = {name: SAMPLES / best_seconds(job, 75) / 1e6 for name, job in peers.items()}
    ours, energy = _rate(fir), _rate(beamdsp.load("hllhc_energy"))
    rows = [
        compared("`fir32`", ours, "CMSIS-DSP q15", peer["fir"], 10),
        compared("`fir32`", ours, "`lfilter`", peer["lfilter"], 10),
    ]
    for title, keys in (("`biquad`", {}), ("`biquad` without look-ahead", {"lookahead": 1})):
        for channels, least in ((1, 1), (8, 3)):
            rate = _rate(variant("biquad", keys, input={"channels": channels}))
            rows.append(
                compared(
                    title + ", 8 channels" * (channels > 1),
                    rate,
                    "CMSIS-DSP q15",
                    peer["biquad"],
                    least,
                )
            )
    rows.append(
        compared("`hllhc_energy`, the whole chain", energy, "`memcpy`", peer["memcpy"], 0.5)
    )
    rows[-1][-1] = f"2000 MS/s: {verdict(energy >= 2000)}"
    publish(
        "performance.md",
        "software",
        ["C port", "MS/s", "Peer", "Its MS/s", "Ratio", "Target"],
        rows,
    )

    codes = noise_for(fir, 4096)
    plain, extended = (
        port_ticks(fir, codes, "cortex-m", t) / len(codes) for t in ("c", "cortex-m")
    )
    row = [
        "`fir32`",
        f"{plain:.0f}",
        f"{extended:.0f}",
        f"{plain / extended:.2f}",
        f"1.5: {verdict(plain >= 1.5 * extended)}",
    ]
    publish(
        "performance.md",
        "cortex-m",
        ["Instructions a sample", "`c`", "`cortex-m`", "Ratio", "Target"],
        [row],
    )
