from fractions import Fraction

import numpy as np
import pytest
from apytypes import APyFixed, OverflowMode, QuantizationMode
from helpers import codes, examples, make
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import ROUNDINGS

from beamdsp import InputError
from beamdsp.models.fixed.formats import Format

APY_ROUNDING = {
    "even": QuantizationMode.RND_CONV,
    "half_up": QuantizationMode.RND,
    "floor": QuantizationMode.TRN,
    "zero": QuantizationMode.TRN_ZERO,
}


@pytest.mark.parametrize(
    ("text", "width", "low", "high"),
    [
        ("Q1.15", 16, -1, 1 - Fraction(1, 2**15)),
        ("Q14.0", 14, -8192, 8191),
        ("UQ32.0", 32, 0, 2**32 - 1),
        ("Q-2.10", 8, Fraction(-1, 8), Fraction(127, 1024)),
        ("UQ12.-4", 8, 0, 4080),
        ("Q100.100", 200, -(2**99), 2**99 - Fraction(1, 2**100)),
    ],
)
def test_format_range(text, width, low, high):
    format = Format.parse(text)
    assert (format.width, format.min_value, format.max_value) == (width, low, high)
    assert str(format) == f"{text} ({width} bits)"


@pytest.mark.parametrize("text", ["Q15", "1.15", "Q0.0", "Q3.-5", "Q1.15x", "Q1.9999", 16, ""])
def test_bad_format_is_refused(text):
    with pytest.raises(InputError):
        Format.parse(text)


@settings(max_examples=examples(200))
@given(st.data(), st.sampled_from(ROUNDINGS), st.sampled_from(["saturate", "wrap"]))
@pytest.mark.quick
def test_requantizing_matches_apytypes(data, rounding, overflow):
    def draw_format():
        width = data.draw(st.one_of(st.integers(2, 10), st.integers(58, 90)))
        integer_bits = data.draw(st.integers(-2, width + 2))
        return Format(integer_bits, width - integer_bits)

    source, target = draw_format(), draw_format()
    samples = data.draw(st.lists(st.integers(source.min_code, source.max_code), max_size=12))
    samples += [source.min_code, source.max_code, -1, 0, 1]
    stage = {"kind": "decimate", "factor": 1, "rounding": rounding, "overflow": overflow}
    design = make(stage | {"output": target.name}, format=source.name)

    def reference(code):
        value = APyFixed(code % 2**source.width, source.integer_bits, source.fraction_bits)
        rounded = value.cast(200, target.fraction_bits, APY_ROUNDING[rounding])
        mode = OverflowMode.SAT if overflow == "saturate" else OverflowMode.WRAP
        bits = rounded.cast(target.integer_bits, target.fraction_bits, overflow=mode).to_bits()
        return bits - (bits > target.max_code) * 2**target.width

    assert codes(design, samples) == [reference(code) for code in samples]


@pytest.mark.parametrize(
    ("rounding", "bias"), [("even", 0), ("half_up", 1 / 32), ("floor", -15 / 32)]
)
def test_rounding_bias_over_all_codes(rounding, bias):
    design = make({"kind": "fir", "taps": [1 / 16], "rounding": rounding}, format="UQ8.0")
    assert np.mean(np.array(codes(design, range(256))) - np.arange(256) / 16) == bias


@pytest.mark.parametrize(
    ("coding", "raw", "values"),
    [
        ("twos_complement", [-8, -1, 0, 7], [-8, -1, 0, 7]),
        ("offset_binary", [0, 7, 8, 15], [-8, -1, 0, 7]),
        ("sign_magnitude", [15, 9, 8, 0, 7], [-7, -1, 0, 0, 7]),
    ],
)
@pytest.mark.parametrize("on", ["model", "icarus"])
@pytest.mark.quick
def test_input_codings(coding, raw, values, on):
    design = make({"kind": "fir", "taps": [1]}, format="Q4.0", coding=coding)
    assert codes(design, raw, on=on) == values


@pytest.mark.parametrize("samples", [[40000], [0.5], [[1, 2]], [[1], [2, 3]], ["a"]])
def test_model_refuses_what_is_not_a_code(samples):
    with pytest.raises(InputError):
        codes("tune_notch", samples)
