"""What a formula computes, what it proves, and what it says when it cannot."""

import json
import pickle
import tomllib
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import tomli_w
from helpers import assert_within_bounds, codes, codes_of, formula, make, marked, shipped, table

import beamdsp
from beamdsp.models.chain.registers import Job, RegisterMap, RunningModel
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.formula.syntax import (
    MAX_BRACKETS,
    MAX_CHARACTERS,
    MAX_DEPTH,
    MAX_POWER,
    RECIPES,
)

IQ = {"fields": ["i", "q"]}
POLAR = {"kind": "polar", "name": "p"}
INEXACT = {"kind": "calibrate", "name": "s", "gain": 0.83}


def word_of(design):
    return next(iter(design.chain.words.values()))


@pytest.mark.quick
def test_an_exact_formula_gives_exact_results():
    design = make(formula("y = 3 * input[0] - 5 * input[1] + 0.25"), format="Q1.7", channels=2)
    assert design.chain.error_bound_lsb == {"y": 0}
    assert codes(design, [[127, -128], [-3, 4]]) == [3 * 127 + 5 * 128 + 32, -9 - 20 + 32]


@pytest.mark.parametrize(
    ("equations", "keys"),
    [
        ("y = input[[3, 0]] * input[1:3] - input[-1]", {}),
        ("y = sum(wrap(input[0]) * ([2, 2] * wrap(input[0])))", {}),
        ("y = input.real * (input * 1j).imag + 10 ** -0.5", {}),
        ("y = sqrt(input + 0.3j) * log(2 + input * 1j)", {}),
        ("y = sqrt(mean(input ** 2)) + sqrt(input[0] ** 2 + input[1] ** 2)", {}),
        ("y = 1 * (input > 0) + (input < 0.5) + sum(input >= 0.25)", {}),
        ("y = max(-2 * input) - min(w * input)", {"parameters": {"w": [1, -2, 0, 0.3]}}),
        ("y = input * exp(1j * pi * w) / (2 + 1j * w)", {"parameters": {"w": [1, -2, 0, 0.3]}}),
        (
            "y = interp(input, [-1, 0, 0.5], w)",
            {"parameters": {"w": {"value": [1, 0, 2], "range": [0, 2]}}},
        ),
        ("y = input / sum(w)", {"parameters": {"w": {"value": [1, 1, 2], "range": [1, 2]}}}),
        ("y = exp(-40 * abs(input))", {}),
        ("input = input * 2\ny = input + 1", {}),
    ],
)
def test_it_gives_what_numpy_makes_of_the_text(equations, keys):
    design = make(formula(equations, **keys), format="Q1.11", channels=4)
    assert max(design.chain.error_bound_lsb.values()) < 1
    assert assert_within_bounds(design, 60)


def test_equal_and_chained_comparisons_are_exact_on_exact_input():
    text = "a = input == 0.25\nb = input != 0.25\nc = -0.1 < 3 * input <= 0.75"
    design = make(formula(text, fields=["a", "b", "c"], output="Q3.5"), format="Q1.7")
    x = np.arange(-128, 128)
    got = beamdsp.run(design, x).codes
    wanted = {"a": x == 32, "b": x != 32, "c": (x >= -4) & (x <= 32)}
    assert all((got[name][:, 0] == wanted[name]).all() for name in wanted)
    assert {word.format.name for word in design.chain.words.values()} == {"UQ1.0"}
    assert (design.chain.margins, design.chain.conditions) == ({"formula": 0}, [])


def test_words_of_a_hundred_bits_are_within_one_lsb():
    text = "y = sin(3 * input) * exp(input) + log(2 + input) / sqrt(3 + input) + arctan2(input, 2)"
    design, mp = make(formula(text), format="Q1.99"), mpmath.mp.clone()
    mp.prec, given = 300, [k * (2**99 // 20) + k * k for k in range(-19, 20)]
    for code, result in zip(given, codes(design, np.array(given, object)), strict=True):
        x = mp.ldexp(code, -99)
        true = mp.sin(3 * x) * mp.exp(x) + mp.log(2 + x) / mp.sqrt(3 + x) + mp.atan2(x, 2)
        assert abs(mp.ldexp(true, 99) - result) <= design.chain.error_bound_lsb["y"] < 1


@pytest.mark.parametrize(
    ("equation", "assume", "low", "high"),
    [
        ("input[0] / (input[0] + input[1])", "input[0] + input[1] >= 0.01", 0, 1),
        ("(input[0] + input[3] - input[1] - input[2]) / sum(input)", "sum(input) > 0.01", -1, 1),
        ("input / sum(input)", "mean(input) >= 0.001", 0, 1),
        ("sum([-1, 0, 1, 3] * input) / sum(input)", "sum(input) >= 0.01", -1, 3),
        ("(input[0] - input[1]) / maximum(sum(input), 0.01)", (), -1, 1),
        ("input / maximum(0.01, mean(input))", (), 0, 4),
        ("input / (0.001 + 2 * sum(input))", (), 0, 0.5),
        ("input[0] / maximum(hypot(input[0], input[1]), 0.01)", (), 0, 1),
        ("(input ** 2)[0] / sum(input ** 2)", "sum(input ** 2) >= 0.01", 0, 1),
        ("max(input / sum(input)) + 0.001 * input[0]", "sum(input) >= 0.01", 0, 1),
        ("input * (1 - input)", "input >= 0", 0, 0.25),
        ("8 * input ** 4 - 8 * input ** 2 + 1", "input >= 0", -1, 1),
        ("input[0] / input[1]", "min(input) >= 0.125", 0.125, 8),
        ("1 / (input[0] + input[1] + input[2] + input[3])", "sum(input) >= 0.5", 0.25, 2),
        (
            "real((input[0] + 1j * input[1]) / (input[2] + 1j * input[3]))",
            "hypot(input[2], input[3]) >= 0.1",
            0,
            200**0.5,
        ),
    ],
)
def test_a_range_is_tight(equation, assume, low, high):
    bounds = word_of(
        make(formula(f"y = {equation}", assume=assume), format="UQ0.16", channels=4)
    ).bounds
    assert (float(bounds.low), float(bounds.high)) == pytest.approx(
        (low, high), abs=0.01 * (high - low)
    )


def test_a_quotient_needs_about_the_bits_before_it_that_position_does():
    def bits(stage):
        design = make(INEXACT, stage | {"output": "Q2.14"}, format="UQ0.16", channels=2)
        return design.chain.stages[0].result.words[0].fraction_bits

    text = "y = (s[0] - s[1]) / (s[0] + s[1])"
    assert (
        bits(formula(text, assume="s[0] + s[1] >= 0.05"))
        <= bits({"kind": "position", "gate": 0.05}) + 2
    )


def test_the_widths_before_it_follow_its_slope():
    gentle, steep = (make(INEXACT, formula(f"y = sin({k} * s)", output="Q2.14")) for k in (1, 256))
    bits = [design.chain.stages[0].result.words[0].fraction_bits for design in (gentle, steep)]
    assert 7 <= bits[1] - bits[0] <= 9


def test_common_terms_are_built_once():
    text = "a = input[0] * input[1] + 1\nb = 3 * input[1] * input[0] * input[0] ** 2\n"
    text += "c = input[0] ** 4"
    graph = make(formula(text, fields=["a", "b", "c"]), channels=2).chain.steps[0].block.graph
    assert [graph.terms[place].op for place in graph.built].count("product") == 4


def test_a_sum_of_channels_that_are_also_picked_uses_those_very_terms():
    text = "e = gain * input\ns = sum(e)\nx = (e[0] - e[2]) / s"
    gain = {"value": [1, 1, 1, 1], "range": [0.9, 1.1]}
    stage = formula(text, parameters={"gain": gain}, assume=["s > 0.05"])
    design = make(stage, format="UQ0.14", channels=4)
    graph = design.chain.steps[0].block.graph
    assert (
        sum(t.length for t in map(graph.terms.__getitem__, graph.built) if t.op == "product") == 4
    )
    assert word_of(design).format.name == "Q2.14"
    assert assert_within_bounds(design)


def test_a_stated_margin_is_met_with_fewer_bits():
    text = "low = 100 * s[1] / maximum(s[0], 0.02) < 95"
    fine, coarse = (
        make(INEXACT, formula(text, **keys), channels=2) for keys in ({}, {"margin": 0.1})
    )
    assert fine.chain.margins["formula"] < 2**-15
    assert 0.025 < coarse.chain.margins["formula"] < 0.1
    bits = [design.chain.stages[0].result.words[0].fraction_bits for design in (fine, coarse)]
    assert bits[0] - bits[1] >= 10  # 0.1 is 2**11.7 LSB
    assert assert_within_bounds(coarse)


def test_run_counts_the_results_that_break_an_assumption(cli):
    keys = table(formula("y = log(input)", assume="input >= 0.1"))
    Path("a.toml").write_text(tomli_w.dumps(keys))
    for values, said in (("0.5 0.05 0.2 -0.5", "2 of the 4 results of y"), ("0.5 0.2", "")):
        Path("a.csv").write_text("\n".join(values.split()))
        shown = cli("run", "a.toml", "--input", "a.csv", "-o", "y.csv").err
        assert said in shown
        assert ("the first is number 1" in shown) == bool(said)


def test_a_difference_of_phases_is_right_across_the_cut():
    stages = POLAR, formula("d = wrap(p.phase[0] - p.phase[1])")
    design = make(*stages, channels=2, **IQ)
    angles = np.pi * np.array([[0.99, -0.99], [-0.99, 0.99], [1, 0], [0.5, -0.6]])
    vectors = 0.9 * np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(4, 4)
    found = beamdsp.run(design, codes_of(vectors, design)).values["d"][:, 0]
    assert (found - [-0.02, 0.02, 1, -0.9] + 1) % 2 - 1 == pytest.approx(0, abs=1e-4)
    assert word_of(design).format.name == "Q1.15"
    assert design.chain.error_bound_lsb["d"] < 1


@pytest.mark.parametrize(
    "text", ["p.phase[0] - p.phase[1]", "p.phase + 0.1", "wrap(p.phase / 2)", "p.phase > 0"]
)
def test_a_phase_that_jumps_has_no_bound(text):
    design = make(POLAR, formula(f"y = {text}"), channels=2, **IQ)
    assert design.chain.error_bound_lsb == {"y": None}
    assert "use wrap()" in design.chain.warnings[0]


@pytest.mark.parametrize(
    ("text", "assume"),
    [
        ("p.phase ** 2", ()),
        ("abs(p.phase) > 0.5", ()),
        ("p.phase ** 3", ["abs(p.phase) <= 0.9"]),
        ("180 * p.phase", ()),
    ],
)
def test_a_phase_that_does_not_jump_has_one(text, assume):
    assert assert_within_bounds(make(POLAR, formula(f"y = {text}", assume=assume), **IQ))


def test_the_size_of_a_phase_falls_again_beyond_the_cut():
    stages = [
        formula("w = wrap(input + 0.3)", name="a", output="Q1.5"),
        formula("w = wrap(a + 1 / 128)", name="p", output="Q1.15"),
        formula("y = abs(p) + sin(pi * p) / pi", assume="p >= 0.9", output="Q2.14"),
    ]
    design = make(*stages)
    assert abs(codes(design, [22681])[0] - 2**14) <= design.chain.error_bound_lsb["y"] + 0.01


@pytest.mark.parametrize("keys", [{"state_bits": 16}, {"rounding": "floor"}, {}])
def test_a_quotient_that_saturates_says_so(keys):
    stage = formula("y = input[0] / input[1]", assume="input[1] >= 0.01", output="UQ1.15", **keys)
    design = make(stage, format="UQ0.16", channels=2)
    assert codes(design, [[60000, 6000]]) == [65535]
    assert "UQ1.15 (16 bits) saturates" in design.chain.warnings[0]


def test_an_input_that_only_an_assumption_reads_passes_its_conditions_on():
    first = formula("b = input[1]", name="a", assume="input[1] >= 0.5")
    second = formula("y = 1 / input[0]", "input", "a", name="c", assume="input[0] >= a")
    assert make(first, second, channels=2).chain.conditions == [
        "input[1] >= 0.5 at stage 'a'",
        "input[0] >= a at stage 'c'",
    ]


def test_the_cut_of_a_complex_root_is_a_condition():
    design = make(formula("z = input * exp(0.5j)", name="a"), formula("y = sqrt(a)"), **IQ)
    assert "the imaginary part under each complex sqrt" in design.chain.conditions[0]


def test_a_number_that_is_rounded_to_one_bit_is_no_flag():
    design = make(formula("b = abs(input)", name="a", output="UQ1.0"), formula("y = a * a"))
    assert word_of(design).bounds.error >= Fraction(36, 100)


def test_a_flag_stays_one_bit_through_later_stages():
    stages = [
        {"kind": "position", "gate": 0.1, "name": "raw"},
        formula("x = 2 * raw.position\nvalid = raw.valid", fields=["x", "valid"], output_bits=12),
        {"kind": "decimate", "factor": 2, "output": "Q9.3"},
        {"kind": "delay", "samples": 1},
        {"kind": "split", "count": 2},
    ]
    assert make(*stages, channels=2).chain.words["valid"].format.name == "UQ1.0"


def test_each_field_has_its_own_output():
    keys = {
        "output": {"z": "Q2.9", "a": "UQ1.4"},
        "output_bits": {"b": 7},
        "fields": ["z", "a", "b"],
    }
    design = make(formula("z = input * 1j\na = abs(input.i)\nb = input.q / 3", **keys), **IQ)
    formats = {field: word.format.name for field, word in design.chain.words.items()}
    assert formats == {"i": "Q2.9", "q": "Q2.9", "a": "UQ1.4", "b": "Q0.7"}


def test_a_complex_result_can_go_to_polar():
    assert assert_within_bounds(
        make(formula("z = input[0] / 3 + 1j * input[1]"), POLAR, channels=2)
    )


def test_a_held_input_is_its_latest_result_and_zero_before_the_first():
    slow = {"kind": "peak", "name": "slow", "window": marked(length=2, offset=1)}
    design = make(slow, formula("y = input - slow", "slow", "input", hold=["slow"]), format="Q8.0")
    record = np.column_stack([[5, 7, 9, 1, 2, 3, 4, 8], [1, 0, 0, 0, 1, 0, 0, 0]])
    assert codes(design, record) == [5, 7, 0, -8, -7, -6, 0, 4]
    assert codes(pickle.loads(pickle.dumps(design)), record) == codes(design, record)


GAIN = formula(
    "y = gain * input + c", name="f", parameters={"gain": {"value": 1, "range": [-2, 3]}, "c": 0.5}
)


def test_a_register_is_proved_for_its_whole_range_and_held_to_it():
    design = make(GAIN, format="Q1.7")
    tuning = beamdsp.retune(design, {"f": {"parameters": {"gain": -1.5}}})
    assert tuning.error_bound_lsb == design.chain.error_bound_lsb
    (address, _), commit = tuning.writes
    jobs = [Job(1, tuning.writes), Job(2, [(address, 0x7FFFFFFF), commit])]
    results, _ = RunningModel(RegisterMap(design.chain)).play(np.array([[100]] * 3), jobs)
    assert results["y"][:, 0].tolist() == [164, -86, 364]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"parameters": {"gain": 4}}, "4 is outside its range, which is -2 to 3"),
        ({"parameters": {"c": 1}}, "c is built in"),
        ({"parameters": {"gian": 1}}, "did you mean 'gain'"),
        ({"parameters": {"gain": [1, 2]}}, "has 1 value, and was given 2"),
        ({"parameters": 1}, "by name"),
        ({"equations": "y = input"}, "equations is built in"),
    ],
)
def test_retune_refuses(change, said):
    with pytest.raises(beamdsp.InputError, match=said):
        beamdsp.retune(make(GAIN), {"f": change})


def test_a_register_takes_two_words_only_where_one_is_too_coarse():
    narrow, wide = (make(GAIN, format=format) for format in ("Q1.15", "Q1.39"))
    assert [RegisterMap(d.chain).registers[0].setting.format.width for d in (narrow, wide)] == [
        32,
        64,
    ]
    assert wide.chain.error_bound_lsb["y"] < 1


def test_the_passes_give_what_the_block_defines():
    design = make(formula("y = input / (3 + mean(input)) - input[0] * max(input ** 2)"), channels=3)
    (step, *_), rows = design.chain.steps, [[5, -20000, 300], [32767, 1, -32768]]
    wanted = np.array([*step.block.loop(rows, step.source, RegisterValues())])
    scale = 2.0 ** (15 - step.result.words[0].fraction_bits)
    assert (beamdsp.run(design, rows).codes["y"] == np.rint(wanted * scale)).all()


def test_a_lock_keeps_the_bits_and_notices_a_new_input():
    design = make(INEXACT, formula("y = log(1.5 + s) / (2 + cos(s))"), format="Q1.9")
    lock, x = tomllib.loads(design.lock), np.arange(-512, 512)
    assert codes(beamdsp.load(lock), x) == codes(design, x)
    with pytest.raises(beamdsp.InputError, match="was pinned for"):
        beamdsp.load(lock | {"input": lock["input"] | {"channels": 2}})


def test_widths_sweeps_it_and_leaves_out_what_is_not_assumed(tmp_path):
    stage = formula("y = 0.1 / s", name="f", assume="abs(s) >= 0.1", output={"y": "Q2.14"})
    study = beamdsp.sweep(make(INEXACT, stage), {"f.state_bits": [8, 20]}, tmp_path, samples=2000)
    coarse, fine = study.points
    assert fine["max_error"] <= fine["error_bound"] < coarse["max_error"] <= coarse["error_bound"]


def test_check_shows_each_equation_and_the_shares_add_up(cli):
    design = shipped("cavity_bpm")
    stage = json.loads(json.dumps(design.manifest))["stages"][-1]
    rows = {row["name"]: row for row in stage["equations"]}
    assert rows["x"]["range"][1] == pytest.approx(1.5 * 2**0.5 / 0.02)
    assert rows["charge"]["format"] == "UQ2.14"
    for field, causes in stage["error_budget_lsb"].items():
        own = sum(row["error_share_lsb"][field] for row in rows.values())
        assert own == pytest.approx(sum(causes.values()))
    assert "from 0.04 to 2.8284; UQ2.14 (16 bits); adds" in cli("check", "cavity_bpm").out


def test_a_slip_gets_its_line_a_caret_and_the_nearest_name():
    with pytest.raises(beamdsp.InputError) as caught:
        make(formula("gain = 2  # µ\n  y = gian * input"))
    assert str(caught.value).splitlines() == [
        "stage 'formula': equations, line 2: unknown name 'gian'; did you mean 'gain'?",
        "    y = gian * input",
        "        ^^^^",
    ]


@pytest.mark.parametrize(
    ("stage", "said"),
    [
        (formula("y = 1 / input"), r"divisor cannot be proved away from zero.*assume.*maximum"),
        (formula("y = log(input)"), "logarithm"),
        (formula("y = angle(input + 1j * input[0])"), "vector of this angle"),
        (formula("y = exp(1000 * input)"), "may be larger than"),
        (formula("y = input", assume="input > 2"), "no input meets"),
        (formula("y = input", parameters={"c": [1, -1]}, assume="c > 0"), "its constants do not"),
        (formula("y = input", assume="input + 1"), "is no flag"),
        (formula("y = sqr(input)"), "did you mean 'sqrt'"),
        (formula("y = input.z"), "unknown field of input"),
        (formula("y = z\nz = input"), "only those above it"),
        (formula("y = input\ny = 2"), "has an equation already"),
        (formula("sum = input"), "'sum' is a function"),
        (formula("y = input", parameters={"pi": 3}), "'pi' is a word of formulas"),
        (formula("y = input[2]"), "no channel 2"),
        (formula("y = input * [1, 2, 3]"), "2 and of 3 channels"),
        (formula("y = input ^ 2"), r"write \*\*"),
        (formula("y = max(input, 0)"), "maximum"),
        (formula("y = (input > 0) + (input > 1)"), "does not add flags"),
        (formula("y = 1j * input > 0"), "is complex"),
        (formula("y = interp(input, [1, 0], [0, 1])"), "must rise"),
        (formula("y = input", output={"z": "Q1.3"}), "unknown field in output"),
        (formula("y = input", fields=["z"]), "unknown equation in fields"),
        (formula("y = input", hold=["input"]), "hold names every input"),
        (formula("y = input", tunable=True), "a register needs a range"),
        (formula("y = open(1).read()"), "write read"),
        (formula("import os"), "name = expression"),
        (formula("y = " + "(" * (MAX_BRACKETS + 1) + "1" + ")" * (MAX_BRACKETS + 1)), "brackets"),
        (formula("y = " + "-" * MAX_DEPTH + "input"), "operations follow"),
        (formula("y = " + "-" * 9000 + "input"), "operations follow"),
        (formula("y = input" + " " * MAX_CHARACTERS), "characters"),
        (formula(f"y = input ** {MAX_POWER + 1}"), "a power is a whole number"),
        (formula("y = 9 ** 9 ** 9 ** 9"), "larger than"),
        (
            formula("\n".join(["a0 = input", *(f"a{k + 1} = sin(a{k})" for k in range(600))])),
            "1000 operations",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_built_is_refused_with_its_cause(stage, said):
    with pytest.raises(beamdsp.InputError, match=said):
        make(stage, channels=2)


def test_inputs_of_two_rates_need_hold():
    stages = (
        {"kind": "decimate", "name": "slow", "factor": 2},
        formula("y = input - slow", "input", "slow"),
    )
    with pytest.raises(beamdsp.InputError, match="unless `hold` names one"):
        beamdsp.load(table(*stages))


def test_what_no_result_uses_is_a_warning():
    design = make(formula("x = input\ny = input", parameters={"k": 1}))
    assert design.chain.warnings == [f"stage 'formula': no result uses {name}" for name in "xk"]


@pytest.mark.parametrize(
    "assume",
    [["sum(a[:2]) >= 0.05", "mean(a[2:]) >= 0.05"], ["input[::2] + input[1::2] >= 0.05"]],
)
def test_an_assumption_need_not_be_spelled_as_the_divisor_is(assume):
    text = "a = input * gain\ny = (a[0] - a[1]) / (a[0] + a[1]) * a[2] / (a[2] + a[3])"
    gain = {"value": [1.02, 0.98, 1, 1], "range": [0.9, 1.1]}
    design = make(
        formula(text, assume=assume, parameters={"gain": gain}), format="UQ0.10", channels=4
    )
    assert assert_within_bounds(design)
    assert design.chain.error_bound_lsb["y"] < 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("y = 1 / (input + 1)", r'"abs\(input \+ 1\) >= 0.01"'),
        ("y = arctan2(input, 2 * input)", r"abs\(hypot\(input, 2 \* input\)\)"),
        ("y = median(input)", "does not have NumPy's median"),
        ("y = ln(input)", r"write log\(x\)"),
        ("y = 0,5 * input", "a decimal has a point"),
        ("y = 10 ** input", r"exp\(b \* log\(a\)\)"),
        ("y = [input, -input]", "for a vector of signals"),
    ],
)
def test_the_advice_fits_the_equation(text, said):
    with pytest.raises(beamdsp.InputError, match=said):
        make(formula(text))


@pytest.mark.parametrize("name", sorted(RECIPES.keys() & dir(np)))
def test_the_recipe_for_a_missing_function_gives_what_numpy_s_does(name):
    given = np.array([[0.5, -0.25, 0.125, 0], [0.75, 0.5, 0.25, 0.5]])
    names = "x = clip(input, -0.9, 0.9)\nflag = x > 0\na = x\nb = x\ny = x + 2\n"
    names = names.replace("-0.9", "0.1" if name == "log2" else "-0.9")
    design = make(formula(f"{names}z = {RECIPES[name]}"), channels=4)
    found = beamdsp.run(design, codes_of(given, design)).values["z"]
    for x, row in zip(np.clip(given, 0.1 if name == "log2" else -1, 1), found, strict=True):
        arguments = {"any": [x > 0], "all": [x > 0], "dot": [x, x], "atan2": [x + 2, x]}
        assert row == pytest.approx(1.0 * getattr(np, name)(*arguments.get(name, [x])), abs=2**-15)


@pytest.mark.parametrize(
    ("first", "said"),
    [
        ({"kind": "delay", "samples": 1}, r'write from = \["input", "delay"\]'),
        ({"kind": "mean", "window": {"length": 2, "period": 2}}, "give that stage name ="),
    ],
)
def test_a_formula_behind_a_stage_says_how_to_name_what_it_reads(first, said):
    with pytest.raises(beamdsp.InputError, match=said):
        make(first, formula("y = input"))


def test_a_complex_quotient_that_is_assumed_large_can_be_a_divisor():
    text = "below = p + 1j * input\nz = (input + 1j * r) / below\ny = abs((input + 1j * input) / z)"
    registers = {name: {"value": 0.5, "range": [-1, 1]} for name in "pr"}
    assume = ["abs(below) >= 0.2", "abs(z) >= 0.2"]
    design = make(formula(text, assume=assume, parameters=registers), format="Q1.9")
    assert design.chain.error_bound_lsb["y"] < 1
    assert assert_within_bounds(design)


def test_the_data_sheet_shades_what_breaks_an_assumption_and_plots_no_mere_delay(tmp_path):
    def page(least):
        stage = formula("y = exp(delay)", assume=f"delay >= {least}")
        beamdsp.report(make({"kind": "delay", "samples": 1}, stage), tmp_path / "a.html")
        return (tmp_path / "a.html").read_text()

    met, broken = page(-1), page(0)
    assert ["no bound: a condition fails" in text for text in (met, broken)] == [False, True]
    assert "Response of" not in met
