"""Monitors hand their gains on, and have tighter proofs. Their bounds must hold all the same."""

import tomllib
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import exact_errors_lsb, examples, make, shipped, table
from monitors import attack_monitor, random_monitor, straining_record
from scipy.signal import lfilter

import beamdsp
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.blocks.mixer import Mixer, nearest_amplitude
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Stream, Word


@pytest.mark.parametrize("seed", range(examples(6)))
def test_a_random_monitor_keeps_its_bound_on_every_engine(seed):
    assert attack_monitor(seed) > 0.3
    design = beamdsp.load(random_monitor(seed)[0])
    record = straining_record(design, random_monitor(seed)[1], 5, 160)
    model, *others = (beamdsp.run(design, record, on).codes for on in ("model", "icarus", "c"))
    assert all(np.array_equal(model[field], other[field]) for other in others for field in model)
    again = beamdsp.load(tomllib.loads(design.lock))
    assert (again.verilog, again.chain.conditions) == (design.verilog, design.chain.conditions)


def test_the_gains_before_a_ratio_take_no_multiplier():
    chain = shipped("sirius_bpm").chain
    dear = {s.block.name for s in chain.steps if any(weight(c) > 2 for c in s.block.constants)}
    assert dear == {f"{rate}_position_sum_gain" for rate in ("turn", "fast", "slow")}
    assert chain.steps[0].block.wave_peak < 1 << 24  # one DSP block takes it


def test_the_manifest_has_the_true_range_of_a_stage_that_owes_a_gain():
    stages = {stage["name"]: stage for stage in shipped("sirius_bpm").manifest["stages"]}
    mean, amplitude = stages["turn_iq"]["output"]["i"], stages["turn_amplitude"]["output"]
    assert (mean["range"], mean["gain"]) == (pytest.approx([-1, 1]), 512 / 382)
    assert amplitude["amplitude"]["range"] == pytest.approx([0, 2 * 2**0.5])


MONITOR = [
    {"kind": "iq_mixer", "period": 7, "harmonic": 2},
    {"kind": "cic", "factor": 21, "order": 1},
    {"kind": "polar", "gain": 2, "fields": ["amplitude"]},
    {"kind": "position", "method": "four_button", "gate": 0.25},
]


def test_a_gate_opens_at_its_true_level_behind_a_gain_that_is_owed():
    design = make(*MONITOR, channels=4)
    assert design.chain.stages[-1].source.owes_gain
    wave = np.cos(2 * np.pi * 2 / 7 * np.arange(63))[:, None] * np.ones(4) * 2**15 / 4
    for level, valid in ((0.249, 0), (0.251, 1)):
        output = beamdsp.run(design, np.rint(level * wave).astype(int))
        assert output.codes["valid"][-1, 0] == valid
        assert output.codes["sum"][-1, 0] == pytest.approx(level * 2**15, abs=4)


def test_a_pinned_stage_that_owes_a_gain_is_never_made_an_output():
    keys = tomllib.loads(make(*MONITOR, channels=4).lock)
    with pytest.raises(beamdsp.InputError, match="'polar' was pinned to share a gain"):
        beamdsp.load(keys | {"stage": keys["stage"][:3]})


@pytest.mark.parametrize("place", range(4))
def test_any_one_stage_of_a_monitor_can_lose_its_pins(place):
    keys = tomllib.loads(make(*MONITOR, channels=4).lock)
    del keys["stage"][place]["pinned"]
    design = beamdsp.load(keys)
    errors = exact_errors_lsb(design, [straining_record(design, 2 / 7, 0, 200)])
    assert all(max(errors[f]) <= design.chain.error_bound_lsb[f] for f in ("x", "y", "sum"))


def one_word(format):
    return Stream({"x": Word.spanning(Format.parse(format))}, 1, Fraction(1))


@pytest.mark.parametrize(
    ("period", "harmonic", "length"), [(37, 10, 74), (40, 6, 60), (81, 20, 200)]
)
def test_the_worst_input_comes_near_the_bound_of_a_mixer_and_a_sum(period, harmonic, length):
    mixer = Mixer.rounded("mix", period, harmonic, 12, Fraction(0), is_below_one=True).tight
    total = Cic(name="sum", factor=length, order=1).prove(mixer.prove(one_word("Q1.15")))
    bound = float(total.words[0].bounds.of_length(Fraction(0), Fraction(1), Fraction(1)).error)
    codes = np.array(mixer.cosines) + 1j * np.array(mixer.negated_sines)
    missed = codes / 2**12 - np.exp(-2j * np.pi * np.arange(period) / period)
    # The worst input has the signs of the table's errors, as they are seen from one direction.
    seen = np.outer(np.exp(1j * np.linspace(0, np.pi, 720)), missed).real
    places = harmonic * (np.arange(period)[:, None] + np.arange(length)) % period
    worst = np.abs(seen)[:, places].sum(axis=2).max()
    assert (
        worst
        <= bound
        <= worst * (1.02 if length % (period // np.gcd(period, harmonic)) == 0 else 1.3)
    )
    assert bound < length * np.sqrt(2) * np.abs(missed.view(float)).max()


def test_a_short_table_is_fitted_to_its_codes():
    amplitude = nearest_amplitude(14, 3, 24, Fraction(0))
    with mpmath.workprec(100):
        peak = mpmath.mpf(int(amplitude * 2**24))
        words = [
            peak * wave(mpmath.mpf(k) / 7)
            for k in range(14)
            for wave in (mpmath.cospi, mpmath.sinpi)
        ]
        # Six sizes within ±e of a code come once in (2e)**-6 tries, and there are 2**21.
        assert max(abs(word - mpmath.nint(word)) for word in words) < 2 ** (-21 / 6)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_short_combs_stay_within_their_bound_and_leave_no_offset(order):
    block, source = Cic(name="sum", factor=17, order=order, dropped=7), one_word("Q8.0")
    x = np.random.default_rng(order).integers(-128, 128, 17 * 3000)
    built = np.array([*block.loop(zip(x.tolist()), source, RegisterValues())])[:, 0] * 2**7
    for _ in range(order):
        x = lfilter(np.ones(17), 1, x)
    errors, bound = built - x[::17], float(block.prove(source).words[0].bounds.error)
    assert 0.8 * bound < np.abs(errors).max() <= bound
    assert abs(errors.mean()) < bound / 1000


@pytest.mark.parametrize("method", ["four_button", "partial", "difference_over_sum"])
def test_the_error_of_a_divisor_counts_in_proportion_to_the_quotient(method):
    def coarse(name, channels, bits):
        weights = (np.eye(8)[channels] * 0.99).tolist()
        keys = {"kind": "matrix", "weights": weights, "output": f"UQ0.{bits}"}
        return {"name": name, "from": "input"} | keys

    divide = {"name": "over", "kind": "divide", "from": ["a", "b"], "min_level": 1 / 8}
    position = {"name": "beam", "kind": "position", "method": method, "output": "Q2.20"}
    stages = coarse("a", slice(4), 24), coarse("b", slice(4, 8), 9), divide, position
    design = beamdsp.load(table(*stages, format="UQ0.16", channels=8))
    generator = np.random.default_rng(0)
    # The divisors are near their least, and the quotients anything up to their largest.
    record = np.hstack(
        [generator.integers(0, 1 << 16, (600, 4)), generator.integers(8200, 8900, (600, 4))]
    )
    field = "position" if method == "difference_over_sum" else "x"
    worst, bound = (
        max(exact_errors_lsb(design, [record])[field]),
        design.chain.error_bound_lsb[field],
    )
    assert bound / 2 < worst <= bound
