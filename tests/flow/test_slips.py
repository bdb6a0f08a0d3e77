"""The slips of a newcomer each get a message that names the cause."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import make
from scipy.io import savemat

import beamdsp

DESIGN = """\
name = "mine"
sample_rate = "1 MHz"
[input]
format = "Q1.15"
[[stage]]
kind = "iir"
design = { family = "elliptic", order = 4, cutoff = "20 kHz", ripple = 1, attenuation = 50 }
"""


@pytest.mark.parametrize(
    ("right", "wrong", "hint"),
    [
        ('"1 MHz"', "1 MHz", "put text in quotes"),
        ('"Q1.15"', "Q1.15", "put text in quotes"),
        ('kind = "iir"', 'kind = "iir"\ntunable = True', "in lower case"),
        ("[[stage]]", '[stage]\nkind = "round"\n[stage]', "begin each stage with [[stage]]"),
    ],
)
def test_broken_toml_gets_a_hint(cli, right, wrong, hint):
    Path("mine.toml").write_text(DESIGN.replace(right, wrong))
    result = cli("check", "mine.toml")
    assert result.status == 2
    assert hint in result.err


@pytest.mark.parametrize(("unit", "warns"), [("mhz", True), ("msps", True), ("mHz", False)])
def test_a_small_m_is_doubted_unless_the_unit_is_spelt_right(cli, unit, warns):
    text = DESIGN.replace("1 MHz", f"125 {unit}").replace('"20 kHz"', "0.01")
    Path("mine.toml").write_text(text)
    result = cli("check", "mine.toml")
    assert "at 0.125 Hz" in result.out
    assert ("is read as millihertz" in result.err) == warns


@pytest.mark.parametrize(
    ("stage", "note"),
    [
        ({"kind": "iq_mixer", "period": 5, "harmonic": 1}, "it brings 200 Hz to 0 Hz"),
        ({"kind": "iq_mixer", "period": 5, "harmonic": 4}, "it brings -200 Hz to 0 Hz"),
        ({"kind": "iq_mixer", "frequency": 2250}, "that folds to 250 Hz"),
        ({"kind": "fir", "taps": [8192, 16384, 8192]}, "a gain of 32768 at 0 Hz"),
    ],
)
def test_a_note_shows_how_the_keys_were_read(stage, note):
    assert note in " ".join(make(stage).manifest["stages"][0]["notes"])


def test_the_level_of_a_phase_is_said_to_be_before_the_gain():
    (condition,) = make({"kind": "polar", "gain": 100}, fields=["i", "q"]).manifest["conditions"]
    assert "hypot(i, q), before any gain, is 0.0625 or more" in condition


def test_analyze_points_out_a_start_up_and_can_skip_it(cli):
    Path("mine.toml").write_text(DESIGN)
    np.savetxt("tone.csv", 0.4 * np.cos(0.0321 * np.arange(8000)))
    whole = cli("analyze", "tone.csv", "--design", "mine.toml")
    later = cli("analyze", "tone.csv", "--design", "mine.toml", "--skip", 2000)
    before, after = (float(re.search(r"SINAD (\S+)", r.out)[1]) for r in (whole, later))
    assert before < 40 < 80 < after
    assert f"--skip 2000 gives {after:.1f} dB" in whole.err
    assert not later.err


def test_zeros_and_poles_are_not_to_be_renamed(tmp_path):
    savemat(tmp_path / "zpk.mat", {"z": [-1, -1], "p": [0.5, 0.25], "k": 0.1})
    with pytest.raises(beamdsp.InputError, match="zpk2sos"):
        make({"kind": "iir", "file": str(tmp_path / "zpk.mat")})


def test_a_study_says_what_its_figures_are_of(cli):
    out = cli("widths", "leir_orbit", "--sweep", "polar.phase_bits=12", "-o", "study").out
    assert "worst of amplitude, phase; --field picks one" in out
    assert "The input was the design's leir signal" in out
    Path("mine.toml").write_text(DESIGN)
    assert "notch" not in cli("widths", "mine.toml", "--sweep", "input.bits=12", "-o", "low").out
    assert "8:24:2" in cli("widths", "mine.toml", "--sweep", "iir.state_bits=16-24", "-o", "x").err
