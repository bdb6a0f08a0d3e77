"""Nothing absurd passes in silence, and every value that is advised works."""

import re
import time

import numpy as np
import pytest
from helpers import all_stimuli, assert_matches, codes, exact_errors_lsb, make

import beamdsp
from beamdsp import waiting

POLAR, KEEP = {"kind": "polar"}, {"kind": "decimate", "factor": 4}
VECTOR = {"format": "Q14.0", "fields": ["i", "q"]}
RATIO, PAIR = {"kind": "position"}, {"format": "UQ16.0", "channels": 2}
NOTCH = {"kind": "notch", "frequency": 50, "radius": 0.995}


def assert_faithful(design):
    bounds = design.chain.error_bound_lsb
    errors = exact_errors_lsb(design, all_stimuli(design, 200).values())
    assert errors.keys() == bounds.keys()
    assert all(max(errors[field]) <= bounds[field] < 1 for field in bounds)
    assert not design.manifest["warnings"]


def formats(design):
    return {field: word.format.name for field, word in design.chain.output.fields.items()}


@pytest.mark.parametrize(
    ("polar", "after", "phase"),
    [
        ({}, [KEEP], "Q1.13"),
        ({}, [KEEP, KEEP | {"output_bits": 16}], "Q1.15"),
        ({"phase_bits": 20}, [KEEP], "Q1.19"),
        ({"phase_bits": 6}, [KEEP, KEEP], "Q1.5"),
    ],
)
def test_a_phase_keeps_its_format_through_later_stages(polar, after, phase):
    design = make(POLAR | polar, *after, **VECTOR)
    assert formats(design)["phase"] == phase
    assert_faithful(design)
    assert_matches(design, on=["icarus", "c"], samples=100)


@pytest.mark.parametrize("tunable", [False, True])
def test_a_filtered_phase_keeps_its_lsb(tunable):
    design = make(POLAR, {"kind": "fir", "taps": [0.5, 0.5], "tunable": tunable}, **VECTOR)
    assert design.chain.output.fields["phase"].fraction_bits == 13


def test_a_phase_that_loses_nothing_shares_the_amplitudes_format():
    assert formats(make(POLAR, KEEP, fields=["i", "q"])) == {"amplitude": "Q2.15", "phase": "Q2.15"}


@pytest.mark.parametrize("rounding", ["floor", "zero"])
@pytest.mark.parametrize(
    ("stages", "input"),
    [
        ([{"kind": "fir", "taps": [0.3, 0.4, 0.3]}], {}),
        ([NOTCH | {"radius": 0.9}], {}),
        ([{"kind": "sqrt"}], {}),
        ([{"kind": "moving_average", "length": 3}, {"kind": "sqrt"}], {}),
        ([RATIO], PAIR),
        ([RATIO | {"scale": 0.3}], PAIR),
        ([POLAR], VECTOR),
    ],
)
def test_truncation_keeps_the_promise(stages, input, rounding):
    design = make(*stages[:-1], stages[-1] | {"rounding": rounding}, **input)
    assert_faithful(design)
    assert_matches(design, samples=60)


def test_an_exact_sum_is_truncated_once():
    design = make({"kind": "fir", "taps": [1 / 256, 0.75], "rounding": "floor"})
    x = all_stimuli(design, 500)["noise"][:, 0]
    assert codes(design, x) == (np.convolve(x, [1, 192])[: len(x)] >> 8).tolist()


@pytest.mark.parametrize(
    ("stages", "blamed"),
    [
        ([NOTCH | {"coefficient_bits": 16}], "coefficients of stage 'notch', which states coeff"),
        ([NOTCH | {"output": "Q3.8"}, KEEP], "rounding of stage 'notch', which states output"),
        ([NOTCH | {"coefficient_bits": 40, "rounding": "floor"}], 'rounding = "floor"'),
    ],
)
def test_a_bound_of_one_lsb_or_more_is_said_with_its_cause(stages, blamed):
    design = make(*stages, rate=11300)
    (warning,) = design.manifest["warnings"]
    assert "less than 1 LSB does not hold" in warning
    assert blamed in warning
    assert "// Warning: output x: the error bound is" in design.verilog


@pytest.mark.parametrize(
    ("after", "duration"),
    [
        ([], ""),
        ([KEEP], ""),
        ([{"kind": "leaky_average", "length": 64}], ", at every sample since reset"),
        ([{"kind": "fir", "taps": [0.5, 0.2, 0.3]}], ", at each of the last 3 samples there"),
        ([KEEP, {"kind": "moving_average", "length": 5}], ", at each of the last 17 samples there"),
        (
            [{"kind": "peak", "window": {"length": 9, "period": 20}}],
            ", at each of the last 9 samples there",
        ),
    ],
)
def test_a_condition_says_how_long_it_must_have_held(after, duration):
    design = make(RATIO, *after, **PAIR)
    assert design.manifest["conditions"] == [
        f"|A + B| is 4095.94 or more at stage 'position'{duration}"
    ]
    record = np.random.default_rng(0).integers(3000, 60000, (400, 2))
    record[200::37] = 1, 0
    errors = exact_errors_lsb(design, [record])["position"]
    assert max(errors) <= design.chain.error_bound_lsb["position"]
    (point,) = beamdsp.sweep(design, {"position.rounding": ["even"]}, codes=record).points
    assert point["max_error"] <= point["error_bound"]


@pytest.mark.parametrize(
    ("stages", "format", "said"),
    [
        ([{"kind": "cic", "factor": 64, "order": 3}], "UQ1.0", "gained 18 bits in its sums, and 3"),
        ([{"kind": "moving_average", "length": 256}, KEEP], "Q4.0", "gained 4 bits"),
        ([{"kind": "leaky_average", "length": 128.5}], "UQ1.0", "averaging gained 4 bits"),
        ([{"kind": "calibrate", "gain": 1e-4}], "Q1.15", "spans only 2.9 bits"),
        ([{"kind": "energy", "window": {"length": 8, "period": 8}}, KEEP], "Q1.15", "32 bits"),
    ],
)
def test_an_output_that_loses_its_resolution_says_how_to_keep_it(stages, format, said):
    design = make(*stages, format=format)
    (warning,) = design.manifest["warnings"]
    assert said in warning
    assert design.chain.output.words[0].fraction_bits == design.chain.input.format.fraction_bits
    width = int(re.search(r"output_bits = (\d+)", warning)[1])
    assert not make(*stages[:-1], stages[-1] | {"output_bits": width}, format=format).chain.warnings


def test_an_output_of_one_code_is_said_even_if_it_is_stated():
    assert "spans only" in make(KEEP | {"output": "Q9.-2"}).manifest["warnings"][0]
    assert "constant" in make({"kind": "calibrate", "gain": 0}).manifest["warnings"][0]


@pytest.mark.parametrize("hardware", [None, {"clock": "300 MHz"}, {"lanes": 4}])
@pytest.mark.parametrize("keys", [{}, {"tunable": True}])
def test_the_width_that_would_work_does(hardware, keys):
    stage = NOTCH | {"frequency": "300 kHz", "radius": 0.998} | keys
    with pytest.raises(beamdsp.InputError, match="unstable") as error:
        make(stage | {"coefficient_bits": 6}, rate="300 MHz", hardware=hardware)
    width = int(re.search(r"coefficient_bits = (\d+) would work", str(error.value))[1])
    design = make(stage | {"coefficient_bits": width}, rate="300 MHz", hardware=hardware)
    assert max(pole["radius"] for pole in design.manifest["stages"][0]["poles"]) < 1


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize(
    ("stages", "input"),
    [
        ([{"kind": "fir", "taps": [1.4, -0.6], "output": "UQ1.3"}], {}),
        ([POLAR, KEEP | {"output": "UQ0.12"}], VECTOR),
        ([RATIO | {"output": "Q0.15"}], {"channels": 2}),
    ],
)
def test_the_format_that_would_hold_it_does(stages, input, overflow):
    last = stages[-1] | {"overflow": overflow}
    (advised,) = re.findall(
        r"(\S+) \(\d+ bits\) would hold", str(make(*stages[:-1], last, **input).chain.warnings)
    )
    again = make(*stages[:-1], last | {"output": advised}, **input)
    assert "worst-case" not in str(again.chain.warnings)


@pytest.mark.parametrize(
    ("stages", "lanes"),
    [
        ([{"kind": "peak", "window": {"length": 3, "trigger": "external"}}], 4),
        ([{"kind": "upsample", "factor": 200}, {"kind": "decimate", "factor": 3}], 2),
        (
            [
                {"kind": "upsample", "factor": 4},
                {"kind": "peak", "window": {"length": 2, "period": 9.5}},
            ],
            4,
        ),
    ],
)
def test_the_lanes_that_would_work_do(stages, lanes):
    with pytest.raises(beamdsp.InputError) as error:
        make(*stages, hardware={"lanes": lanes})
    advised = int(re.search(r"lanes = (\d+) in \[hardware\] would work", str(error.value))[1])
    assert make(*stages, hardware={"lanes": advised}).verilog


@pytest.mark.parametrize("name", ["2reg", "my-filter", "wire!", "é"])
def test_the_name_that_is_advised_is_legal(name):
    with pytest.raises(beamdsp.InputError) as error:
        make(KEEP, name=name)
    assert make(KEEP, name=re.search(r"such as '(\w+)'", str(error.value))[1])


def test_a_slow_load_shows_progress(cli, monkeypatch):
    from beamdsp import design

    sized = design.sized_for

    def slow(*arguments):
        time.sleep(0.3)
        return sized(*arguments)

    monkeypatch.setattr(design, "sized_for", slow)
    cli("new", "mine.toml")
    assert not cli("check", "mine.toml").err
    monkeypatch.setattr(waiting, "FIRST_SECONDS", 0)
    assert "still choosing the structures and widths of mine" in cli("check", "mine.toml").err
