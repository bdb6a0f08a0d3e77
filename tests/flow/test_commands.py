import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import tomli_w
from helpers import SHIPPED, all_stimuli, examples, shipped, table
from hypothesis import given, settings
from strategies import any_designs, loaded

import beamdsp
from beamdsp.designfile.lock import design_text

FIR = {"kind": "fir", "taps": [0.5, 0.25]}


def test_list_names_every_shipped_design(cli):
    assert [line.split()[0] for line in cli("list").out.splitlines()] == SHIPPED


@pytest.mark.parametrize("start", [[], ["--from", "orbit_filter"]])
@pytest.mark.quick
def test_a_new_design_works_and_is_never_overwritten(cli, start):
    assert cli("new", "mine", *start).status == 0
    text = Path("mine.toml").read_text()
    assert json.loads(cli("check", "mine.toml", "--json").out)["name"] == "mine"
    assert cli("new", "mine").status == 2
    assert Path("mine.toml").read_text() == text


@pytest.mark.parametrize("name", SHIPPED)
def test_check_shows_formats_and_a_bound_below_one(cli, name):
    result = cli("check", name)
    assert result.status == 0
    assert all(word in result.out for word in ("bits)", "error bound 0.", "headroom", "Latency"))
    summary = result.out.partition("\n\n")[0].splitlines()
    assert len(summary) < 24
    assert max(map(len, summary)) <= 100
    assert {"Outputs", "Latency", "Cost", "Warnings"} <= {line.split()[0] for line in summary}


def test_on_a_terminal_check_fits_the_screen_however_much_there_is_to_say(cli, monkeypatch):
    stages = [FIR | {"name": f"f{k}", "from": "input", "output": "Q-2.9"} for k in range(12)]
    keys = table(*stages) | {"outputs": {f"o{k}": f"f{k}" for k in range(12)}}
    Path("d.toml").write_text(tomli_w.dumps(keys | {"description": "long " * 99}))
    terminal = SimpleNamespace(stdout=SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr("beamdsp.commands.check.sys", terminal)
    brief, full = (cli("check", "d.toml", *flags) for flags in ([], ["--details"]))
    assert len(brief.out.splitlines()) <= 24
    assert "and 4 more" in brief.out
    assert brief.err.count("warning:") >= 12
    assert "Stage f11" in full.out
    assert "Stage f11" not in brief.out


def test_the_manifest_places_each_word_on_a_byte(cli):
    Path("d.toml").write_text(
        tomli_w.dumps(table(FIR, format="UQ2.10", channels=2, hardware={"lanes": 2}))
    )
    assert cli("generate", "d.toml", "-o", "out").status == 0
    manifest = json.loads(Path("out/dut.json").read_text())
    assert manifest == json.loads(cli("check", "d.toml", "--json").out)
    assert manifest["input"] == [
        {
            "field": "x",
            "channel": k % 2,
            "lane": k // 2,
            "lsb": 16 * k,
            "width": 12,
            "signed": False,
            "fraction_bits": 10,
        }
        for k in range(4)
    ]


BAD_DESIGNS = [
    (table({"kind": "iir", "b": [1], "a": [1, -2.1, 1.1]}), "unstable"),
    (table({"kind": "iir", "b": [1], "a": [1, -1]}), "pole at radius 1"),
    (table({"kind": "iir", "b": [0.1], "a": [1, 0.94, -0.33]}), "signs of a[1:] flipped"),
    (table({"kind": "notch", "frequency": 50, "radius": 1}), "unstable"),
    (table({"kind": "iir", "b": [1], "a": [0, 1]}), "a[0] is zero"),
    (table({"kind": "iir", "b": [1]}), "b and a go together"),
    (table({"kind": "fir", "tapps": [1]}), "unknown key 'tapps'; did you mean 'taps'?"),
    (table(FIR) | {"samplerate": 1}, "did you mean 'sample_rate'?"),
    (table(FIR, hardware={"clok": 1}), "[hardware]: unknown key 'clok'; did you mean 'clock'?"),
    (table(FIR, stimulus={"signal": "tune", "tun": 0.3}), "did you mean 'tune'?"),
    (table({"kind": "fri"}), "unknown kind 'fri'; did you mean 'fir'?"),
    (table({"taps": [1]}), "kind is missing"),
    (table(FIR, format="Q1,15"), "format: 'Q1,15' is not a format"),
    (table(FIR, format="UQ8.0", coding="offset_binary"), "codes signed values"),
    (table(FIR, name="my-filter"), "not a legal Verilog identifier"),
    (table(FIR, name="2nd"), "not a legal Verilog identifier"),
    (table(FIR, name="module"), "keyword"),
    (table(FIR, rate="fast"), "sample_rate: 'fast' is not a positive frequency"),
    (table(FIR, rate=-1), "not a positive frequency"),
    (table({"kind": "fir", "taps": [1, float("nan")]}), "taps[1] is nan"),
    (table({"kind": "fir", "taps": []}), "at least 1"),
    (table({"kind": "fir", "taps": [0, 0]}), "all taps are zero"),
    (table({"kind": "moving_average", "length": 2.5}), "length is 2.5; it must be a whole number"),
    (table({"kind": "moving_average", "length": 0}), "1 or more"),
    (table({"kind": "leaky_average", "length": 2**22 + 1}), "must be 4194304"),
    (table(FIR | {"rounding": "nearest"}), "'even'"),
    (table(FIR | {"output": "Q1.15", "output_bits": 8}), "not both"),
    (table(FIR | {"name": "a"}, FIR | {"name": "a"}), "two stages are named 'a'"),
    (table({"kind": "position"}), "pairs of channels"),
    (table({"kind": "calibrate", "gain": [1, 2, 3]}, channels=2), "gain has 3 values"),
    (
        table({"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 600}}),
        "below half",
    ),
    (
        table({"kind": "iir", "design": {"family": "elliptic", "order": 2, "cutoff": 60}}),
        "needs ripple",
    ),
    (table(FIR, hardware={"clock": 100, "lanes": 2}), "needs 10 lanes"),
    (
        table({"kind": "mean", "window": {"length": 2, "period": 3.5}}, hardware={"lanes": 4}),
        "lanes = 3 in [hardware]",
    ),
    (table(), "[[stage]]"),
]


@pytest.mark.parametrize(("keys", "cause"), BAD_DESIGNS, ids=[cause for _, cause in BAD_DESIGNS])
@pytest.mark.quick
def test_a_bad_design_gets_one_message_and_no_output(cli, keys, cause):
    Path("bad.toml").write_text(tomli_w.dumps(keys))
    result = cli("generate", "bad.toml", "-o", "out")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith("error: bad.toml: ")
    assert cause in result.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["check", "orbit_filtre"], "did you mean 'orbit_filter'?"),
        (["check", "absent.toml"], "No such file"),
        (["check", "x.csv"], "not valid TOML"),
        (
            ["run", "biquad", "-i", "x.csv", "-o", "y.csv"],
            "line 3, column 'x': 40000 is out of range",
        ),
        (["run", "biquad", "-i", "x.csv", "-o", "x.csv", "--clip"], "also the input"),
        (["run", "biquad", "-i", "x.csv", "-o", "y.doc", "--clip"], "must end in"),
        (["run", "biquad", "-i", "x.csv", "-o", "x.csv/y.csv", "--clip"], "cannot write"),
        (
            ["run", "biquad", "-i", "x.csv", "-o", "y.csv", "--clip", "--on", "vcs"],
            "unknown engine",
        ),
        (["analyze", "."], "Is a directory"),
        (["cosim", "biquad", "--samples", "0"], "from 1 to"),
        (["cosim", "biquad", "--hdl", "nowhere"], "biquad.v"),
        (["cosim", "biquad", "--clip"], "--clip needs --input"),
        (["new", "a b"], "identifier"),
    ],
)
def test_bad_arguments_get_one_message_and_change_nothing(cli, arguments, cause):
    Path("x.csv").write_text("x\n1\n40000\n")
    result = cli(*arguments)
    assert (result.status, result.err.count("error: ")) == (2, 1)
    assert cause in result.err
    assert [path.read_text() for path in Path().iterdir()] == ["x\n1\n40000\n"]


def assert_lock_reproduces(design, folder):
    *_, lock = beamdsp.generate(design, folder)
    locked = beamdsp.load(lock)
    assert [step.block for step in locked.chain.steps] == [
        step.block for step in design.chain.steps
    ]
    assert (locked.verilog, locked.manifest) == (design.verilog, design.manifest)
    assert beamdsp.generate(locked, folder / "again")[-1].read_text() == lock.read_text()


@pytest.mark.parametrize("name", SHIPPED)
def test_lock_files_reproduce_shipped_designs(name, tmp_path):
    assert_lock_reproduces(shipped(name), tmp_path)


@settings(max_examples=examples(6))
@given(keys=any_designs())
def test_lock_files_reproduce_random_designs(keys, tmp_path_factory):
    design = loaded(keys)
    assert_lock_reproduces(design, tmp_path_factory.mktemp("lock"))


def test_a_lock_file_keeps_its_bits_on_other_hardware(tmp_path):
    design = beamdsp.load("orbit_filter")
    keys = beamdsp.load(beamdsp.generate(design, tmp_path)[-1]).table | {"hardware": {"lanes": 2}}
    (tmp_path / "wide.toml").write_text(design_text(keys))
    record = all_stimuli(design)["noise"]
    wide = beamdsp.run(tmp_path / "wide.toml", record, "icarus")
    assert wide.codes["x"].tolist() == beamdsp.run(design, record).codes["x"].tolist()


def test_an_edit_under_a_pin_is_never_ignored(tmp_path):
    lock = beamdsp.generate("orbit_filter", tmp_path)[-1]
    lock.write_text(lock.read_text().replace("frequency = 50", "frequency = 60"))
    with pytest.raises(beamdsp.InputError, match="changed after it was pinned"):
        beamdsp.load(lock)


def test_help_loads_no_heavy_package():
    code = "import sys, beamdsp.cli as c; c.parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "scipy", "amaranth", "pydantic", "rich"} & set(loaded.stdout.split())
