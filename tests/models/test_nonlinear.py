"""`sqrt`, `iq_mixer`, `polar` and `position`: for every input at small widths, and at the edges."""

import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import flint
import numpy as np
import oracle
import pytest
from helpers import (
    all_stimuli,
    assert_matches,
    codes,
    errors_lsb,
    exact_errors_lsb,
    examples,
    make,
    table,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import ROUNDINGS, filters, inputs, loaded, nonlinear_stages, windows

import beamdsp
from beamdsp.models.fixed.formats import Format

ENGINES = ["model", "icarus", "verilator"]


def every_code(format, columns=1):
    format = Format.parse(format)
    return np.array(
        [*itertools.product(range(format.min_code, format.max_code + 1), repeat=columns)]
    )


def edge_codes(format, columns=1):
    format = Format.parse(format)
    edges = {format.min_code, format.min_code + 1, -1, 0, 1, format.max_code // 2, format.max_code}
    edges = sorted(code for code in edges if code >= format.min_code)
    return np.array([*itertools.product(edges, repeat=columns)], object)


def exact_root(code, format, output, rounding):
    square = max(code, 0) * Format.parse(format).lsb / Format.parse(output).lsb ** 2
    with localcontext(prec=200):
        root = Fraction((Decimal(square.numerator) / square.denominator).sqrt())
    rounded = {"even": round(root), "half_up": math.floor(root + Fraction(1, 2))}
    return min(rounded.get(rounding, math.floor(root)), Format.parse(output).max_code)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    ("format", "output"),
    [("UQ10.0", "UQ6.4"), ("Q2.9", "UQ1.3"), ("UQ1.8", "UQ0.6"), ("Q9.0", "UQ6.-1")],
)
def test_sqrt_is_exactly_rounded_for_all_inputs(format, output, rounding):
    design = make({"kind": "sqrt", "output": output, "rounding": rounding}, format=format)
    record = every_code(format)
    expected = [exact_root(int(x), format, output, rounding) for x in record[:, 0]]
    assert codes(design, record) == codes(design, record, on="icarus") == expected


@pytest.mark.parametrize(
    ("format", "output"), [("Q1.15", "UQ1.15"), ("UQ60.0", "UQ31.0"), ("UQ64.0", "UQ33.30")]
)
def test_sqrt_at_full_width(format, output):
    design = make({"kind": "sqrt", "output": output}, format=format)
    top = math.isqrt(Format.parse(format).max_code)
    squares = [(top - k) ** 2 + d for k in (1, 2) for d in (-1, 0, 1, top - k, top - k + 1)]
    record = edge_codes(format)[:, 0].tolist() + squares
    expected = [exact_root(x, format, output, "even") for x in record]
    assert codes(design, record) == codes(design, record, on="icarus") == expected


@pytest.mark.parametrize("on", ENGINES)
def test_position_at_full_width(on):
    design = make({"kind": "position", "output": "Q2.30"}, format="Q32.0", channels=2)
    record = edge_codes("Q32.0", 2)
    ratios = [round(Fraction(a - b, a + b) * 2**30) if a + b else 0 for a, b in record]
    assert codes(design, record, on=on) == [min(max(r, -(2**31)), 2**31 - 1) for r in ratios]


def assert_polar_is_faithful(design, record, level, on="model"):
    """Against FLINT's arithmetic, which is exact enough for any width."""
    output, lsb = beamdsp.run(design, record, on), design.chain.input.format.lsb
    bounds, scale = design.chain.error_bound_lsb, float(lsb / output.formats["amplitude"].lsb)
    half = 1 << output.formats["phase"].fraction_bits
    assert max(bounds.values()) < 1
    results = (output.codes[field][:, 0].tolist() for field in ("amplitude", "phase"))
    with flint.ctx.workprec(300):
        for (i, q), amplitude, phase in zip(record.tolist(), *results, strict=True):
            length = flint.arb(i * i + q * q).sqrt()
            assert abs(float(length * scale - amplitude)) <= bounds["amplitude"]
            if float(length) * lsb >= level:
                angle = flint.arb.atan2(flint.arb(q), flint.arb(i)) / flint.arb.pi() * half
                assert (
                    min(abs(float(angle - phase - k * half)) for k in (0, 2, -2)) <= bounds["phase"]
                )
            if not (i or q):
                assert (amplitude, phase) == (0, 0)


@pytest.mark.parametrize("on", ["model", "icarus"])
@pytest.mark.parametrize(
    ("format", "keys"),
    [
        ("Q1.5", {}),
        ("Q1.5", {"phase_bits": 14, "output_bits": 14, "min_level": 1 / 32}),
        ("UQ0.5", {"phase_bits": 3}),
        ("Q1.0", {"phase_bits": 8}),
    ],
)
def test_polar_for_all_inputs(format, keys, on):
    design = make({"kind": "polar", **keys}, format=format, fields=["i", "q"])
    assert_polar_is_faithful(design, every_code(format, 2), keys.get("min_level", 1 / 16), on)


@pytest.mark.parametrize("on", ENGINES)
def test_polar16_on_the_axes_at_zero_and_at_pi(on):
    design = beamdsp.load("polar16")
    assert_polar_is_faithful(design, edge_codes("Q1.15", 2), 0.25, on)
    record = [[-32768, 0], [32767, 0], [0, 32767], [0, -32768], [-32768, -32768]]
    assert codes(design, record, "phase", on) == [-32768, 0, 16384, -16384, -24576]


def test_polar16_around_the_circle_at_min_level():
    angles = np.linspace(-np.pi, np.pi, 200_001)
    record = np.rint(8193 * np.stack([np.cos(angles), np.sin(angles)], axis=1)).astype(int)
    design = beamdsp.load("polar16")
    for field, errors in errors_lsb(design, record).items():
        assert 0.5 < errors.max() <= design.chain.error_bound_lsb[field]


def test_polar_beyond_64_bits():
    design = make({"kind": "polar"}, format="Q1.69", fields=["i", "q"])
    record = np.concatenate([edge_codes("Q1.69", 2), all_stimuli(design, 40)["noise"]])
    assert_polar_is_faithful(design, record, 1 / 16)
    assert_matches(design, samples=30)


def test_the_mixer_follows_its_definition_on_any_lanes():
    stage = {"kind": "iq_mixer", "period": 69, "harmonic": 2}
    design = make(stage, hardware={"lanes": 4})
    x = all_stimuli(design, 400)["noise"][:, 0]
    expected = x * np.exp(-2j * np.pi * 2 / 69 * np.arange(len(x)))
    assert np.abs(codes(design, x, "i", "icarus") - expected.real).max() < 1
    assert np.abs(codes(design, x, "q", "icarus") - expected.imag).max() < 1


@settings(max_examples=examples(50))
@given(
    st.lists(filters, max_size=1),
    nonlinear_stages(windows(triggers=("period", "trigger"))),
    inputs(most=16),
)
def test_nonlinear_chains_are_faithful(before, stages, input):
    design = loaded(table(*before, *stages, **input))
    bounds = design.chain.error_bound_lsb
    assert max(bounds.values()) < 1
    for field, errors in exact_errors_lsb(design, all_stimuli(design, 150).values()).items():
        assert max(errors) <= bounds[field] + oracle.ROUND_OFF
