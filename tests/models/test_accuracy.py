"""The accuracy promise, against SciPy and against exact fractions."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from helpers import all_stimuli, assert_matches, codes, exact_errors_lsb, examples, long, make
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import signal
from strategies import filters, inputs, linear_designs, loaded

import beamdsp
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step
from beamdsp.models.proof.response import Poles, Transfer


def assert_within_bound(design, samples=600):
    largest = max(exact_errors_lsb(design, all_stimuli(design, samples).values())["x"])
    assert largest <= design.chain.error_bound_lsb["x"] + oracle.ROUND_OFF
    return largest


def overflows(design):
    return [risk for sized in design.chain.stages for risk in sized.overflow_risks]


def exact_lfilter(b, a, x):
    b, a, y = [Fraction(c) for c in b], [Fraction(c) for c in a], []
    for n in range(len(x)):
        forward = sum(c * x[n - k] for k, c in enumerate(b) if k <= n)
        value = (forward - sum(c * y[n - k] for k, c in enumerate(a) if 0 < k <= n)) / a[0]
        y.append(Fraction(round(value * 2**400), 2**400))
    return y


@settings(max_examples=examples(40))
@given(linear_designs())
def test_derived_widths_are_faithful(keys):
    design = beamdsp.load(keys)
    assert design.chain.error_bound_lsb["x"] < 1
    assert not overflows(design)
    assert_within_bound(design)


@settings(max_examples=examples(40))
@given(linear_designs(stated=True))
def test_stated_widths_keep_their_reported_bound(keys):
    design = loaded(keys)
    assume(design.chain.error_bound_lsb["x"] is not None)
    assert_within_bound(design)


@settings(max_examples=examples(40))
@given(linear_designs(stated=True))
def test_every_inner_word_stays_in_its_proved_range(keys):
    design = loaded(keys)
    for record in all_stimuli(design, 1500).values():
        columns = [design.chain.input.decode(record[:, 0])]
        for step in design.chain.steps:
            (y,) = columns = start_step(step, RegisterValues())(columns)
            assert step.result.words[0].low <= y.min() <= y.max() <= step.result.words[0].high


@settings(max_examples=examples(15))
@given(filters, inputs(), st.sampled_from([2, 3, 4, 6, 8]))
def test_look_ahead_keeps_the_promise(stage, input, depth):
    assume(stage["kind"] in ("iir", "notch", "leaky_average"))
    design = make(stage | {"lookahead": depth}, **input)
    assert design.chain.error_bound_lsb["x"] < 1
    assert_within_bound(design)


HARD_FILTERS = {
    "pole near +1": ([0.0005], [1, -0.9995], "Q1.15", {}),
    "pole near -1": ([0.0005], [1, 0.9995], "Q1.15", {}),
    "double pole near +1": ([1e-5], [1, -1.994, 0.994009], "Q1.15", {"form": "df2"}),
    "poles near both": ([0.002, 0, 0.001], [1, 0, -0.998], "Q1.11", {}),
    "order 10 with a tiny gain": (*signal.butter(10, 0.04), "Q1.15", {}),
    "order 8 in direct form II": (*signal.ellip(8, 0.5, 70, 0.1), "Q1.15", {"form": "df2"}),
    "overall gain of 1e-12": ([1e-12, 2e-12], [1, -0.5, 0.2, 0.1], "Q1.15", {"output_bits": 16}),
    "a tap of -1": ([-1], [1], "Q1.15", {}),
    "one tap": ([0.3], [1], "Q1.15", {}),
    "leading zeros": ([0, 0, 0, 0.7, -0.2], [1], "Q1.15", {}),
    "leading zeros with poles": ([0, 0, 0, 0.3], [2, -1, 0.5, 0.1], "Q1.15", {}),
    "repeated roots": ([1, 4, 6, 4, 1], [16, -32, 24, -8, 1], "Q1.9", {}),
    "unsigned input": ([1, -1], [1, -0.9], "UQ14.0", {}),
    "one bit": ([0.1, 0.2], [1, -0.7], "UQ1.0", {"output_bits": 8}),
    "64-bit input": ([0.1, 0.19, 0.1], [1, -0.94, 0.33], "Q1.63", {}),
    "100-bit input": (*signal.butter(4, 0.2), "Q40.60", {}),
    "wide taps": ([0.1, -0.7, 1 / 3], [1], "UQ64.0", {"output_bits": 90}),
}


@pytest.mark.parametrize(("b", "a", "format", "keys"), HARD_FILTERS.values(), ids=HARD_FILTERS)
def test_hard_filters_against_exact_fractions(b, a, format, keys):
    stage = {"kind": "fir", "taps": b} if len(a) == 1 else {"kind": "iir", "b": b, "a": a}
    design = make(stage | keys, format=format)
    bound = design.chain.error_bound_lsb["x"]
    assert bound < 1
    assert not overflows(design)
    scale = design.chain.input.format.lsb / design.chain.output.fields["x"].format.lsb
    stimuli = all_stimuli(design, 600)
    x = [int(code) for name in ("worst_case", "rails", "noise") for code in stimuli[name][:, 0]]
    ideal = exact_lfilter(b, a, x)
    assert max(abs(y - z * scale) for y, z in zip(codes(design, x), ideal, strict=True)) <= bound
    assert_matches(design, samples=200)


def test_minus_one_times_the_most_negative_code():
    assert codes(make({"kind": "fir", "taps": [-1]}), [-32768, 32767]) == [32768, -32767]


@pytest.mark.quick
def test_the_50_hz_notch_is_within_one_lsb_of_scipy():
    design = make({"kind": "notch", "frequency": 50, "radius": 0.995}, rate=11300)
    c = 2 * np.cos(2 * np.pi * 50 / 11300)
    for x in all_stimuli(design, 20_000).values():
        ideal = signal.lfilter([1, -c, 1], [1, -0.995 * c, 0.995**2], x[:, 0])
        assert np.abs(codes(design, x) - ideal).max() <= design.chain.error_bound_lsb["x"] < 1


@pytest.mark.parametrize(
    "name", ["tune_notch", "orbit_filter", "lhc_tune", "biquad", long("fir32")]
)
def test_bounds_are_not_mere_over_estimates(name):
    design = beamdsp.load(name)
    assert assert_within_bound(design, 20_000) >= 0.5 * design.chain.error_bound_lsb["x"]


@pytest.mark.parametrize("name", ["tune_notch", "orbit_filter", "lhc_tune", "orbit_average"])
def test_worst_case_input_uses_the_top_bit_of_the_output(name):
    design = beamdsp.load(name)
    peak = np.abs(codes(design, all_stimuli(design, 20_000)["worst_case"])).max()
    assert peak > design.chain.output.fields["x"].format.max_code // 2


@settings(max_examples=examples(60))
@given(
    st.floats(0, 0.9999), st.floats(0, np.pi), st.lists(st.integers(-9, 9), min_size=1, max_size=3)
)
def test_gain_is_an_upper_bound_and_a_close_one(radius, angle, b):
    a = [1, -2 * radius * np.cos(angle), radius**2]
    gain = Transfer(tuple(map(Fraction, b)), (Poles(Fraction(a[1]), Fraction(a[2])),)).gain
    impulse = signal.unit_impulse(int(60 / (1 - radius)), dtype=np.longdouble)
    summed = np.abs(
        signal.lfilter(np.array(b, np.longdouble), np.array(a, np.longdouble), impulse)
    ).sum()
    assert summed * (1 - 1e-10) <= float(gain) <= summed * 1.001


def test_gain_covers_a_tail_longer_than_what_is_summed():
    radius, angle = 1 - 1e-6, 0.3
    poles = Poles(Fraction(-2 * radius * np.cos(angle)), Fraction(radius**2))
    true_gain = 2 / np.pi / (1 - radius) / np.sin(angle)
    assert true_gain <= Transfer((Fraction(1),), (poles,)).gain <= 1.6 * true_gain


def test_a_stated_width_is_obeyed_and_its_bound_reported():
    notch = {"kind": "notch", "frequency": 50, "radius": 0.995}
    design = make(notch | {"coefficient_bits": 16, "state_bits": 20}, rate=11300)
    step = design.chain.steps[0]
    assert step.result.words[0].format.width == 20
    assert max(format.width for format in step.block.coefficient_formats) == 16
    assert 100 < assert_within_bound(design, 10_000) <= design.chain.error_bound_lsb["x"]


def test_a_width_that_is_unstable_names_one_that_works():
    notch = {"kind": "notch", "frequency": 50, "radius": 0.995}
    with pytest.raises(
        beamdsp.InputError, match=r"unstable.*coefficient_bits = (\d+) would"
    ) as error:
        make(notch | {"coefficient_bits": 8}, rate=11300)
    width = int(str(error.value).split()[-3])
    assert (
        make(notch | {"coefficient_bits": width}, rate=11300).chain.steps[0].block.poles.radius < 1
    )


def test_a_narrow_output_saturates_and_warns():
    design = make({"kind": "fir", "taps": [1, 1], "output": "Q1.15"})
    assert codes(design, [30000, 30000, -32768, -32768]) == [30000, 32767, -2768, -32768]
    assert "Q2.15 (17 bits) would hold it" in design.chain.warnings[0]


def test_an_output_that_may_wrap_has_no_bound():
    design = make({"kind": "fir", "taps": [1, 1], "output": "Q1.15", "overflow": "wrap"})
    assert codes(design, [30000, 30000]) == [30000, 60000 - 65536]
    assert design.manifest["error_bound_lsb"] == {"x": None}
