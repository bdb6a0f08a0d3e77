"""Formulas, gates, holds and bunch timing give the model's bits on every engine and any timing."""

import re

import pytest
from formulas import random_formula
from graphs import random_instrument
from helpers import assert_lint_clean, assert_matches, examples, formula, long, make, marked

import beamdsp

PHASE = {"value": 0.3, "range": [-1, 1]}
EVERY_FUNCTION = """
a = sin(3 * input)
b = exp(2 * input)
c = log(input + 1.1)
d = arctan2(input, 0.4 * input[0] + 0.5)
f = (a > 0.2) & ~(b < 1)
w = where(f, a, c)
t = interp(input, [-0.5, 0, 0.3], [1, 0, 0.7])
r = sqrt(input) / (2 + a) + hypot(b, c) / b
"""


def window(kind, name, **keys):
    return {"kind": kind, "name": name, "from": "input", "window": keys}


def slower(name, factor, **keys):
    return {"kind": "decimate", "name": name, "from": "input", "factor": factor} | keys


CASES = {
    "every function": [formula(EVERY_FUNCTION, fields=[*"abcdfwtr"])],
    "reductions": [
        formula("m = abs(input)\ny = m / (0.1 + sum(m)) - max(input) * min(input[::2])")
    ],
    "constants by channel": [
        formula("y = input * (c - input[0]) ** 2 * c", parameters={"c": [-1.5, 0.3, 0, 2]})
    ],
    "picks": [formula("y = input[0] * input[3] - input[2:0:-1]")],
    "registers": [
        formula(
            "z = input * exp(1j * pi * p) * g",
            parameters={"p": PHASE, "g": PHASE | {"value": [1, 0, 0.5, 1]}},
        )
    ],
    "gate and phases": [
        {"kind": "iq_mixer", "period": 5, "harmonic": 1},
        {"kind": "polar", "gate": 0.3},
        {"kind": "unwrap", "turns": 3},
        {"kind": "delay", "samples": 70},
    ],
    "a tunable gate": [{"kind": "position", "gate": 0.3, "offset": 0.1, "tunable": True}],
    "patterns": [
        window("mean", "a", **marked(length=3, offset=5, period="19/2", count=3)),
        window("energy", "b", **marked(length=14, offset=70, period="19/2", count=3, pretrigger=1)),
        formula("y = a - b", "a", "b"),
    ],
    "a late window": [window("peak", "a", **marked(length=2, offset=50, pretrigger=1))],
    "tunable means": [
        {"kind": "moving_average", "length": 5, "tunable": True},
        {"kind": "mean", "window": marked(length=9, offset=3, pretrigger=2), "tunable": True},
    ],
    "a split": [{"kind": "split", "count": 6}, {"kind": "calibrate", "gain": 0.5, "tunable": True}],
    "a long split": [
        slower("a", 5),
        {"kind": "split", "count": 20, "name": "b"},
        formula("y = b[70:5:-1] - b[3]"),
    ],
    "a fast input is held": [
        slower("a", 12, offset=5),
        formula("y = input * a", "input", "a", hold="input"),
    ],
    "triggers are held": [
        window("mean", "a", **marked(length=5, offset=3)),
        window("peak", "b", length=6, threshold=0.9) | {"tunable": True},
        formula("y = b - a", "a", "b", hold="b"),
    ],
    "a split is held": [
        {"kind": "split", "count": 12, "name": "a"},
        slower("b", 8, kind="cic", order=1, max_factor=16, tunable=True),
        formula("y = b - a[4:8]", "a", "b", hold="a"),
    ],
    "a join holds": [
        {"kind": "upsample", "factor": 2, "name": "a"},
        slower("b", 4, offset=3),
        slower("c", 4),
        formula("y = a - b + c", "a", "c", "b", hold="a"),
    ],
}
TIMINGS = {
    "plain": {},
    "lanes": {"lanes": 4},
    "three lanes": {"lanes": 3},
    "interleaved": {"interleave": 4, "clock": "4 MHz"},
    "shared": {"clock": "100 MHz", "max_latency": 2000},
}
# These take so many clocks that Icarus is slower than Verilator with its build.
SLOW_IN_ICARUS = [
    ("every function", "interleaved"),
    ("a split is held", "shared"),
    ("tunable means", "shared"),
]
# Each case meets two of the timings in CI, and all of them in `make bench`.
PAIRS = [
    (case, timing) if (k + n) % 5 in (0, 3) else long(case, timing)
    for k, case in enumerate(CASES)
    for n, timing in enumerate(TIMINGS)
]


def built(case, timing="plain"):
    return make(*CASES[case], format="Q1.9", rate="1 MHz", channels=4, hardware=TIMINGS[timing])


@pytest.mark.parametrize(("case", "timing"), PAIRS)
def test_the_verilog_matches(case, timing, tmp_path):
    design = built(case, timing)
    simulator = "verilator" if (case, timing) in SLOW_IN_ICARUS else "icarus"
    assert_matches(design, simulator, samples=130)
    assert_lint_clean(design, tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_the_c_port_matches(case):
    assert_matches(built(case), "c", samples=400)


@pytest.mark.parametrize(
    "case", ["every function", "tunable means", "triggers are held", "a split"]
)
def test_the_other_ports_match(case):
    assert_matches(built(case), ["cortex-m", "opencl"], samples=100)


@pytest.mark.parametrize("seed", range(examples(8)))
def test_a_random_instrument_matches(seed):
    assert_matches(beamdsp.load(random_instrument(seed)), ["icarus", "c"], samples=100)


@pytest.mark.parametrize("seed", range(100, 100 + examples(8)))
def test_a_random_formula_matches_also_outside_its_assumptions(seed):
    hardware = [{}, {"clock": "9 kHz", "max_latency": 9000}][seed % 2]
    assert_matches(
        beamdsp.load(random_formula(seed) | {"hardware": hardware}), ["icarus", "c"], samples=60
    )


def test_with_time_to_spare_one_multiplier_and_one_divider_serve():
    text = "a = s[0] * s[1] / (3 + s[2] ** 2)\nb = s[1] * s[2] / (2 + s[0])"
    stage = formula(text, fields=["a", "b"])
    fast, slow = (make(slower("s", factor), stage, channels=3) for factor in (1, 100))
    products = [re.sub("//.*", "", d.verilog).count(" * ") for d in (fast, slow)]
    dividers = [
        len(re.findall(r"// \w+: the sizes of the scaled", d.verilog)) for d in (fast, slow)
    ]
    assert (products, dividers) == ([3, 1], [2, 1])


def test_channels_take_turns_although_their_constants_differ():
    design = built("constants by channel", "shared")
    assert len(re.findall(r"reg .* \w*multiplier\d*_a;", design.verilog)) == 1
    assert "4 words take turns" in design.verilog
    assert_matches(design, samples=40)


def test_a_held_result_that_would_leave_late_is_refused():
    stages = slower("a", 3), formula("y = input - a", "input", "a", hold="a")
    with pytest.raises(beamdsp.InputError, match="use lanes that divide"):
        make(*stages, hardware={"lanes": 4})


def test_each_equation_stands_above_its_logic_under_the_user_s_names(tmp_path):
    text = (
        "verilator = input * input  # */ `define\nwire = verilator * input - 0.3\nvalid = wire > 0"
    )
    design = make(formula(text, fields=["wire", "valid"]))
    assert re.search(
        r"// .*verilator = input \* input\n  reg .* verilator_product;", design.verilog
    )
    assert "`define" not in design.verilog
    assert_lint_clean(design, tmp_path)
    assert_matches(design, ["icarus", "c"], samples=50)
