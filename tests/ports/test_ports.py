import re
import subprocess

import numpy as np
import pytest
from helpers import SHIPPED, all_stimuli, assert_matches, codes, examples, make
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import any_designs, loaded, tunable_designs

import beamdsp
from beamdsp.ports.c.function import Function
from beamdsp.ports.runners.native import ARM_GCC, c_compiler
from beamdsp.sim.harness.simulators import cpp_compiler

STRICT = "-O1 -pedantic -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
# Their default stimuli have millions of words, which the plain C still gets.
SHORT_RUNS = {"bunch_filter": 40, "loss_monitor": 2000, "pilot_tone_bpm": 5000, "sirius_bpm": 5000}
designs = st.one_of(any_designs(), any_designs(), tunable_designs())


@pytest.mark.parametrize("engine", ["c", "cortex-m", "opencl"])
@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_designs_match(name, engine):
    assert_matches(name, on=engine, samples=None if engine == "c" else SHORT_RUNS.get(name))


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_designs_are_clean_under_warnings_and_sanitizers(name, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CFLAGS", STRICT)
    assert_matches(name, on="c", samples=SHORT_RUNS.get(name))


@settings(max_examples=examples(25))
@given(designs)
def test_random_designs_match_in_clean_c(keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BEAMDSP_CFLAGS", f"{STRICT} -march=native")
        assert_matches(loaded(keys), on="c", samples=400)


@settings(max_examples=examples(6))
@given(designs)
def test_random_designs_match_on_cortex_m(keys):
    assert_matches(loaded(keys), on="cortex-m", samples=300)


@settings(max_examples=examples(6))
@given(designs)
def test_random_designs_match_in_opencl(keys):
    assert_matches(loaded(keys), on="opencl", samples=300)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("count", "size"), [(4, 0.2), (9, 0.2), (33, 0.9)])
@pytest.mark.parametrize("flags", ["-march=native", "", "-U__SSE2__", None])
def test_the_paths_for_16_bits_agree(flags, count, size, channels, monkeypatch):
    taps = np.random.default_rng(count).uniform(-size, size, count)
    stages = [{"kind": "fir", "taps": taps, "coefficient_bits": 12 + count // 8, "output_bits": 16}]
    stages += [{"kind": "energy", "window": {"length": 37, "period": 20}}]
    monkeypatch.setenv("BEAMDSP_CFLAGS", f"-O2 -Werror {flags}")
    assert_matches(make(*stages, channels=channels), on="cortex-m" if flags is None else "c")


@pytest.mark.parametrize("engine", ["c", "cortex-m", "opencl"])
def test_words_of_more_than_128_bits_stay_exact(engine):
    stages = [
        {"kind": "cic", "factor": 3, "order": 2},
        {"kind": "notch", "frequency": 50, "radius": 0.9},
        {"kind": "iq_mixer", "period": 5, "harmonic": 1},
        {"kind": "polar"},
        {"kind": "position"},
        {"kind": "energy", "window": {"length": 3, "period": 2}},
        {"kind": "sqrt"},
    ]
    assert_matches(make(*stages, format="Q1.79", channels=2), on=engine, samples=60)


@pytest.mark.parametrize("name", ["fir32", "orbit_filter", "sps_alps_tunable"])
@pytest.mark.quick
def test_the_m7_runs_the_same_port(name, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CORTEX_M", "cortex-m7")
    assert_matches(name, on="cortex-m")


@pytest.mark.parametrize(
    ("name", "instructions"), [("fir32", ["smlad", "ssat"]), ("biquad", ["smlal"])]
)
def test_the_dsp_extension_is_used(name, instructions, tmp_path):
    beamdsp.generate(name, tmp_path, "cortex-m")
    command = [ARM_GCC.path, "-mcpu=cortex-m4", "-mthumb", "-O2", "-S", "-o", "-", f"{name}.c"]
    assembly = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert all(re.search(rf"\b{instruction}\b", assembly) for instruction in instructions)


def test_two_ports_link_into_a_cpp_program(tmp_path):
    for name in ("tune_notch", "orbit_filter"):
        beamdsp.generate(name, tmp_path, "c")
        assert not re.search(r"\b(float|double|malloc)\b", (tmp_path / f"{name}.c").read_text())
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "orbit_filter.h"
        #include "tune_notch.h"
        static tune_notch_state state;
        int main() {
            const tune_notch_input in[4] = {400, 0, 0, 0};
            tune_notch_output out[TUNE_NOTCH_MAX_RESULTS(4)];
            tune_notch_init(&state);
            const size_t count = tune_notch_process(&state, in, 4, out);
            for (size_t k = 0; k < count; k++) std::printf("%d ", out[k]);
        }""")
    subprocess.run([c_compiler().path, "-c", "tune_notch.c"], cwd=tmp_path, check=True)
    sources = ["main.cpp", "tune_notch.o", "-x", "c++", "orbit_filter.c"]
    subprocess.run([cpp_compiler().path, "-Wall", "-Werror", *sources], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"], text=True) == "400 -100 400 0 "


def test_opencl_takes_many_records_at_once():
    design = beamdsp.load("leir_orbit")
    records = [all_stimuli(design, 700, seed)["noise"] for seed in range(33)]
    outputs = beamdsp.run_many(design, records, on="opencl")
    for record, output in zip(records, outputs, strict=True):
        assert output.codes["phase"][:, 0].tolist() == codes(design, record, "phase")


@pytest.mark.parametrize("engine", ["c", "cortex-m", "opencl"])
def test_an_empty_record_gives_no_results(engine):
    assert codes("tune_notch", np.zeros(0, int), on=engine) == []


@pytest.mark.parametrize("engine", ["c", "cortex-m", "opencl"])
@pytest.mark.quick
def test_a_wrong_port_is_caught(cli, engine, monkeypatch):
    right = Function.text
    monkeypatch.setattr(Function, "text", lambda *a: right(*a).replace("i - 2", "i - 1"))
    result = cli("cosim", "tune_notch", "--on", engine)
    assert result.status == 1
    assert re.search(r"impulse: sample 1, channel 0, field x: expected", result.out)


@pytest.mark.parametrize(("engine", "package"), [("c", "gcc"), ("cortex-m", "qemu-system-arm")])
def test_a_missing_tool_says_how_to_get_it(cli, engine, package, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = cli("cosim", "tune_notch", "--on", engine)
    assert result.status == 3
    assert f"apt-get install {package}" in result.out


@pytest.mark.parametrize("text", ["a */ b /* c", "x\n#error", "??/", "é \\", "*\\\n/ int int"])
def test_a_description_stays_a_comment(text, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CFLAGS", "-Werror")
    assert_matches(beamdsp.load("tune_notch").table | {"description": text}, on="c", samples=9)


@pytest.mark.parametrize("name", ["state", "main", "stdint", "port", "wide", "run"])
def test_names_that_c_uses_are_safe(name):
    stage = {"kind": "notch", "frequency": 5, "radius": 0.99, "name": "input"}
    design = make(stage, name=name, fields=["int", "n", "s"])
    assert_matches(design, on="c", samples=20)
