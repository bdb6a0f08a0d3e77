"""What a sweep can set, and how its values are written."""

import re

import pytest
from helpers import formula, make

import beamdsp
from beamdsp.study.grid import grid, point_table
from beamdsp.study.values import parse_sweep

LOWPASS = {"kind": "iir", "design": {"family": "butterworth", "order": 1, "cutoff": 100}}
PARAMETERS = {"k": 0.5, "r": {"value": 0.25, "range": [0, 1]}, "each": [1, 2]}


@pytest.fixture(scope="module")
def design():
    scaled = formula("y = k * r * each * iir", name="f", parameters=PARAMETERS)
    return make(LOWPASS, scaled, {"kind": "position", "gate": 0.01}, channels=2, format="Q1.7")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("8:12:2,20", [8, 10, 12, 20]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1:-1:-1", [1, 0, -1]),
        ("0.001:1:x10", [0.001, 0.01, 0.1, 1]),
        ("64:16:x0.5", [64, 32, 16]),
        ("1kHz:2 kHz:500Hz", [1000, 1500, 2000]),
        ("25ns,-1e-3,1.5MHz", [25e-9, -0.001, 1_500_000]),
        ("Q1.15,df1,true", ["Q1.15", "df1", True]),
    ],
)
def test_values_are_lists_and_ranges_with_units(text, values):
    assert parse_sweep([f"a.b={text}"]) == {"a.b": values}


@pytest.mark.parametrize(
    "text", ["0.1:0.5", "1:2:0", "0:1:x2", "1:8:x1", "1:b", "1:2:3:4", "0:1:1e-9"]
)
def test_a_bad_range_is_refused(text):
    with pytest.raises(beamdsp.InputError, match=r"FIRST:LAST|1 to 10000"):
        parse_sweep([f"a.b={text}"])


def test_any_number_can_be_set(design):
    settings = {"iir.design.cutoff": 50, "f.parameters.r": 0.75, "f.parameters.each[1]": 3}
    settings |= {"position.min_level": 0.5, "position.scale[0]": 2, "stimulus.noise": 0.1}
    assert grid(design, {key: [value] for key, value in settings.items()}) == [settings]
    keys = point_table(design, settings)
    iir, scaled, position = keys["stage"]
    assert iir["design"] == LOWPASS["design"] | {"cutoff": 50}
    assert scaled["parameters"] == {"k": 0.5, "r": {"value": 0.75, "range": (0, 1)}, "each": (1, 3)}
    assert position == {"kind": "position", "name": "position", "min_level": 0.5, "scale": (2,)}
    assert keys["stimulus"] == {"noise": 0.1}
    assert design.table["stage"][0]["design"]["cutoff"] == 100


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("position.method", "partial", "method of stage 'position' is not a number"),
        ("stimulus.signal", "tone", "is not a number"),
        ("position.gat", 1, "did you mean 'gate'"),
        ("stimulus.nois", 1, "did you mean 'noise'"),
        ("f.k", 1, "did you mean 'parameters.k'"),
        ("iir.design", 1, "is a table; sweep one of design.cutoff"),
        ("f.parameters.each[2]", 1, "each has 2 values"),
        ("position.gate[0]", 1, "no list"),
        ("f.parameters.r", 2, "outside its range"),
        ("stimulus.level", 2, "level is 2"),
        ("position.gate", "high", "must be a number"),
    ],
)
def test_a_key_or_value_that_cannot_be_swept_is_named(design, key, value, cause):
    with pytest.raises(beamdsp.InputError, match=re.escape(cause)):
        beamdsp.sweep(design, {key: [value]})


def test_each_point_has_the_signal_that_suits_its_keys():
    design = make({"kind": "notch", "frequency": 50}, stimulus={"noise": 0.01})
    sweep = {"notch.frequency": [50, "0.2 kHz"], "stimulus.noise": [0.02]}
    _, point = beamdsp.sweep(design, sweep, samples=300).points
    edited = make({"kind": "notch", "frequency": 200}, stimulus={"noise": 0.02})
    (alone,) = beamdsp.sweep(edited, {"stimulus.seed": [0]}, samples=300).points
    assert point["fields"] == alone["fields"]


@pytest.mark.parametrize(
    ("sweep", "changes"),
    [({"fir.coefficient_bits": [4, 8]}, True), ({"sqrt.output_bits": [4, 8]}, False)],
)
def test_a_filter_is_plotted_only_if_the_sweep_changes_it(tmp_path, sweep, changes):
    design = make({"kind": "fir", "taps": [0.3, 0.4]}, {"kind": "sqrt"}, format="UQ0.8")
    beamdsp.sweep(design, sweep, tmp_path, samples=200)
    assert ("Response of" in (tmp_path / "widths.html").read_text()) == changes
