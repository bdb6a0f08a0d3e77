"""Averaging an output leaves next to no error, and `offset_lsb` says how much it does leave."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from helpers import ROOT, assert_matches, examples, make
from scipy import signal

import beamdsp
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Word

MOST = 0.03
CIC = {"kind": "cic", "factor": 20, "order": 4}
FIR = {"kind": "fir", "taps": [0.113, 0.377, 0.291, 0.171]}
SPARSE_AVERAGE = {"kind": "moving_average", "length": 100, "structure": "sparse"}
LOWPASS = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 10}}


def noise(count, columns=1):
    """Its second half is the first one negated, so that an error of gain has no mean."""
    half = np.random.default_rng(0).integers(-3000, 3001, (count // 2, columns))
    return np.concatenate([half, -half])


def mean_errors(design, record):
    """By field, in LSB: the mean error of each channel."""
    built, ideal = design.chain.model()(record), design.chain.ideal()(record)
    return {
        field: (built[field] - ideal[field] / float(word.format.lsb)).mean(axis=0)
        for field, word in design.chain.words.items()
    }


def assert_level(design, record):
    for field, errors in mean_errors(design, record).items():
        assert np.abs(errors).max() < MOST
        assert design.chain.offset_lsb[field] < MOST
        assert design.chain.error_bound_lsb[field] < 1


@pytest.mark.parametrize(
    ("stage", "b", "a", "step"),
    [
        (CIC, np.poly1d(np.ones(20) / 20) ** 4, 1, 20),
        (SPARSE_AVERAGE, np.ones(100) / 100, 1, 1),
        ({"kind": "leaky_average", "length": 100}, [0.01], [1, -0.99], 1),
        (LOWPASS, *signal.butter(2, 10, fs=1000), 1),
    ],
    ids=["cic", "moving_average", "leaky_average", "iir"],
)
@pytest.mark.quick
def test_the_default_structure_has_no_offset_against_scipy(stage, b, a, step):
    design, record = make(stage), noise(100_000 * step)
    errors = beamdsp.run(design, record).codes["x"] - signal.lfilter(b, a, record, axis=0)[::step]
    assert not design.chain.stages[0].stage.is_literal
    assert abs(errors.mean()) < MOST


@pytest.mark.parametrize(
    "stages",
    [
        [{"kind": "calibrate", "gain": [1, 0.731]}, FIR],
        [{"kind": "calibrate", "gain": 0.731, "offset": 0.01234}],
        [{"kind": "matrix", "weights": [[1, 1], [0.377, 0.291]]}, FIR],
        [{"kind": "iq_mixer", "period": 6, "harmonic": 1}, {"kind": "moving_average", "length": 7}],
        [{"kind": "upsample", "factor": 2}, {"kind": "moving_average", "length": 3}],
        [FIR, {"kind": "mean", "window": {"length": 3, "period": 3}}],
        [FIR, {"kind": "calibrate", "gain": -1.37}, LOWPASS | {"structure": "delta"}],
        [LOWPASS, FIR | {"structure": "literal"}],
    ],
    ids=lambda stages: ", ".join(stage["kind"] for stage in stages),
)
def test_no_channel_or_phase_keeps_an_offset(stages):
    """In these, the dropped bits of some samples are zero, or take only a few values."""
    sparse = [{"structure": "sparse"} | stage for stage in stages]
    assert_level(make(*sparse, channels=2), noise(100_000, 2))


def test_the_amplitude_of_a_cordic_has_no_offset():
    design = make({"kind": "polar", "fields": ["amplitude"]}, fields=["i", "q"])
    assert_level(design, noise(100_000, 2) // 8)  # short vectors, so that the gain's error is small


@pytest.mark.parametrize("seed", range(examples(12)))
def test_random_filters_have_no_offset(seed):
    random = Random(seed)
    choices = [
        {"kind": "fir", "taps": [random.uniform(-0.3, 0.5) for _ in range(5)]},
        {"kind": "moving_average", "length": random.randint(2, 300)},
        {"kind": "leaky_average", "length": random.uniform(2, 50)},
        {"kind": "cic", "factor": random.randint(2, 5), "order": random.randint(1, 4)},
        LOWPASS | {"structure": random.choice(["sparse", "delta"])},
    ]
    stages = [{"structure": "sparse"} | stage for stage in random.sample(choices, 2)]
    assert_level(make(*stages), noise(400_000))


@pytest.mark.parametrize(
    ("stage", "offset"),
    [
        ({"kind": "fir", "taps": [np.pi / 4], "rounding": "floor", "coefficient_bits": 24}, 1 / 2),
        ({"kind": "fir", "taps": [0.25, 0.5], "rounding": "half_up"}, 1 / 8),
    ],
)
def test_an_offset_that_is_asked_for_is_shown(stage, offset, cli, tmp_path):
    design = make(stage)
    assert design.manifest["offset_lsb"]["x"] == pytest.approx(offset, abs=1e-4)
    assert abs(mean_errors(design, noise(100_000))["x"][0]) == pytest.approx(offset, abs=0.005)
    (tmp_path / "dut.toml").write_text(design.lock)
    assert f"offset about {offset:.2f} LSB" in cli("check", tmp_path / "dut.toml").out


@pytest.mark.parametrize(
    ("stages", "offset"),
    [
        ([{"kind": "calibrate", "gain": 2, "offset": 0.01}], 328 - 327.68),
        ([{"kind": "calibrate", "gain": 0.5, "offset": 0.01}], 327.75 - 327.68),
        ([{"kind": "calibrate", "offset": 0.01}, {"kind": "fir", "taps": [0.5, 0.5]}], 0.07),
        ([{"kind": "position", "method": "difference", "offset": 0.1}], 3277 - 3276.8),
    ],
)
def test_an_offset_between_the_codes_of_a_coarse_signal_is_shown(stages, offset):
    """The dropped bits are always the same, or take two values, so no rounding can be right."""
    design = make(*stages, channels=2)
    ((field, measured),) = mean_errors(design, noise(100_000, 2)).items()
    assert abs(measured[0]) == pytest.approx(offset, abs=0.005)
    assert offset - 0.001 < design.chain.offset_lsb[field] < offset + MOST


@pytest.mark.parametrize("gain", [1 + 7 / 512, 1 + 3 / 512])
def test_the_bound_holds_where_only_a_truncated_result_is_clipped(gain):
    """The ideal passes the format by less than half an LSB, so it counts as not clipped."""
    first = {"kind": "calibrate", "gain": gain, "rounding": "floor", "output": "Q1.5"}
    design = make(
        first, {"kind": "calibrate", "gain": 127 / 128, "structure": "sparse"}, format="Q1.5"
    )
    every = np.arange(-32, 32)
    errors = beamdsp.run(design, every).codes["x"][:, 0] - every * gain * 127 / 128
    assert np.abs(errors).max() <= design.chain.error_bound_lsb["x"]


def test_a_released_lock_keeps_its_offset_and_says_so():
    design = beamdsp.load(ROOT / "tests/locks/released_cic.lock.toml")
    (measured,) = mean_errors(design, noise(1_000_000))["x"]
    assert measured < -0.15
    assert design.chain.offset_lsb["x"] == pytest.approx(-measured, abs=0.01)


@pytest.mark.parametrize("shift", [1, 2, 5, 8])
def test_the_proof_of_a_bias_has_the_exact_range_and_mean(shift):
    word = Word.spanning(Format(2, shift))
    for bias in (Fraction(k, 64) for k in range(64)):
        rounder = Rounder(fraction_bits=0, rounding="floor", bias=bias)
        values = [Fraction(code, 1 << shift) for code in range(1 << shift)]
        errors = [(value + bias) // 1 - value for value in values]
        assert [rounder.convert(k, shift)[0] for k in range(1 << shift)] == [
            (value + bias) // 1 for value in values
        ]
        proved = rounder.prove(word, "block").bounds
        assert proved.error == max(map(abs, errors))
        assert proved.centre == sum(errors) / len(errors)


def test_a_bias_is_the_same_on_every_engine_and_leaves_silence_alone():
    design = make(CIC | {"factor": 12, "structure": "sparse"}, channels=8)
    assert design.chain.steps[-1].block.rounder.bias
    assert_matches(design, on=["icarus", "c", "cortex-m", "opencl"], samples=700)
    assert not beamdsp.run(design, np.zeros((700, 8), int)).codes["x"].any()
