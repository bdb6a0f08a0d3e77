"""Resolution, the bound at a level, and measured targets. The expected figures are closed forms."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from helpers import formula, make, table

import beamdsp
from beamdsp.study import measured
from beamdsp.study.level_bound import proved_words
from beamdsp.study.record import Record

NOISE = 2e-4
BEAM = {"signal": "orbit", "electrodes": True, "offset": 0.3, "swing": 0.02, "turns": 777}
BEAM |= {"ripple": 0, "noise": 2 * NOISE}  # that of an unsigned input is a part of half its range
PAIR = {"format": "UQ0.12", "channels": 2, "stimulus": BEAM}
RATIO = {"kind": "position", "output": "Q2.11"}
GAIN = {"name": "e", "kind": "fir", "taps": [0.9137]}
QUOTIENT = formula("y = (e[0] - e[1]) / (e[0] + e[1])", name="position", output="Q2.11")
DIVIDERS = {
    "min_level": RATIO,
    "gate": RATIO | {"gate": 0.06},
    "assume": QUOTIENT | {"assume": "e[0] + e[1] >= 0.06"},
}


def write(*stages, **keys):
    Path("d.toml").write_text(tomli_w.dumps(table(*stages, **keys)))


def rms(x):
    return math.sqrt(np.mean(np.square(x)))


def electrodes(level, position, random, samples=4000):
    """The codes of two electrodes with noise, and the position without it."""
    true = position + 0.02 * np.sin(np.arange(samples) / 100)
    values = level * (1 + np.outer(true, [1, -1])) + random.normal(0, NOISE, (samples, 2))
    return np.round(values * 4096).astype(int), true


def test_the_resolution_of_difference_over_sum_and_its_shares(cli):
    # An error of q/√12 takes many different ratios, so the beam swings widely.
    write(RATIO | {"min_level": 0.3}, **PAIR | {"stimulus": BEAM | {"swing": 0.4}})
    done = cli("widths", "d.toml", "--sweep", "stimulus.level=0.1:0.4:x2", "-o", "out")
    study = json.loads(Path("out/widths.json").read_text())
    rows = list(csv.DictReader(Path("out/widths.csv").read_text().splitlines()))
    for level, point, row in zip((0.1, 0.2, 0.4), study["points"], rows, strict=True):
        slope = math.sqrt((1 + 0.3**2 + 0.4**2 / 2) / 2) / level
        parts = {"noise": slope * NOISE, "adc": slope * 2**-12 / math.sqrt(12)}
        parts["arithmetic"] = 2**-11 / math.sqrt(12)
        total = math.hypot(*parts.values())
        assert point["resolution"] == pytest.approx(total, rel=0.03)
        for cause, size in parts.items():
            assert point[f"{cause}_rms"] == pytest.approx(size, rel=0.03)
            assert point[f"{cause}_share"] == pytest.approx((size / total) ** 2, abs=0.01)
        assert float(row["resolution"]) == point["resolution"]
        assert f"{point['resolution']:.3g}" in done.out
    weakest, *_ = study["points"]
    assert weakest["error_bound"] is weakest["level_bound"] is weakest["rms_error"] is None
    assert "No bound applies at 0.1." in done.out
    assert study["curves"][0]["levels"] == [0.1, 0.2, 0.4]
    page = Path("out/widths.html").read_text()
    assert "Resolution against level" in page
    assert "no bound applies" in page


@pytest.mark.parametrize("limit", DIVIDERS)
def test_the_bound_at_a_level_is_tighter_and_holds_for_any_input_there(limit):
    design = make(GAIN | {"output": "UQ0.10"}, DIVIDERS[limit], **PAIR)
    field, random = next(iter(design.chain.words)), np.random.default_rng(0)
    levels = [0.1, 0.4]
    points = beamdsp.sweep(design, {"stimulus.level": levels}, samples=500).points
    assert points[1]["level_bound"] < points[0]["level_bound"] / 2 < points[0]["error_bound"] / 4
    for level, point in zip(levels, points, strict=True):
        total = random.integers(2 * level * 4096, 2.1 * level * 4096, 50_000)
        a = (total * random.random(len(total))).astype(int)
        built = beamdsp.run(design, np.column_stack([a, total - a])).values[field][:, 0]
        worst = np.abs(built - (2 * a - total) / total).max()
        assert point["level_bound"] / 2 < worst <= point["level_bound"]


def test_a_level_behind_another_ratio_is_not_overstated():
    """A raised limit narrows the range of which the next stage's min_level is a part."""
    design = make({"kind": "divide", "output": "UQ5.8"}, RATIO, format="UQ0.12", channels=4)
    codes = np.random.default_rng(0).integers(1900, 2100, (20_000, 4))
    codes[:, :2] += 200
    arrivals = Record.of(design, codes, None, 0).trace(design.chain).arrivals
    bound = proved_words(design.chain, arrivals)["position"].bounds.error
    a, b = (codes[:, :2] / codes[:, 2:]).T
    error = beamdsp.run(design, codes).values["position"][:, 0] - (a - b) / (a + b)
    assert np.abs(error).max() <= bound < design.chain.words["position"].bounds.error


def test_a_shut_gate_gives_no_resolution():
    study = beamdsp.sweep(make(RATIO, **PAIR), {"position.gate": [0.5, 1.5]}, samples=500)
    assert [point["resolution"] is None for point in study.points] == [False, True]


@pytest.mark.parametrize(
    ("stage", "flags", "cause"),
    [
        (RATIO, "--sweep position.output_bits=8,9", "|A + B| is"),
        (RATIO, "--minimize --max-error 0.01", "at stage 'position'"),
        (DIVIDERS["assume"], "--sweep position.state_bits=12", "e[0] + e[1] >= 0.06"),
        (
            {"kind": "mean", "window": {"length": 600, "period": 600}},
            "--sweep e.rounding=even",
            "500 samples give no result",
        ),
    ],
)
def test_a_study_without_a_result_is_an_error(cli, stage, flags, cause):
    write(GAIN, stage, **PAIR | {"stimulus": BEAM | {"level": 0.01}})
    done = cli("widths", "d.toml", *flags.split(), "--samples", 500, "-o", "out")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not [*Path("out").glob("*")]


def test_a_field_without_a_condition_does_not_hide_that_the_position_is_left_out():
    design = make({"kind": "position", "method": "four_button"}, channels=4)
    with pytest.raises(beamdsp.InputError, match="every result of x, y is left out"):
        beamdsp.sweep(design, {"stimulus.amplitude": [0.001]}, samples=200)


def test_a_constant_position_has_no_enob():
    points = beamdsp.sweep(make(RATIO, **PAIR), {"stimulus.swing": [0, 0.5]}, samples=3000).points
    assert points[0]["enob"] is points[0]["sqnr_db"] is None
    assert points[1]["enob"] == pytest.approx(11, abs=0.3)  # a sine of 2^11 steps from end to end


def test_a_data_sheet_plots_resolution_if_there_is_a_ratio_and_counts_zeros_left_out(tmp_path):
    beamdsp.report(make(RATIO, **PAIR), tmp_path / "ratio.html")
    beamdsp.report(make({"kind": "moving_average", "length": 300}), tmp_path / "mean.html")
    ratio, mean = ((tmp_path / f"{name}.html").read_text() for name in ("ratio", "mean"))
    assert "Resolution against level" in ratio
    assert "Resolution against level" not in mean
    assert "Left out: 299 zeros" in mean


def test_the_cheapest_core_for_a_loss_keeps_it_on_other_beams(cli):
    write(GAIN, RATIO | {"output": "Q2.16"}, **PAIR)
    ranges = "--levels", "0.05:0.5", "--positions", "-0.5:0.5", "--samples", 2000
    done = cli("widths", "d.toml", "--minimize", "--max-loss", "5%", *ranges, "-o", ".")
    assert "Checked on 16 signals that the search did not see" in done.out
    given, found = json.loads(Path("widths.json").read_text())["points"]
    assert found["cost"] < given["cost"]
    assert found["max_error"] <= found["error_bound"]
    assert given["loss"] < found["loss"] <= 0.05
    core, random = beamdsp.load("dut.lock.toml"), np.random.default_rng(1)
    assert not any(sized.overflow_risks for sized in core.chain.stages)
    for level, position in ((0.05, 0.45), (0.2, -0.1), (0.5, -0.45)):
        codes, true = electrodes(level, position, random)
        exact = (codes[:, 0] - codes[:, 1]) / codes.sum(axis=1)
        built = beamdsp.run(core, codes).values["position"][:, 0]
        assert rms(built - true) <= 1.05 * rms(exact - true)


def test_a_core_that_fails_on_unseen_signals_is_not_handed_out(monkeypatch, tmp_path):
    """The file's first half is so quiet that any coefficient would do."""
    design = make(GAIN | {"output": "Q1.15"}, hardware={"multipliers": "logic"})
    random = np.random.default_rng(0)
    codes = np.concatenate([random.integers(-8, 8, 500), random.integers(-30000, 30000, 500)])
    found = beamdsp.minimize(design, max_rms=2e-5, codes=codes)
    error = beamdsp.run(found.design, codes).values["x"][:, 0] - 0.9137 * codes / 2**15
    assert found.met
    assert found.target["check"]["rounds"] == 2
    assert rms(error[500:]) <= 2e-5
    monkeypatch.setattr(measured, "_AIMS", (0.8,))
    assert not beamdsp.minimize(design, tmp_path, max_rms=2e-5, codes=codes).met
    assert not (tmp_path / "dut.lock.toml").exists()


def test_an_output_too_slow_for_the_record_keeps_its_target_on_a_long_one():
    fast = {"name": "fast", "kind": "cic", "factor": 2, "order": 1}
    slow = {"name": "slow", "kind": "cic", "factor": 500, "order": 1, "output": "Q2.15"}
    keys = table(GAIN, fast, slow) | {"outputs": {"fast": "fast", "slow": "slow"}}
    found = beamdsp.minimize(keys, max_rms=1e-4, samples=1000)
    assert found.target["check"]["without_averaging"] == ["slow.x"]
    codes = np.repeat(np.random.default_rng(0).integers(-15000, 15000, 60), 1000)
    means = np.convolve(codes / 2**15, np.ones(1000) / 1000)[: len(codes) : 1000]
    assert rms(beamdsp.run(found.design, codes).values["slow.x"][:, 0] - 0.9137 * means) <= 1e-4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--minimize --max-loss 5", "such as 5% or 0.05"),
        ("--minimize --max-loss 0%", "a share above 0"),
        ("--minimize --max-loss 5% --levels 0.5:0.1", "LOW:HIGH"),
        ("--minimize --max-loss 5% --levels 0.001:0.002", "higher --levels"),
        ("--minimize --max-loss 5% --positions -2:2", "offset is -2"),
        ("--minimize --max-error 1 --levels 0.1:0.5", "go with --max-loss"),
        ("--minimize --max-loss 5% --input x.csv", "with --input, give --max-rms"),
        ("--sweep stimulus.level=0.1 --input x.csv", "takes the place of [stimulus]"),
        ("--sweep stimulus.level=0.1 --max-loss 5%", "go with --minimize"),
    ],
)
def test_bad_targets_are_refused(cli, flags, cause):
    write(RATIO, **PAIR)
    Path("x.csv").write_text("2000,1000\n" * 50)
    done = cli("widths", "d.toml", *flags.split(), "--samples", 200, "-o", "out")
    assert done.status == 2
    assert cause in done.err
