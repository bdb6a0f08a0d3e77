import csv
import json
import os
import re
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import all_stimuli, assert_matches, examples, make
from hypothesis import assume, given, settings
from strategies import any_designs, loaded

import beamdsp
from beamdsp.models.chain.linear import filters
from beamdsp.models.fixed.formats import Format
from beamdsp.study import workers

WIRE = {"kind": "fir", "taps": [1]}
TONE = {"signal": "tone", "amplitude": 0.998}


def column(result, key):
    return [entry.get(key) for entry in result.points]


def test_the_orbit_notch_wanders_with_its_coefficient_width(cli):
    done = cli("widths", "orbit_filter", "--sweep", "notch.coefficient_bits=10:22:2", "-o", "out")
    assert done.status == 0
    assert re.search(r"10 +unstable", done.out)
    points = json.loads(Path("out/widths.json").read_text())["points"]
    assert [p["settings"] for p in points] == [
        {"notch.coefficient_bits": n} for n in range(10, 23, 2)
    ]
    assert points[0]["max_error"] is None
    at = {p["settings"]["notch.coefficient_bits"] - 2: p.get("notch_hz") for p in points}
    assert [at[bits] for bits in (10, 12, 14, 16, 20)] == pytest.approx(
        [56.2, 48.7, 50.66, 50.17, 49.99], abs=0.03
    )
    assert points[-1]["notch_depth_db"] > 50 > 10 > points[1]["notch_depth_db"]
    rows = list(csv.DictReader(Path("out/widths.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["unstable"] + ["ok"] * 6
    assert float(rows[3]["error_bound"]) == points[3]["error_bound"]
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "widths.csv",
        "widths.html",
        "widths.json",
    ]


@pytest.mark.parametrize("key", ["input.bits", "fir.output"])
def test_a_quantiser_gives_six_decibels_a_bit(key):
    bits = range(8, 17, 2)
    values = bits if key == "input.bits" else [f"Q1.{n - 1}" for n in bits]
    result = beamdsp.sweep(make(WIRE, format="Q1.23", stimulus=TONE), {key: values})
    assert column(result, "sqnr_db") == pytest.approx([6.02 * n + 1.76 for n in bits], abs=0.3)
    assert column(result, "enob") == pytest.approx(list(bits), abs=0.05)
    assert column(result, "error_bound") == [2.0**-n for n in bits]


def test_floor_has_a_bias_of_half_an_lsb_and_even_has_none():
    design = make(WIRE | {"output": "Q2.8"}, stimulus=TONE)
    result = beamdsp.sweep(design, {"fir.rounding": ["floor", "even"]})
    assert np.array(column(result, "mean_error")) * 256 == pytest.approx([-0.5, 0], abs=0.02)


@pytest.mark.quick
def test_saturations_are_counted_on_a_capture():
    codes = [100, 20000, -20000, 16383, 16384]
    result = beamdsp.sweep(make(WIRE), {"fir.output": ["Q0.15", "Q1.15"]}, codes=codes)
    assert column(result, "saturations") == [3, 0]


def test_dead_bands_and_limit_cycles_are_seen():
    slow = make({"kind": "leaky_average", "length": 16, "output": "Q2.15"})
    result = beamdsp.sweep(slow, {"leaky_average.state_bits": [12, 30]})
    # y stands still once y/16 is less than half a step of 2^-10.
    assert column(result, "dead_band")[0] in (8 / 2**10, 7 / 2**10)
    assert column(result, "dead_band")[1] == 0
    ringing = make({"kind": "iir", "b": [0.1], "a": [1, 0, 0.95], "output": "Q3.15"})
    result = beamdsp.sweep(ringing, {"iir.state_bits": [12, 30]})
    assert column(result, "limit_cycle")[0] > 0 == column(result, "limit_cycle")[1]
    assert column(result, "pole_radius") == pytest.approx([0.95**0.5] * 2, abs=1e-3)


def test_the_errors_that_no_width_lowers_are_reported():
    result = beamdsp.sweep("hllhc_energy", {"position.output_bits": [20]}, samples=40_000)
    errors = result.other_errors["position"]
    assert errors["noise"] > 10 * result.points[0]["rms_error"]
    assert errors["noise"] > 10 * errors["algorithm"]


@settings(max_examples=examples(15))
@given(any_designs())
def test_no_measured_error_exceeds_its_bound(keys):
    # With the input's rounding, the two models may trigger on other samples. No bound covers that.
    assume(not any("threshold" in stage.get("window", ()) for stage in keys["stage"]))
    design = loaded(keys | {"hardware": {}})
    name = design.chain.stages[0].stage.name
    sweep = {f"{name}.output_bits": [5, 14], "input.bits": [9]}
    points = beamdsp.sweep(design, sweep, codes=all_stimuli(design, 400)["worst_case"]).points
    fields = [field for entry in points for field in entry.get("fields", {}).values()]
    fields = [field for field in fields if None not in (field["error_bound"], field["max_error"])]
    assume(fields)
    for field in fields:
        # A study measures in doubles.
        resolution = 2.0 ** (Format.parse(field["format"]).integer_bits - 50)
        assert field["max_error"] <= field["error_bound"] + resolution


def test_a_sweep_resumes_where_it_was_interrupted(tmp_path, monkeypatch):
    def stop(label, done, total):
        if done == 3:
            raise KeyboardInterrupt

    sweep = {"fir.output_bits": range(6, 14)}
    with pytest.raises(KeyboardInterrupt):
        beamdsp.sweep("tune_notch", sweep, tmp_path, progress=stop)
    with (tmp_path / workers.JOURNAL).open("a") as journal:
        journal.write('\n["cut')
    assert beamdsp.sweep("tune_notch", sweep, tmp_path / "other", seed=1).resumed == 0
    resumed = beamdsp.sweep("tune_notch", sweep, tmp_path)
    assert resumed.resumed == 3
    assert resumed.points == beamdsp.sweep("tune_notch", sweep).points
    assert not (tmp_path / workers.JOURNAL).exists()


def test_a_sweep_does_not_resume_what_another_release_began(tmp_path, monkeypatch):
    def stop(label, done, total):
        raise KeyboardInterrupt

    with monkeypatch.context() as older:
        older.setattr(workers, "source_digest", lambda package: "older")
        with pytest.raises(KeyboardInterrupt):
            beamdsp.sweep("tune_notch", {"fir.output_bits": [8, 9]}, tmp_path, progress=stop)
    assert beamdsp.sweep("tune_notch", {"fir.output_bits": [8, 9]}, tmp_path).resumed == 0


def cluster_of(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def test_a_dask_sweep_outlives_a_late_worker_and_a_dead_one():
    sweep = {"notch.state_bits": [20, 22, 24], "notch.form": ["df1", "df2"]}
    with cluster_of(0) as cluster, Client(cluster) as client:

        def kill_the_worker(label, done, total):
            if label == "sweeping" and done == 1:
                os.kill(*client.run(os.getpid).values(), signal.SIGKILL)  # another replaces it

        threading.Timer(2, cluster.scale, [1]).start()
        address = cluster.scheduler_address
        result = beamdsp.sweep("orbit_filter", sweep, scheduler=address, progress=kill_the_worker)
    assert result.points == beamdsp.sweep("orbit_filter", sweep).points


def test_a_dask_cluster_without_workers_is_not_waited_for_forever(monkeypatch):
    monkeypatch.setenv("BEAMDSP_TIMEOUT", "0.3")
    with cluster_of(0) as cluster, pytest.raises(beamdsp.ToolError, match=r"2 point.*no worker"):
        beamdsp.sweep(
            "tune_notch", {"fir.output_bits": [8, 9]}, scheduler=cluster.scheduler_address
        )


def test_minimize_writes_a_cheaper_lock_file_that_meets_its_target(cli):
    assert cli("widths", "orbit_filter", "--minimize", "--max-error", "2e-5", "-o", ".").status == 0
    given, found = json.loads(Path("widths.json").read_text())["points"]
    assert found["max_error"] <= found["error_bound"] <= 2e-5
    assert found["cost"] < 0.85 * given["cost"]
    locked = beamdsp.load("orbit_filter.lock.toml")
    assert locked.chain.error_bound_lsb["x"] * 2**-19 == found["error_bound"]
    assert_matches(locked)


def test_a_measured_target_is_cheaper_than_the_same_proved_one():
    design = make({"kind": "leaky_average", "length": 100})
    proved, measured = (beamdsp.minimize(design, **{key: 1e-4}) for key in ("max_error", "max_rms"))
    assert measured.points[1]["rms_error"] <= 1e-4 < measured.points[1]["error_bound"]
    assert measured.points[1]["cost"] < proved.points[1]["cost"]


def test_a_target_out_of_reach_gives_the_best_there_is(cli):
    done = cli("widths", "orbit_filter", "--minimize", "--max-error", "1e-7", "-o", ".")
    assert done.status == 1
    assert float(re.search(r"best is a bound of (\S+),", done.err)[1]) == pytest.approx(
        2**-20, rel=0.01
    )
    assert not Path("orbit_filter.lock.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--sweep noch.state_bits=8:9", "did you mean 'notch'"),
        ("--sweep notch.statebits=8:9", "did you mean 'state_bits'"),
        ("--sweep notch.state_bits=9:8", "FIRST:LAST"),
        ("--sweep notch.state_bits", "STAGE.KEY=8:24:2"),
        ("--sweep notch.rounding=up", "use 'even'"),
        ("--sweep notch.state_bits=1:4", "2 or more"),
        ("--sweep input.bits=2:500 notch.state_bits=2:500", "1 to 10000"),
        ("--sweep input.bits=8 --synth virtex", "unknown family"),
        ("--minimize", "--max-error"),
        ("--minimize --max-error nan", "positive number"),
        ("", "either --sweep"),
    ],
)
def test_bad_studies_are_refused(cli, arguments, cause):
    done = cli("widths", "orbit_filter", *arguments.split(), "-o", "out")
    assert done.status == 2
    assert cause in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["orbit_filter", "leir_orbit", "sps_alps_tunable", "lhc_position"])
def test_a_data_sheet_is_one_file_with_its_sections(cli, name):
    assert cli("report", name, "-o", "sheet.html").status == 0
    page = Path("sheet.html").read_text()
    assert not re.search(r"https?:|src=|<link", page)
    assert all(title in page for title in ("Chain", "Error budget", "s_axis_tdata", "LUT", "<svg"))
    assert ("Group delay" in page) == (name != "lhc_position")
    assert ("committed_at" in page) == (name == "sps_alps_tunable")


def test_a_response_reaches_the_passband_of_a_filter_behind_a_decimation():
    narrow = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 0.02}}
    (filter,) = filters(make({"kind": "cic", "factor": 625, "order": 2}, narrow).chain.stages)
    assert abs(filter.response(filter.frequencies, built=True)[0]) == pytest.approx(1, abs=1e-3)


def test_text_stays_text_in_pages_and_tables(tmp_path):
    text = '=1+1 <script>alert(1)</script> $\\bad{ */\n"'
    keys = beamdsp.load("tune_notch").table | {"description": text, "unit": text}
    beamdsp.report(keys, tmp_path / "sheet.html")
    beamdsp.sweep(keys, {"fir.output_bits": [8]}, tmp_path)
    for name in ("sheet.html", "widths.html"):
        page = (tmp_path / name).read_text()
        assert "<script>alert" not in page
        assert "&lt;script&gt;alert" in page
    assert "=1+1" not in (tmp_path / "widths.csv").read_text()
