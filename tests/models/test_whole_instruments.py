"""The physics of the shipped instruments, on their beam signals."""

import numpy as np
import pytest
from helpers import codes_of

import beamdsp


def on_beam(name, samples, **stimulus):
    design = beamdsp.load(name)
    signal = design.stimulus.model_copy(update=stimulus)
    beam = signal.generate(design.chain.input, design.sample_rate, samples)
    return design, codes_of(beam.samples, design)


def test_the_true_position_comes_back_at_each_rate():
    # Whole turns repeat, so one stretch is played until the monitoring has a full result.
    design, codes = on_beam("sirius_bpm", 4584 * 100, x=0.2, y=-0.1)
    model = design.chain.model()
    pieces = [model(codes) for _ in range(47)]
    x, y = 0.2, -0.1  # each button is 1 ± x ± y, so u = x + y and v = y - x
    for stream, count, tolerance in (
        ("turn", 56_400, 3e-3),
        ("fast", 4700, 1e-3),
        ("slow", 2, 2e-4),
    ):
        for field, true in (("x", 8.5 * x), ("y", 8.5 * y), ("sum", 1.6)):
            name = f"{stream}.{field}"
            values = np.concatenate([piece[name] for piece in pieces]) * float(
                design.chain.words[name].format.lsb
            )
            assert len(values) == count
            assert np.abs(values[2 if stream != "slow" else 1 :] - true).max() < tolerance


def test_the_pilot_tone_removes_a_drift_of_ten_percent():
    design, codes = on_beam("pilot_tone_bpm", 400_000, drift=0.1, period=400_000)
    keys = dict(design.table)
    beam_alone = keys | {"stage": [*keys["stage"][:3], keys["stage"][-1]]}
    for field, true in (("x", 16 * 0.1 - 0.25), ("y", 14 * -0.05)):
        with_pilot, without = (
            beamdsp.run(d, codes).values[field][3:] for d in (design, beam_alone)
        )
        assert np.abs(with_pilot - true).max() < 0.003
        assert field == "y" or np.abs(without - true).max() > 1


def test_the_lock_in_finds_a_tone_wherever_it_is_tuned():
    design, n = beamdsp.load("lock_in"), np.arange(200_000)
    tone = codes_of(0.5 * np.cos(2 * np.pi * 23.456 / 125 * n + 0.3 * np.pi), design)
    tuning = beamdsp.retune(design, {"iq_mixer": {"frequency": "23.456 MHz"}})
    tuned, elsewhere = (beamdsp.run(design, tone, retunes=r).values for r in ({0: tuning}, None))
    assert (tuned["amplitude"][-1, 0], tuned["phase"][-1, 0]) == pytest.approx((0.5, 0.3), abs=1e-4)
    assert elsewhere["amplitude"][-1, 0] < 1e-4


@pytest.mark.parametrize("engine", ["model", "verilator"])
def test_a_bunch_depends_on_itself_alone_and_has_its_own_gain(engine):
    design, random = beamdsp.load("bunch_filter"), np.random.default_rng(0)
    codes, gains = random.integers(-2048, 2048, (40, 936)), random.uniform(-3, 3, 936)
    retunes = {20: beamdsp.retune(design, {"calibrate": {"gain": gains}})}
    values = beamdsp.run(design, codes, engine, retunes=retunes).values["x"]
    taps = design.table["stage"][0]["taps"]
    ideal = np.column_stack([np.convolve(x / 2048, taps)[:40] for x in codes.T])
    ideal[20:] *= gains
    assert np.abs(values - ideal).max() <= design.manifest["error_bound_lsb"]["x"] / 2**13


@pytest.mark.parametrize(
    ("height", "length", "tripped"),
    [(0.8, 3, {"fast"}), (0.2, 200, {"medium"}), (0.05, 9000, {"slow"}), (0.015, 20_000, set())],
)
def test_a_burst_trips_the_right_limit_on_its_own_chamber(height, length, tripped):
    design, codes = on_beam("loss_monitor", 40_000, height=height, length=length, channel=5)
    flags = beamdsp.run(design, codes).codes
    for limit in ("fast", "medium", "slow"):
        assert np.flatnonzero(flags[f"{limit}.flag"][-1]).tolist() == [5] * (limit in tripped)
        assert not flags[f"{limit}.flag"][0].any()
