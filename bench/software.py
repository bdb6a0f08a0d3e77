"""The C ports beside CMSIS-DSP, on one core."""

from collections.abc import Iterator, Sequence

import numpy as np
from common import aim, best_in_turns, compared, noise_for, port_ticks, publish, variant
from libraries import SAMPLES, Job, cmsis_biquads, cmsis_firs, memcpys, port

import beamdsp
from beamdsp.models.fixed.integers import Array

CMSIS = "CMSIS-DSP q15"
ENERGY_RATE = 2000
# CMSIS-DSP rounds down and has shorter coefficients. Further off, it would be another filter.
_PEER_LSB = 8


def _rates(ours: Job, peers: Sequence[Job], words: int) -> tuple[float, float]:
    """Our million words a second, and the fastest peer's."""
    mine, *theirs = (words / seconds / 1e6 for seconds in best_in_turns([ours, *peers]))
    return mine, max(theirs)


def _quiet_noise(design: beamdsp.Design) -> Array:
    """At a quarter of full scale, where neither side saturates."""
    return noise_for(design, SAMPLES) >> 2


def _filter_row(
    title: str, design: beamdsp.Design, codes: Array, peers: Sequence[Job], least: float
) -> list[str]:
    ours, wanted = port(design, codes), beamdsp.run(design, codes).codes["x"]
    assert np.array_equal(ours(), wanted), f"{title}: the port differs from the model"
    for peer in peers:
        assert np.abs(peer() - wanted).max() <= _PEER_LSB, f"{title}: the peer is another filter"
    mine, theirs = _rates(ours, peers, codes.size)
    return compared(title, mine, CMSIS, theirs, least)


def _host_rows() -> Iterator[list[str]]:
    fir = beamdsp.load("fir32")
    codes = _quiet_noise(fir)
    yield _filter_row("`fir32`", fir, codes, cmsis_firs(fir.table["stage"][0]["taps"], codes), 10)

    for title, keys in (("`biquad`", {}), ("`biquad` without look-ahead", {"lookahead": 1})):
        for suffix, channels, least in (("", 1, 1), (", 8 channels", 8, 3)):
            biquad = variant("biquad", keys, input={"channels": channels})
            codes, stage = _quiet_noise(biquad), biquad.table["stage"][0]
            peers = cmsis_biquads(stage["b"], stage["a"], codes)
            yield _filter_row(title + suffix, biquad, codes, peers, least)

    energy, title = beamdsp.load("hllhc_energy"), "`hllhc_energy`, the whole chain"
    codes = noise_for(energy, SAMPLES)
    mine, copying = _rates(port(energy, codes), memcpys(codes.astype(np.int16)), codes.size)
    yield compared(title, mine, "`memcpy`", copying, 0.5)
    aim(f"or else at {ENERGY_RATE} Mword/s", mine >= ENERGY_RATE)


def _cortex_m_row() -> list[str]:
    fir = beamdsp.load("fir32")
    codes = noise_for(fir, 4096)
    plain, extended = (
        port_ticks(fir, codes, "cortex-m", target) / len(codes) for target in ("c", "cortex-m")
    )
    aim("the DSP extension is 1.5 times as fast", plain >= 1.5 * extended)
    return ["`fir32`", f"{plain:.0f}", f"{extended:.0f}", f"{plain / extended:.2f}"]


def main() -> None:
    header = ["C port", "Mword/s", "Peer", "Its Mword/s", "Ratio"]
    publish("performance.md", "software", header, list(_host_rows()))
    header = ["Instructions a sample", "`c`", "`cortex-m`", "Ratio"]
    publish("performance.md", "cortex-m", header, [_cortex_m_row()])
