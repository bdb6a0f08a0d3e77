"""A real LHC acquisition, which is not part of the project: see docs/development.md."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT

import beamdsp

DATA = Path(os.environ.get("BEAMDSP_LHC_DATA", ROOT.parent / "shared/data/lhc_doros.h5")).resolve()
MONITORS = ["LHC.BPM.1L1.B1_DOROS", "LHC.BPM.1L1.B2_DOROS", "LHC.BPM.1L2.B1_DOROS"]

pytestmark = pytest.mark.skipif(not DATA.exists(), reason="set BEAMDSP_LHC_DATA to the DOROS file")


def dataset(name):
    with h5py.File(DATA) as file:
        return file[name][()].astype(float)


@pytest.mark.parametrize("plane", ["hor", "ver"])
@pytest.mark.parametrize("monitor", MONITORS)
def test_the_verilog_gives_the_instruments_own_positions(cli, monitor, plane):
    columns = [f"--column={monitor}/{plane}OrbitRawV{n}" for n in (1, 2)]
    assert (
        cli("run", "lhc_position", "--on", "verilator", "-i", DATA, *columns, "-o", "p.npz").status
        == 0
    )
    positions = np.load("p.npz")["position"]
    assert positions.shape == (50_000, 1)
    assert np.abs(positions[:, 0] - dataset(f"{monitor}/{plane}Positions")).max() < 2**-22


@pytest.mark.parametrize("monitor", MONITORS)
def test_the_notch_uncovers_the_second_line(cli, monitor):
    def strongest(x):
        return np.abs(np.fft.rfft((x - x.mean()) * np.hanning(len(x)))).argmax() / len(x)

    name = f"{monitor}/horOscillationData"
    assert (
        cli(
            "run", "lhc_tune", "--on", "verilator", "-i", DATA, "--column", name, "-o", "x.npy"
        ).status
        == 0
    )
    assert strongest(dataset(name)) == pytest.approx(0.27, abs=1e-3)
    assert strongest(np.load("x.npy")[:, 0]) == pytest.approx(0.28, abs=1e-3)


@pytest.mark.parametrize("monitor", MONITORS)
def test_analyze_finds_the_tune_lines(monitor):
    horizontal, vertical = (
        [
            line.frequency
            for line in beamdsp.analyze(dataset(f"{monitor}/{plane}OscillationData")).lines
        ]
        for plane in ("hor", "ver")
    )
    assert [*horizontal[:2], vertical[0]] == pytest.approx([0.27, 0.28, 0.322], abs=1e-4)
