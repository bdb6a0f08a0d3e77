"""Each kind of stage against its definition, and the published figures of the LHC filters."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import SHIPPED, all_stimuli, codes, errors_lsb, examples, make, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal
from strategies import ROUNDINGS, any_designs, loaded

import beamdsp

X = np.random.default_rng(1).integers(-32768, 32768, 3000)
C = 2 * np.cos(2 * np.pi * 0.06)
BUTTER = signal.butter(5, 100, fs=1000, output="sos")

LITERAL = {"structure": "literal"}


def designed(kind, **design):
    return {"kind": kind, "design": design}


def by_sos(design, *arguments, **keys):
    return signal.sosfilt(design(*arguments, **keys, fs=1000, output="sos"), X)


def by_taps(taps):
    return signal.lfilter(taps, 1, X)


DEFINITIONS = [
    ({"kind": "fir", "taps": [0.1, 0.2, -0.3], "decimate": 7}, by_taps([0.1, 0.2, -0.3])[::7]),
    (designed("fir", family="windowed", length=21, cutoff=100), by_taps(signal.firwin(21, 0.2))),
    (
        designed(
            "fir",
            family="windowed",
            order=20,
            response="bandstop",
            cutoff=[100, 200],
            window=["kaiser", 6],
        ),
        by_taps(signal.firwin(21, [0.2, 0.4], window=("kaiser", 6))),
    ),
    (
        designed(
            "fir", family="equiripple", length=31, response="highpass", cutoff=200, transition=80
        ),
        by_taps(signal.remez(31, [0, 160, 240, 500], [0, 1], fs=1000)),
    ),
    ({"kind": "iir", "sos": BUTTER}, signal.sosfilt(BUTTER, X)),
    ({"kind": "iir", "sos": BUTTER, "form": "df2"}, signal.sosfilt(BUTTER, X)),
    (designed("iir", family="butterworth", order=5, cutoff="0.1 kHz"), signal.sosfilt(BUTTER, X)),
    (
        designed("iir", family="chebyshev1", order=3, ripple=1, response="highpass", cutoff=50),
        by_sos(signal.cheby1, 3, 1, 50, "highpass"),
    ),
    (
        designed("iir", family="chebyshev2", order=4, attenuation=40, cutoff=90),
        by_sos(signal.cheby2, 4, 40, 90),
    ),
    (
        designed(
            "iir",
            family="elliptic",
            order=3,
            ripple=1,
            attenuation=50,
            response="bandpass",
            cutoff=[80, 99],
        ),
        by_sos(signal.ellip, 3, 1, 50, [80, 99], "bandpass"),
    ),
    (designed("iir", family="bessel", order=4, cutoff=60), by_sos(signal.bessel, 4, 60)),
    (
        designed("iir", family="resonator", centre=70, q=20),
        signal.lfilter(*signal.iirpeak(70, 20, fs=1000), X),
    ),
    (
        {"kind": "iir", "analog": {"b": [2e6], "a": [1, 300, 4e4, 2e6]}},
        signal.lfilter(*signal.bilinear([2e6], [1, 300, 4e4, 2e6], 1000), X),
    ),
    (
        {"kind": "iir", "analog": {"b": [1], "a": [1 / (400 * np.pi), 1], "prewarp": 200}},
        by_sos(signal.butter, 1, 200),
    ),
    ({"kind": "moving_average", "length": 225}, by_taps(np.ones(225) / 225)),
    ({"kind": "leaky_average", "length": 10}, signal.lfilter([0.1], [1, -0.9], X)),
    ({"kind": "notch", "frequency": 60}, by_taps([1, -C, 1])),
    (
        {"kind": "notch", "frequency": 2940, "radius": 0.9},
        signal.lfilter([1, -C, 1], [1, -0.9 * C, 0.81], X),
    ),
    ({"kind": "decimate", "factor": 3}, X[::3]),
    ({"kind": "calibrate", "gain": -1.7, "offset": 0.01}, -1.7 * X + 0.01 * 32768),
]


@pytest.mark.parametrize(
    ("stage", "expected"), DEFINITIONS, ids=[s["kind"] for s, _ in DEFINITIONS]
)
@pytest.mark.quick
def test_both_models_follow_the_definition(stage, expected):
    design = make(stage)
    np.testing.assert_allclose(codes(design, X, on="ideal"), expected, atol=1e-6)
    assert np.abs(codes(design, X) - expected).max() < 1


def test_calibration_is_by_channel_and_fields_keep_their_names():
    stage = {"kind": "calibrate", "gain": [1, 2], "offset": [10, 0]}
    output = beamdsp.run(make(stage, format="Q8.0", channels=2, fields=["i", "q"]), [[1, 2, 3, 4]])
    assert {field: x.tolist() for field, x in output.codes.items()} == {
        "i": [[11, 6]],
        "q": [[12, 8]],
    }


def test_a_million_tap_average():
    design = make({"kind": "moving_average", "length": 1_000_000})
    x = np.random.default_rng(2).integers(20000, 32768, 1_300_000)
    sums = np.concatenate([np.zeros(1_000_000), np.cumsum(x)])
    assert np.abs(codes(design, x) - (sums[1_000_000:] - sums[:-1_000_000]) / 1e6).max() < 1
    assert "[0:999999]" in design.verilog


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("format", ["Q5.0", "UQ5.0"])
@pytest.mark.parametrize(
    ("output", "overflow"), [("Q2.4", "saturate"), ("UQ1.3", "saturate"), ("Q3.2", "wrap")]
)
def test_position_is_the_exactly_rounded_ratio_for_all_inputs(format, rounding, output, overflow):
    stage = {
        "kind": "position",
        "scale": -1.5,
        "output": output,
        "rounding": rounding,
        "overflow": overflow,
    }
    design, limit = make(stage, format=format, channels=2), beamdsp.models.Format.parse(output)
    low, high = design.chain.input.raw_range
    pairs = [(a, b) for a in range(low, high + 1) for b in range(low, high + 1)]
    rounded = {
        "even": round,
        "half_up": lambda x: (2 * x + 1) // 2,
        "floor": lambda x: x // 1,
        "zero": int,
    }

    def expected(a, b):
        code = rounded[rounding](Fraction(-3 * (a - b), 2 * (a + b)) / limit.lsb) if a + b else 0
        if overflow == "wrap":
            return (code - limit.min_code) % 2**limit.width + limit.min_code
        return min(max(code, limit.min_code), limit.max_code)

    assert (
        codes(design, pairs) == codes(design, pairs, on="icarus") == [expected(*p) for p in pairs]
    )


@pytest.mark.parametrize("format", ["Q1.11", "UQ12.0"])
def test_a_filtered_position_is_faithful_above_min_level(format):
    filter = {"kind": "leaky_average", "length": 3}
    design = make(
        filter, {"kind": "position", "scale": 16.3, "output_bits": 18}, format=format, channels=2
    )
    record = all_stimuli(design, 50_000)["noise"]
    sums = signal.lfilter([1 / 3], [1, -2 / 3], record.sum(axis=1))
    above = np.abs(sums) >= design.chain.input.word.peak / 16
    assert (
        errors_lsb(design, record)["position"][above].max()
        <= design.chain.error_bound_lsb["position"]
        < 1
    )


def assert_pieces_equal_whole(design, cuts):
    record = np.concatenate(
        list(all_stimuli(design, 300 if design.chain.columns < 100 else 10).values())
    )
    for start, exact in ((design.chain.model, True), (design.chain.ideal, False)):
        whole, model = start()(record), start()
        pieces = [model(piece) for piece in np.split(record, sorted(cuts))]
        for field, expected in whole.items():
            joined = np.concatenate([piece[field] for piece in pieces])
            if exact:
                assert joined.tolist() == expected.tolist()
            elif design.chain.words[field].bounds.unconditional:
                np.testing.assert_allclose(
                    joined, expected, atol=1e-9 * np.abs(expected).max(initial=0)
                )


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_models_take_a_record_in_pieces(name):
    assert_pieces_equal_whole(shipped(name), [0, 1, 2, 2, 9, 300, 1001])


@settings(max_examples=examples(40))
@given(any_designs(), st.lists(st.integers(0, 2400), max_size=8))
def test_random_models_take_a_record_in_pieces(keys, cuts):
    design = loaded(keys)
    assert_pieces_equal_whole(design, cuts)


def gain_db(design, frequency):
    """From the bit-true response to a full-scale impulse, with enough output bits to show it."""
    keys = beamdsp.load(design).table
    design = beamdsp.load(keys | {"stage": [keys["stage"][0] | {"output_bits": 40}]})
    response = -beamdsp.run(design, [-32768] + [0] * 8000).values["x"][:, 0]

    def gain(f):
        _, (h,) = signal.freqz(response, worN=[f], fs=float(design.sample_rate))
        return 20 * np.log10(abs(h) + 1e-30)

    return gain(frequency) if frequency else optimize.brentq(lambda f: gain(f) + 3.0103, 1, 40)


@pytest.mark.parametrize(
    ("design", "frequency", "figure", "tolerance"),
    [
        ("tune_notch", 2600, -67.2, 0.05),
        ("tune_notch", 0.31 * 11300, -0.12, 0.005),
        ("orbit_average", 50, -47.0, 0.05),
        ("orbit_average", None, 22.2, 0.05),
        ("orbit_filter", 50, -16.0, 0.05),  # its first stage alone: the leaky average
        ("orbit_filter", None, 8.0, 0.05),
    ],
)
def test_reference_gains_and_cutoffs(design, frequency, figure, tolerance):
    assert gain_db(design, frequency) == pytest.approx(figure, abs=tolerance)


def test_the_short_average_has_its_nulls():
    assert max(gain_db("short_average", 10e6), gain_db("short_average", 20e6)) < -200


def test_a_notch_says_where_it_folds():
    design = make({"kind": "notch", "frequency": "20 kHz"}, rate="11.3 kHz")
    assert design.manifest["stages"][0]["notes"] == ["20 kHz folds to 2.6 kHz"]


def test_a_pair_of_complex_poles_is_listed_once():
    (pole,) = make({"kind": "notch", "frequency": 50, "radius": 0.9}).manifest["stages"][0]["poles"]
    assert (pole["radius"], pole["frequency"]) == pytest.approx((0.9, 50), rel=1e-4)


def test_the_clean_up_filter():
    design = make(designed("iir", family="butterworth", order=2, cutoff=125) | LITERAL)
    section = design.chain.steps[0].block
    assert [round(float(c), 2) for c in section.b.values + section.a.values] == [
        0.10,
        0.20,
        0.10,
        -0.94,
        0.33,
    ]
    lecture = make({"kind": "iir", "b": [0.10, 0.19, 0.10], "a": [1, -0.94, 0.33]} | LITERAL)
    assert float(lecture.chain.steps[0].block.transfer.gain) == pytest.approx(1.113, abs=5e-4)


@pytest.mark.parametrize(
    ("fraction_bits", "hertz"), [(10, 56.2), (12, 48.7), (14, 50.66), (16, 50.17), (20, 49.99)]
)
def test_the_notch_wanders_with_its_coefficient_width(fraction_bits, hertz):
    stage = {
        "kind": "notch",
        "frequency": 50,
        "radius": 0.995,
        "coefficient_bits": fraction_bits + 2,
    }
    zero = np.roots(np.array(make(stage, rate=11300).chain.steps[0].block.b.values, float))[0]
    assert abs(np.angle(zero)) * 11300 / (2 * np.pi) == pytest.approx(hertz, abs=0.05)


def test_the_orbit_filter_is_stable_in_sections_where_one_polynomial_is_not():
    c = 2 * np.cos(2 * np.pi * 50 / 11300)
    a = np.convolve([1, -224 / 225], [1, -0.995 * c, 0.995**2])
    for bits in range(8, 19, 2):
        with pytest.raises(beamdsp.InputError, match="unstable"):
            make({"kind": "iir", "b": [1], "a": np.round(a * 2**bits) / 2**bits})
    design = make({"kind": "iir", "b": np.array([1, -c, 1]) / 225, "a": a, "coefficient_bits": 12})
    assert max(pole["radius"] for pole in design.manifest["stages"][0]["poles"]) < 1


def test_the_notch_state_needs_about_13_more_fraction_bits():
    keys = beamdsp.load("orbit_filter").table
    literal = beamdsp.load(keys | {"stage": [stage | LITERAL for stage in keys["stage"]]})
    section, output = literal.chain.stages[1].steps
    noise_gain = type(section.block.transfer)((Fraction(1),), (section.block.poles,)).gain
    assert float(noise_gain) == pytest.approx(4565, abs=1)
    assert 13 <= section.result.words[0].fraction_bits - output.result.words[0].fraction_bits <= 15
