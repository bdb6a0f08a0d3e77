"""Branches, joins and several outputs: on every engine, and with a clear error when wrong."""

import json
import os
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w
from graphs import random_graph
from helpers import assert_lint_clean, assert_matches, examples, table

import beamdsp
from beamdsp.sim.stimulus.stimuli import noise
from beamdsp.study.record import Record

FIRST = 1000 * int(os.environ.get("BEAMDSP_FUZZ", "0"))
KEEP = {"kind": "decimate", "factor": 1}


def graph(*stages, outputs=None, **keys):
    return table(*stages, **keys) | ({"outputs": outputs} if outputs else {})


def buildable(seed, **how):
    """Two lanes do not suit every graph."""
    keys = random_graph(FIRST + seed, **how)
    try:
        return beamdsp.load(keys)
    except beamdsp.InputError as error:
        if "lanes = 1 in [hardware] would work" not in str(error):
            raise
    return beamdsp.load(keys | {"hardware": keys["hardware"] | {"lanes": 1}})


@pytest.mark.parametrize("interleave", [False, True], ids=["graph", "interleaved"])
@pytest.mark.parametrize("seed", range(examples(5)))
def test_random_graphs_match_on_every_engine(seed, interleave, tmp_path, monkeypatch):
    design = buildable(seed, interleave=interleave)
    monkeypatch.setenv("BEAMDSP_CFLAGS", "-O1 -Werror -fsanitize=undefined -fno-sanitize-recover")
    assert_lint_clean(design, tmp_path)
    assert_matches(design, "icarus", samples=40 if interleave else 100)
    rarer = [("verilator",), ("cortex-m",), ("opencl",), *[()] * 5][seed % 8]
    assert_matches(design, ["c", *rarer], samples=300)


@pytest.mark.parametrize("seed", range(examples(40)))
def test_every_output_of_a_random_graph_keeps_the_promise(seed):
    design = buildable(seed)
    chain, random = design.chain, np.random.default_rng(seed)
    assert all(bound is not None and bound < 1 for bound in chain.error_bound_lsb.values())
    codes = noise(chain, 400, random)
    codes[:200] = np.maximum(codes[:200], chain.input.format.max_code // 2)
    record = Record.of(design, codes, None, 0)
    ideal, trusted = record.ideal(chain, record.values)
    again = beamdsp.load(tomllib.loads(design.lock))
    output = beamdsp.run(design, codes)
    for field, word in chain.words.items():
        error = output.values[field] - ideal[field]
        error = (error + 1) % 2 - 1 if word.bounds.circular else error
        assert np.abs(error[trusted[field]]).max(initial=0) <= word.bounds.error + 1e-12
        assert np.array_equal(beamdsp.run(again, codes).codes[field], output.codes[field])


JOIN_OF_UNLIKE_TIMES = graph(
    {"name": "early", "kind": "decimate", "factor": 3},
    {
        "name": "late",
        "from": "input",
        "kind": "mean",
        "window": {"length": 4, "period": 3, "offset": 20},
    },
    {"name": "both", "from": ["late", "early"], **KEEP},
    outputs={"joined": "both", "kept": "early"},
    hardware={"backpressure": True},
)


@pytest.mark.quick
@pytest.mark.parametrize("engine", ["model", "icarus", "c"])
def test_a_join_puts_the_kth_results_together(engine):
    x = 4 * np.random.default_rng(0).integers(-8000, 8000, 300)
    output = beamdsp.run(JOIN_OF_UNLIKE_TIMES, x, engine).codes
    means = [int(x[start : start + 4].mean()) for start in range(20, 297, 3)]
    assert output["joined.x"].tolist() == [*map(list, zip(means, x[::3], strict=False))]
    assert output["kept.x"][:, 0].tolist() == x[::3].tolist()


def test_an_output_that_feeds_a_finer_one_leaves_it_its_promise():
    stages = (
        {"name": "a", "kind": "fir", "taps": [0.3, 0.3]},
        {"name": "b", "kind": "fir", "taps": [5.1]},
    )
    design = beamdsp.load(graph(*stages, outputs={"a": "a", "b": "b"}))
    alone = beamdsp.load(graph(stages[0]))
    assert design.chain.words["a.x"].format == alone.chain.words["x"].format
    x = np.random.default_rng(0).integers(-32768, 32768, 2000)
    output, first = beamdsp.run(design, x).codes, np.convolve(x, [0.3, 0.3])[:2000]
    for field, ideal in (("a.x", first), ("b.x", 5.1 * first)):
        assert (
            np.abs(output[field][:, 0] - ideal).max()
            <= design.manifest["error_bound_lsb"][field]
            < 1
        )


def test_a_field_that_is_not_kept_is_not_built():
    both, one = (
        beamdsp.load(table({"kind": "polar", **keys}, fields=["i", "q"]))
        for keys in ({}, {"fields": ["amplitude"]})
    )
    assert list(one.manifest["error_bound_lsb"]) == ["amplitude"]
    assert "mirrored0" in both.verilog
    assert "mirrored0" not in one.verilog


@pytest.mark.quick
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (graph({"name": "a", "from": "b", **KEEP}, {"name": "b", **KEEP}), "stage 'a'.*circle"),
        (graph({"name": "a", "from": "a", **KEEP}), "stage 'a'.*circle"),
        (
            graph({"name": "first", **KEEP}, {"name": "b", "from": "frist", **KEEP}),
            "stage 'b'.*did you mean 'first'",
        ),
        (graph({"name": "a", "from": 3, **KEEP}), "stage 'a': from is the name"),
        (graph({"name": "a", "form": "input", **KEEP}), "stage 'a'.*did you mean 'from'"),
        (
            graph(
                {"name": "a", **KEEP, "factor": 2}, {"name": "b", "from": ["a", "input"], **KEEP}
            ),
            "stage 'b'.*500 Hz.*1 kHz.*same rate",
        ),
        (
            graph(
                {"name": "a", "kind": "threshold", "above": 0},
                {"name": "b", "from": ["a", "input"], **KEEP},
            ),
            "stage 'b'.*same fields",
        ),
        (
            graph({"name": "a", **KEEP}, {"name": "b", "from": "input", **KEEP}),
            "stage 'a': it feeds no output",
        ),
        (graph({"name": "a", **KEEP}, outputs={"y": "b"}), r"\[outputs\].*'b'"),
        (graph({"name": "a", **KEEP}, outputs={"y": "a", "Y": "a"}), "stage 'a'.*one name in C"),
        (graph({"name": "a", **KEEP}, outputs={"my out": "a"}), "stage 'a'.*identifier"),
        (
            graph({"name": "a", **KEEP}, outputs={"y": "a"}, name="m_axis_y_tdata"),
            "stage 'a'.*port",
        ),
        (graph({"name": "a", **KEEP, "fields": ["y"]}), "stage 'a': unknown field 'y'"),
        (
            graph(
                {"name": "a", "kind": "position", "method": "partial", "output": "Q3.9"},
                {"name": "a_x", "from": "a", **KEEP},
                channels=4,
            ),
            "stage 'a_x'.*stage 'a'.*Verilog and C",
        ),
    ],
)
def test_a_wrong_graph_names_its_stage(keys, words):
    with pytest.raises(beamdsp.InputError, match=words):
        beamdsp.load(keys)


def test_the_commands_call_a_field_by_its_output(cli):
    Path("g.toml").write_text(tomli_w.dumps(JOIN_OF_UNLIKE_TIMES))
    np.savetxt("x.csv", np.random.default_rng(0).integers(-9000, 9000, 300), "%d")
    assert "93 and 100 samples" in cli("run", "g.toml", "-i", "x.csv", "-o", "y.npz").out
    assert sorted(np.load("y.npz")) == ["joined.x", "kept.x"]
    assert cli("run", "g.toml", "-i", "x.csv", "-o", "y.h5").status == 0
    with h5py.File("y.h5") as file:
        assert file["joined.x"].shape == (93, 2)
    refused = cli("run", "g.toml", "-i", "x.csv", "-o", "y.csv")
    assert (refused.status, ".npz" in refused.err) == (2, True)
    assert cli("run", "g.toml", "-i", "x.csv", "-o", "y.csv", "--field", "kept").status == 0
    assert Path("y.csv").read_text().startswith("kept.x\n")
    shown = cli("analyze", "x.csv", "--design", "g.toml", "--field", "kept.x").out
    assert "kept.x after dut: 100 samples at 333.3333 Hz" in shown
    assert "joined" not in shown
    sweep = "--sweep", "late.output_bits=8,12", "--field", "joined.x"
    assert cli("widths", "g.toml", "-o", "w", "--samples", 600, *sweep).status == 0
    coarse, fine = json.loads(Path("w/widths.json").read_text())["points"]
    assert coarse["max_error"] > 8 * fine["max_error"]
    assert cli("report", "g.toml", "-o", "g.html").status == 0
    assert "2 × 333.3333 Hz" in Path("g.html").read_text()


def test_the_manifest_and_the_header_describe_each_output(tmp_path):
    design = beamdsp.load(JOIN_OF_UNLIKE_TIMES)
    manifest = design.manifest
    assert [(s["name"], s["rate"]) for s in manifest["streams"]] == [
        ("joined", 1000 / 3),
        ("kept", 1000 / 3),
    ]
    assert [(w["stream"], w["lsb"]) for w in manifest["output"]] == [
        ("joined", 0),
        ("joined", 16),
        ("kept", 0),
    ]
    assert (
        manifest["streams"][1]["latency"] < manifest["streams"][0]["latency"] == manifest["latency"]
    )
    beamdsp.generate(design, tmp_path, "c")
    assert f"DUT_IDENTITY 0x{manifest['identity']:08x}u" in (tmp_path / "dut.h").read_text()
    swapped = JOIN_OF_UNLIKE_TIMES | {"outputs": {"kept": "both", "joined": "early"}}
    assert beamdsp.load(swapped).manifest["identity"] != manifest["identity"]


def test_c_is_generated_without_building_the_core(tmp_path, monkeypatch):
    monkeypatch.setattr(beamdsp.Design, "core", None)
    beamdsp.generate("orbit_filter", tmp_path, "c")
    assert json.loads((tmp_path / "orbit_filter.json").read_text())["latency"] is None
