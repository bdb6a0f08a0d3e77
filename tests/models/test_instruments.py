"""The three instruments, and the reference figures of their algorithms."""

import numpy as np
import pytest
from helpers import all_stimuli, codes, codes_of, errors_lsb, make
from scipy import signal

import beamdsp
from beamdsp.models.beam import SIGNALS
from beamdsp.sim.stimulus.stimuli import beam_codes

INSTRUMENTS = [name for name in beamdsp.list_designs() if name.startswith(("sps", "hllhc", "leir"))]


def beam(design, length, **keys):
    stimulus = design.stimulus.model_copy(update=keys)
    record = stimulus.generate(design.chain.input, design.sample_rate, length)
    return record, beam_codes(design.chain, record.samples, stimulus)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_each_instrument_is_within_one_lsb_above_min_level(name):
    design = beamdsp.load(name)
    _, record = beam(design, 40_000)
    if name.startswith("leir"):
        last, keys = design.chain.stages[-1], design.table
        levels = beamdsp.load(keys | {"stage": keys["stage"][:4]}).chain.ideal()(record)
    for field, errors in errors_lsb(design, record).items():
        if field == "phase":
            errors = errors[levels["amplitude"] >= last.stage.gain / 16]
        elif name == "leir_position":
            errors = errors[levels["amplitude"].sum(axis=1) >= 0.18]
        assert errors.size > 100
        assert errors.max() <= design.chain.error_bound_as_set_lsb[field]
        assert "tunable" in name or design.chain.error_bound_lsb[field] < 1


def bunch_positions(name, **keys):
    """The positions of 100 bunches, and the true ones."""
    design = beamdsp.load(name)
    period = int(design.stimulus.period)
    record, samples = beam(design, 100 * period, **keys)
    return beamdsp.run(design, samples).values["position"], record.truth["position"][::period]


@pytest.mark.parametrize("name", ["hllhc_energy", "hllhc_matched"])
def test_hllhc_positions_are_the_true_ones(name):
    positions, true = bunch_positions(name)
    assert np.abs(positions - true).max() < 1e-3


@pytest.mark.parametrize(("name", "scale"), [("sps_alps", 0.96), ("sps_alps_sinc", 0.977)])
def test_alps_positions_are_the_true_ones_in_the_scale_of_the_manual(name, scale):
    positions, true = bunch_positions(name, noise_db=0, synchronous=True)
    assert np.abs(positions - scale * true).max() < 0.05
    # Noise of 0.01 dB on each of two electrodes is 0.071 mm.
    positions, true = bunch_positions(name)
    assert np.sqrt(np.mean((positions - scale * true) ** 2)) < 0.075


@pytest.mark.parametrize(
    ("interpolation", "factor"),
    [("linear", 3), ("sinc", 8), ("zeros", 2), ([0.5, -1, 0.25], 4)],
)
def test_upsampling_is_upfirdn(interpolation, factor):
    design = make({"kind": "upsample", "factor": factor, "interpolation": interpolation})
    x = all_stimuli(design, 200)["noise"][:, 0]
    if interpolation == "sinc":
        expected = signal.resample_poly(np.pad(x, (10, 0)).astype(float), factor, 1)
    else:
        taps = {"linear": signal.windows.triang(2 * factor - 1), "zeros": [1, 0]}
        taps = interpolation if isinstance(interpolation, list) else taps[interpolation]
        expected = signal.upfirdn(np.pad(taps, (0, factor)), x, factor)
    assert np.abs(codes(design, x) - expected[: factor * len(x)]).max() < 1


@pytest.mark.parametrize(("format", "order"), [("Q1.15", 3), ("UQ14.0", 2), ("Q30.0", 6)])
def test_the_cic_is_a_cascade_of_moving_averages(format, order):
    design = make({"kind": "cic", "factor": 69, "order": order}, format=format)
    for x in all_stimuli(design, 3000).values():
        expected = x[:, 0].astype(float)
        for _ in range(order):
            expected = signal.lfilter(np.ones(69) / 69, 1, expected)
        assert np.abs(codes(design, x) - expected[::69]).max() < 1


ALPS_CHAINS = {
    "raw": (1, []),
    "L = 4": (4, beamdsp.load("sps_alps_l4").table["stage"][:2]),
    "L = 8": (8, beamdsp.load("sps_alps").table["stage"][:2]),
    "sinc": (8, beamdsp.load("sps_alps_sinc").table["stage"][:1]),
}


@pytest.mark.parametrize(
    ("sigma", "spreads"), [(20, [18.9, 7.1, 6.9, 2.8]), (25, [12.2, 3.7, 3.6, 0.6])]
)
def test_the_alps_spread_over_the_sampling_phase(sigma, spreads):
    time = 25 * (np.arange(64) - 20 - np.arange(100)[:, None] / 100)
    pulses = 15_000 * np.exp(-((time / sigma) ** 2) / 2).ravel()
    for (factor, stages), spread in zip(ALPS_CHAINS.values(), spreads, strict=True):
        peak = {"kind": "peak", "window": {"length": 64 * factor, "period": 64 * factor}}
        design = make(*stages, peak, format="UQ14.0", rate="40 MHz")
        peaks = np.array(codes(design, codes_of(pulses, design)))
        assert 100 * np.ptp(peaks) / peaks.mean() == pytest.approx(spread, rel=0.1)


def hllhc(stages, **keys):
    stimulus = {"signal": "hllhc", "amplitude": 0.8, "arrival": 35, **keys}
    design = make(*stages, format="Q1.13", rate="5 GHz", stimulus=stimulus)
    return beamdsp.run(design, beam(design, 125 * 4000)[1]).values["x"][:, 0]


@pytest.mark.parametrize(
    ("name", "synchronous", "error"),
    [
        ("hllhc_matched", True, 2.3e-4),
        ("hllhc_matched", False, 5.2e-3),
        ("hllhc_energy", True, 2.3e-4),
        ("hllhc_energy", False, 2.3e-4),
    ],
)
def test_the_hllhc_amplitude_errors(name, synchronous, error):
    first, second = beamdsp.load(name).table["stage"][:2]
    amplitudes = hllhc([first, second | {"output_bits": 20}], synchronous=synchronous)
    time = np.arange(-32, 32) / 4
    shape = time * np.exp((1 - time**2) / 2)
    true = 0.8 * (np.linalg.norm(shape) if name == "hllhc_energy" else 1)
    assert np.sqrt(np.mean((amplitudes / true - 1) ** 2)) == pytest.approx(error, rel=0.1)


def test_the_energy_has_a_noise_bias_that_noise_power_removes():
    energy, power = (
        {"kind": "energy", "window": {"length": 64, "period": 125}},
        (2 / 2**5) ** 2 / 12,
    )
    true = hllhc([energy], amplitude=0.1, enob=100).mean()
    biased = hllhc([energy], amplitude=0.1, enob=5).mean()
    corrected = hllhc([energy | {"noise_power": power}], amplitude=0.1, enob=5).mean()
    assert biased - true == pytest.approx(64 * power, rel=0.05)
    assert abs(corrected - true) < 0.05 * 64 * power


def test_leir_follows_the_orbit_and_its_phase_jumps_by_pi():
    design = beamdsp.load("leir_orbit")
    record, samples = beam(design, 69 * 400, orbit=(0.8, 0.8, -0.8, -0.8), turns=400)
    values = beamdsp.run(design, samples).values
    for turn in (120, 390):
        for field in ("amplitude", "phase"):
            assert values[field][turn] == pytest.approx(record.truth[field][69 * turn], abs=2e-3)
    assert abs(values["phase"][390] - values["phase"][120]) == pytest.approx(1, abs=2e-3)
    assert values["amplitude"][200:215].min() < 0.01


@pytest.mark.parametrize(
    ("name", "field", "truth"),
    [("leir_position", "position", "position"), ("leir_bandpass", "x", "amplitude")],
)
def test_the_other_leir_chains_settle_on_the_truth(name, field, truth):
    design = beamdsp.load(name)
    record, samples = beam(design, 69 * 200, orbit=(0.4,))
    values = beamdsp.run(design, samples).values[field]
    assert values[-1] == pytest.approx(record.truth[truth][-1], abs=1e-3)


@pytest.mark.parametrize("name", SIGNALS)
def test_beam_signals_are_seeded_and_fit_the_input(name):
    design = make(
        {"kind": "fir", "taps": [1]}, channels=2, rate="40 MHz", stimulus={"signal": name}
    )
    one, same, other = (
        design.stimulus.generate(design.chain.input, design.sample_rate, 5000, seed).samples
        for seed in (1, 1, 2)
    )
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)
    assert 0.001 < np.abs(one).max() < 1


def test_a_train_of_twelve_lasts_longer_and_rings_higher():
    design = beamdsp.load("sps_alps")
    single, train = (beam(design, 32, bunches=n, synchronous=True)[1][:, 0] for n in (1, 12))
    assert np.count_nonzero(train > 8000) - np.count_nonzero(single > 8000) in (11, 12)
    assert train.max() > single.max()
