"""What a firmware team meets: clocks, back-pressure, the bundle and the netlist."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from compositions import composed_graph
from helpers import all_stimuli, assert_lint_clean, assert_matches, codes, make, shipped

import beamdsp
from beamdsp.sim.harness.simulators import ICARUS, VVP, Sources, build_icarus, run_test


def with_hardware(name, **hardware):
    keys = beamdsp.load(name).table
    return beamdsp.load(keys | {"hardware": keys.get("hardware", {}) | hardware})


@pytest.mark.parametrize(
    ("name", "hardware"),
    [("biquad", {}), ("short_average", {}), ("orbit_filter", {"clock": "100 MHz"})],
)
def test_no_sample_is_lost_or_repeated_under_random_stalls(name, hardware, tmp_path):
    design = with_hardware(name, backpressure=True, **hardware)
    record = all_stimuli(design, 150 if hardware else 1500)["noise"]
    (tmp_path / "input.json").write_text(json.dumps([(record.ravel() & 0xFFFF).tolist(), 2000]))
    command = build_icarus(Sources({f"{name}.v": design.verilog.encode()}, name, {}))
    run_test(command, name, "axi_stream_bench", tmp_path, {}, print)
    mask = (1 << design.built.output_slots[0].padded_width) - 1
    received = json.loads((tmp_path / "output.json").read_text())
    assert received == [code & mask for code in codes(design, record)]


def test_without_backpressure_there_is_no_queue():
    plain, stalling = beamdsp.load("fir32"), with_hardware("fir32", backpressure=True)
    assert "m_axis_tready" not in plain.verilog
    assert "queue" not in plain.verilog
    assert "m_axis_tready" in stalling.verilog
    assert_matches(stalling)


@pytest.mark.parametrize("clock", ["120 kHz", "500 kHz", "100 MHz"])
@pytest.mark.parametrize("multipliers", ["auto", "dsp", "logic"])
@pytest.mark.parametrize("structure", ["literal", "delta"])
def test_a_clock_changes_no_bit_of_a_structure(clock, multipliers, structure, tmp_path):
    keys = shipped("orbit_filter").table
    keys = keys | {"stage": [stage | {"structure": structure} for stage in keys["stage"]]}
    plain = beamdsp.load(keys)
    design = beamdsp.load(keys | {"hardware": {"clock": clock, "multipliers": multipliers}})
    record = all_stimuli(plain, 300)["noise"]
    assert codes(design, record, on="icarus") == codes(plain, record)
    assert design.manifest["interval"] * design.sample_rate <= design.hardware.clock
    assert_lint_clean(design, tmp_path)


@pytest.mark.parametrize(("lanes", "depth"), [(1, 2), (1, 7), (2, 16), (3, 6)])
@pytest.mark.parametrize("form", ["df1", "df2"])
def test_a_pipelined_loop_keeps_the_promise(lanes, depth, form, tmp_path):
    stage = {"kind": "notch", "frequency": 2e7, "radius": 0.97, "lookahead": depth, "form": form}
    design = make(stage, rate=lanes * 3e8, hardware={"clock": "300 MHz"})
    assert design.chain.error_bound_lsb["x"] < 1
    assert_lint_clean(design, tmp_path)
    assert_matches(design, samples=200)


def test_look_ahead_grows_with_the_clock():
    depths = [
        make({"kind": "leaky_average", "length": 11}, rate=clock, hardware={"clock": clock})
        .chain.stages[0]
        .stage.lookahead
        for clock in (1e7, 3e8)
    ]
    assert depths[0] == 1 < depths[1]


def run_plain_bench(name, folder):
    subprocess.run(
        [ICARUS.path, "-g2005", "-o", "bench", f"{name}_tb.v", f"{name}.v"], cwd=folder, check=True
    )
    return subprocess.run([VVP.path, "bench"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "design",
    [
        lambda: beamdsp.load("hllhc_energy"),
        lambda: beamdsp.load("sps_alps_tunable"),
        lambda: with_hardware("orbit_filter", clock="100 MHz", backpressure=True),
        lambda: make({"kind": "peak", "window": {"length": 5, "trigger": "external"}}, name="_all"),
        lambda: make({"kind": "upsample", "factor": 3}, name="entity"),
        lambda: beamdsp.load(composed_graph(1, interleave=True)),
        lambda: make({"kind": "decimate", "factor": 3}, {"kind": "sqrt"}, hardware={"lanes": 4}),
    ],
)
@pytest.mark.quick
def test_the_bundle_works_in_icarus_and_ghdl(design, tmp_path):
    design = design()
    beamdsp.generate(design, tmp_path)
    done = run_plain_bench(design.name, tmp_path)
    assert (done.returncode, done.stdout[:4]) == (0, "PASS")
    subprocess.run(["ghdl", "-a", f"{design.name}_pkg.vhd"], cwd=tmp_path, check=True)
    package = (tmp_path / f"{design.name}_pkg.vhd").read_text()
    header = design.verilog[design.verilog.index("\nmodule") :].partition(");")[0]
    assert package.count("std_logic") - 1 == header.count(" wire ")


def test_the_plain_bench_fails_a_wrong_core(tmp_path):
    beamdsp.generate("tune_notch", tmp_path)
    other = beamdsp.load("tune_notch").table | {"stage": [{"kind": "fir", "taps": [1, 0.25, 1]}]}
    (tmp_path / "tune_notch.v").write_text(beamdsp.load(other).verilog)
    done = run_plain_bench("tune_notch", tmp_path)
    assert done.returncode
    assert "FAIL" in done.stdout


def test_fusesoc_runs_the_bench(tmp_path, monkeypatch):
    keys = beamdsp.load("fir32").table | {"description": 'a: "b"\n- é #'}
    beamdsp.generate(keys, tmp_path / "cores")
    for variable in ("XDG_CACHE_HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(variable, str(tmp_path))
    command = [Path(sys.executable).with_name("fusesoc"), "--cores-root", "cores", "run"]
    command += ["--target", "sim", "beamdsp:cores:fir32"]
    assert "PASS: 1000 results" in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "-period 3.333 " in (tmp_path / "cores" / "fir32.sdc").read_text()


@pytest.mark.parametrize("name", ["orbit_average", "tune_notch"])
def test_the_netlist_matches(cli, name):
    result = cli("cosim", name, "--netlist", "--on", "icarus", "--samples", 300)
    assert result.status == 0, result.out


def test_the_netlist_shows_what_only_simulation_would_accept(cli):
    hidden = "// synthesis translate_off\n\\g<0>\n// synthesis translate_on"
    verilog = re.sub(r" +in_valid_d1 <= 1'b0;", hidden, beamdsp.load("tune_notch").verilog)
    Path("tune_notch.v").write_text(verilog)
    arguments = "cosim", "tune_notch", "--hdl", ".", "--on", "icarus"
    assert cli(*arguments).status == 0
    assert cli(*arguments, "--netlist").status == 1
