"""Attacks on the error bound, judged by an oracle that shares no code with the proof."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from hard_designs import RATE, attack, hard_design, steady_error
from helpers import examples, make, table
from scipy import signal

import beamdsp
from beamdsp.manifest import proof
from beamdsp.models.proof import bounds


def designed(family, cutoff, order=2, **keys):
    design = {"family": family, "order": order, "cutoff": cutoff, **keys}
    return {"kind": "iir", "name": "iir", "design": design}


@pytest.mark.parametrize("seed", range(examples(40)))
def test_no_error_of_a_hard_design_exceeds_its_bound(seed):
    attack(hard_design(seed, least=1e-3), length=160)


NARROW = {
    "low-pass at 8e-9": designed("butterworth", 0.008),
    "low-pass at 1.6e-9": designed("butterworth", 0.0016),
    "high-pass at 1e-6": designed("chebyshev1", 1, response="highpass", ripple=1),
    "near half the rate": designed("bessel", 499_999.9, response="highpass"),
    "notch": {"kind": "notch", "name": "notch", "frequency": 0.4, "radius": 0.9999999},
    "analogue": {
        "kind": "iir",
        "name": "iir",
        "analog": {"b": [0.01], "a": [1, 0.14, 0.01], "prewarp": 0.02},
    },
}


@pytest.mark.parametrize("stage", NARROW.values(), ids=NARROW)
def test_a_narrow_filter_ends_within_its_bound(stage):
    design, _ = attack(table(stage, rate=RATE), length=100)
    assert design.chain.error_bound_lsb["x"] < 1


def test_the_attacks_find_a_bound_that_is_too_small(monkeypatch):
    monkeypatch.setattr(bounds.Error, "bound", property(lambda e: e.size * e.response.gain / 3))
    with pytest.raises(AssertionError):
        attack(table({"kind": "fir", "name": "fir", "taps": [0.3, -0.41, 0.2]}, rate=RATE))


def test_the_steady_error_finds_coefficients_that_went_through_doubles():
    keys = table(NARROW["low-pass at 8e-9"], rate=RATE)
    b, a = signal.butter(2, 0.008, fs=RATE)
    rounded = make({"kind": "iir", "name": "iir", "b": b, "a": a}, rate=RATE)
    assert steady_error(rounded, oracle.Oracle(keys, proof(rounded.chain))) > 100


@pytest.mark.parametrize(("format", "cutoff"), [("Q1.15", 1), ("Q1.39", 3)])
def test_both_models_follow_the_worst_case_for_a_million_samples(format, cutoff):
    stage = designed("butterworth", cutoff)
    design, length = make(stage, format=format, rate=RATE), 1_200_000 // cutoff
    impulse = signal.sosfilt(signal.butter(2, cutoff, fs=RATE, output="sos"), np.eye(1, length)[0])
    _, low, high = oracle.limits(format)
    x = np.where(impulse[::-1] > 0, high, low)
    steps = np.diff(x, prepend=0)
    b, a = oracle.polynomials(stage, Fraction(RATE))
    model, ideal = (beamdsp.run(design, x, on).codes["x"][:, 0] for on in ("model", "ideal"))
    for n in np.linspace(0, length - 1, 7, dtype=int).tolist():
        starts = np.flatnonzero(steps[: n + 1]).tolist()
        true = sum(int(steps[k]) * oracle.step_response(b, a, n - k) for k in starts)
        assert abs(true - int(model[n])) <= design.chain.error_bound_lsb["x"] < 1
        assert abs(true - ideal[n]) < 0.001


def test_the_ideal_model_of_a_very_narrow_filter_takes_its_record_in_pieces():
    stage, length = NARROW["low-pass at 8e-9"], 1 << 20
    ideal = make(stage, format="Q1.39", rate=RATE).chain.ideal()
    *_, last = (ideal(np.full(length, -(1 << 39)))["x"][-1, 0] for _ in range(20))
    true = -oracle.step_response(*oracle.polynomials(stage, Fraction(RATE)), 20 * length - 1)
    assert abs(true - last) < 0.001 * 2**-39


WIDE = [
    designed("elliptic", 100_000, 3, ripple=1, attenuation=40),
    {"kind": "notch", "frequency": 50_000, "radius": 0.9},
    {"kind": "fir", "design": {"family": "windowed", "length": 9, "cutoff": 100_000}},
    {"kind": "upsample", "factor": 2, "interpolation": "sinc"},
    {"kind": "iq_mixer", "period": 7, "harmonic": 2},
    {"kind": "leaky_average", "length": 3, "lookahead": 64},
]


@pytest.mark.parametrize("stage", WIDE, ids=[stage["kind"] for stage in WIDE])
def test_the_widest_words_are_within_one_lsb(stage):
    design, share = attack(table(stage | {"name": "it"}, format="Q1.500", rate=RATE), length=60)
    assert max(design.chain.error_bound_lsb.values()) < 1
    assert share > 0.4


def test_a_large_gain_after_a_filter_gets_its_design_more_bits():
    gain = {"kind": "calibrate", "name": "gain", "gain": 1e60}
    design, _ = attack(table(designed("butterworth", 100_000), gain, rate=RATE), length=60)
    assert design.chain.error_bound_lsb["x"] < 1


def test_a_root_does_not_hide_the_error_of_a_design():
    resonator = {"family": "resonator", "centre": 6400, "q": 2, "response": "bandstop"}
    stages = {"kind": "iir", "design": resonator}, {"kind": "sqrt", "output_bits": 300}
    assert beamdsp.load(table(*stages, format="Q1.299", rate=10**6)).chain.error_bound_lsb["x"] < 1
