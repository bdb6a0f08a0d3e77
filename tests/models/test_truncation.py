"""Filters whose products lose their low bits: the definition, its proof, and every engine."""

import itertools
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_lint_clean, assert_matches, assert_within_bounds, make, shipped

import beamdsp
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.models.blocks.truncated_fir import TruncatedFir
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels import fir
from beamdsp.sim.stimulus.stimuli import noise

TAPS = [0.1141, -0.0125, -0.1271, 0.25, 0.1271, 0, -0.0641, 0.3333]
FIR = {"kind": "fir", "taps": TAPS, "truncate": True}
UPSAMPLE = {"kind": "upsample", "factor": 4, "interpolation": TAPS + TAPS[:3], "truncate": True}
LONG = {"kind": "fir", "taps": np.random.default_rng(0).uniform(-0.1, 0.1, 40), "truncate": True}
IIR = {"kind": "iir", "b": [0.1, 0.19, 0.1], "a": [1, -0.94, 0.33], "truncate": True}


def is_truncated(design):
    return any(isinstance(step.block, TruncatedFir) for step in design.chain.steps)


def block_of(codes, dropped, upsample=1):
    taps = Coefficients(codes=codes, fraction_bits=0, ideal=tuple(map(Fraction, codes)))
    return TruncatedFir(name="taps", taps=taps, dropped=dropped, upsample=upsample)


def word_of(format):
    return make({"kind": "delay", "samples": 1}, format=format).chain.source.words[0]


@pytest.mark.quick
def test_the_magnitude_of_each_tap_is_multiplied_and_cut():
    results = block_of((3, -3), 2).loop_word([3, -3, 0], word_of("Q4.0"), 0, RegisterValues())
    assert [*results] == [2, -3 - 2, 3]


@pytest.mark.parametrize("codes", [(3, 5, 7), (-3, 5, -6), (12, -2, 1), (-1, -16, -9)], ids=str)
def test_the_proved_error_and_range_are_reached_and_never_passed(codes):
    block, word = block_of(codes, 3), word_of("Q4.0")
    proved, errors = block.prove_word(word), []
    for x in itertools.product(range(-8, 8), repeat=3):
        *_, y = block.loop_word(x, word, 0, RegisterValues())
        assert proved.low <= y <= proved.high
        errors.append(8 * y - int(np.dot(codes, x[::-1])))
    assert max(map(abs, errors)) == proved.bounds.error
    assert Fraction(sum(errors), len(errors)) == proved.bounds.centre


@pytest.mark.parametrize("format", ["Q12.0", "Q40.0", "Q70.0"])
@pytest.mark.parametrize("upsample", [1, 3])
def test_the_kernel_gives_the_bits_of_the_loop(format, upsample):
    block, word = block_of((1001, -77, 0, 64, -4096, 5, -1001), 9, upsample), word_of(format)
    x = [
        int(v) << word.format.width - 12 | 5
        for v in np.random.default_rng(0).integers(-2048, 2048, 1200)
    ]
    run = fir.start(block, word, block.prove_word(word), 0, RegisterValues())
    results = [y for piece in (x[:7], x[7:]) for y in run(np.array(piece, word.dtype)).tolist()]
    assert results == [*block.loop_word(x, word, 0, RegisterValues())]


@pytest.mark.parametrize(
    ("stage", "keys"),
    [
        (FIR | {"decimate": 3}, {"hardware": {"lanes": 2}}),
        (FIR, {"channels": 4, "hardware": {"interleave": 2, "multipliers": "dsp"}}),
        (LONG, {"format": "UQ0.9", "channels": 2}),
        (UPSAMPLE, {"hardware": {"clock": "9 kHz", "output_lanes": 1}}),
        (UPSAMPLE, {"hardware": {"clock": "2 kHz", "output_lanes": 2}}),
        (IIR | {"structure": "sparse", "lookahead": 2}, {}),
        (FIR, {"format": "Q1.69"}),
    ],
    ids=["lanes", "interleaved", "long", "in turn", "in pairs", "look-ahead", "wide"],
)
def test_every_engine_gives_the_same_bits_within_the_bound(stage, keys, tmp_path):
    design = make(stage, **keys)
    assert is_truncated(design)
    assert design.chain.error_bound_lsb["x"] < 1
    assert assert_within_bounds(design, 40)
    assert_matches(design, on=["icarus", "c"], samples=30)
    assert_lint_clean(design, tmp_path)


def test_the_search_truncates_only_where_no_multiplier_could_be_shared():
    def at(clock, **keys):
        stage = {"kind": "upsample", "factor": 4, "interpolation": LONG["taps"], **keys}
        return make(stage, rate="40 MHz", hardware={"clock": clock})

    chosen, exact = at("40 MHz"), at("40 MHz", truncate=False)
    assert (is_truncated(chosen), is_truncated(exact)) == (True, False)
    assert estimate(chosen.built).cost < estimate(exact.built).cost
    assert not is_truncated(at("80 MHz"))
    assert not is_truncated(at("40 MHz", structure="sparse"))


def test_a_lock_file_keeps_the_truncation_on_any_hardware():
    design = shipped("sps_alps_l4")
    locked = beamdsp.load(tomllib.loads(design.lock) | {"hardware": {"clock": "400 MHz"}})
    assert is_truncated(locked)
    codes = noise(design.chain, 400, np.random.default_rng(0))
    first, second = (
        beamdsp.run(each, codes).codes["position"].tolist() for each in (design, locked)
    )
    assert first == second


def test_a_tunable_stage_cannot_truncate():
    with pytest.raises(beamdsp.InputError, match="remove truncate"):
        make(FIR | {"tunable": True})
