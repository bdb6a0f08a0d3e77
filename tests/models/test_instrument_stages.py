"""The stages of whole instruments, each against its equation in NumPy."""

import re
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_matches, make
from scipy import signal

import beamdsp
from beamdsp.models.chain.registers import COMMIT, CONTROL, Access
from beamdsp.tuning import Tuning

RANDOM = np.random.default_rng(0)


def assert_faithful(design, codes, ideal, retunes=None):
    """`ideal` has real values for each field. Returns the largest error, in LSB."""
    output, worst = beamdsp.run(design, codes, retunes=retunes), 0
    assert list(output.codes) == list(ideal)
    for field, values in ideal.items():
        format, bound = output.formats[field], design.manifest["error_bound_lsb"][field]
        values = np.clip(values, float(format.min_value), float(format.max_value))
        error = np.abs(output.values[field] - values.reshape(len(values), -1)).max() / format.lsb
        assert error <= bound < 1
        worst = max(worst, error)
    return worst


def retuned(design, name, **keys):
    return {0: beamdsp.retune(design, {name: keys})}


@pytest.mark.parametrize("fields", [["x"], ["q", "i"]])
@pytest.mark.parametrize(
    ("frequency", "bits", "phase", "format"),
    [(123.456, 32, 0, 15), (-310, 7, 0.3, 15), (499.999, 64, -1.25, 30), (0, 32, 0.5, 3)],
)
def test_a_mixer_at_any_frequency(frequency, bits, phase, format, fields):
    stage = {"kind": "iq_mixer", "frequency": frequency, "accumulator_bits": bits, "phase": phase}
    design = make(stage, format=f"Q1.{format}", fields=fields)
    codes = RANDOM.choice([-(1 << format), (1 << format) - 1], (20_000, len(fields)))
    step = round(Fraction(str(frequency)) / 1000 * 2**bits)
    turns = np.array([n * step % 2**bits / 2**bits for n in range(len(codes))])
    x = codes[:, 0] if len(fields) == 1 else codes[:, 1] + 1j * codes[:, 0]
    y = x / 2**format * np.exp(-1j * np.pi * (2 * turns + phase))
    assert_faithful(design, codes, {"i": y.real, "q": y.imag})
    assert f"makes {step * 1000 / 2**bits:.15g} Hz" in design.manifest["stages"][0]["notes"][0]


def test_a_table_mixer_takes_a_phase_and_a_complex_input():
    design = make(
        {"kind": "iq_mixer", "period": 11, "harmonic": 3, "phase": 0.2}, fields=["i", "q"]
    )
    codes = RANDOM.integers(-32768, 32768, (500, 2))
    y = codes @ [1, 1j] / 32768 * np.exp(-1j * np.pi * (6 * np.arange(500) / 11 + 0.2))
    assert_faithful(design, codes, {"i": y.real, "q": y.imag})


def test_the_worst_spur_is_no_higher_than_stated_and_not_far_below():
    design = make(
        {
            "kind": "iq_mixer",
            "frequency": 1000 * 3001 / 65536,
            "coefficient_bits": 10,
            "output": "Q2.24",
        }
    )
    stated = float(re.search(r"(-\d+) dBc", design.manifest["stages"][0]["notes"][1])[1])
    values = beamdsp.run(design, np.full(65536, 32767)).values
    lines = np.sort(np.abs(np.fft.fft(values["i"][:, 0] + 1j * values["q"][:, 0])))
    assert stated - 25 < 20 * np.log10(lines[-2] / lines[-1]) <= stated


def buttons(method, codes):
    a, b, c, d = codes.T / 32768
    total, u, v = a + b + c + d, (a - c) / (a + c), (b - d) / (b + d)
    if method == "partial":
        return (u - v) / 2, (u + v) / 2, total
    return (a - b - c + d) / total, (a + b - c - d) / total, total


@pytest.mark.quick
@pytest.mark.parametrize("method", ["four_button", "partial"])
def test_four_buttons(method):
    stage = {"kind": "position", "method": method, "scale": [16, -14.3], "offset": [0.25, 0]}
    design = make(stage | {"sum_bits": 12}, format="UQ0.15", channels=4)
    codes = RANDOM.integers(1024, 32768, (20_000, 4))
    x, y, total = buttons(method, codes)
    assert assert_faithful(design, codes, {"x": 16 * x - 0.25, "y": -14.3 * y, "sum": total}) > 0.49
    assert design.chain.words["sum"].format.width == 12
    assert not beamdsp.run(design, [[0] * 4]).codes["y"].any()


@pytest.mark.parametrize(("scale", "offset"), [(7.9, 1.5), ([-11, 0.01], [0, -3]), (15.9, 0)])
def test_a_position_keeps_its_bound_for_any_scale_and_offset(scale, offset):
    stage = {"kind": "position", "method": "partial", "scale": 8, "output": "Q5.9", "tunable": True}
    design = make(stage | {"fields": ["x", "y"]}, format="UQ0.15", channels=4)
    codes = RANDOM.integers(1024, 32768, (5000, 4))
    (kx, ky), (x0, y0), (x, y, _) = (
        np.resize(scale, 2),
        np.resize(offset, 2),
        buttons("partial", codes),
    )
    tuning = retuned(design, "position", scale=scale, offset=offset)
    assert_faithful(design, codes, {"x": kx * x - x0, "y": ky * y - y0}, tuning)


@pytest.mark.parametrize("seed", range(5))
def test_a_gain_keeps_its_bound_for_any_contents_of_its_registers(seed):
    taps, random = [0.31, 0.27, -0.4], np.random.default_rng(seed)
    design = make(
        {"kind": "fir", "taps": taps}, {"kind": "calibrate", "tunable": True, "output": "Q3.13"}
    )
    gain, offset = design.built.registers.registers
    values = [
        r.setting.format.min_code
        if seed == 0
        else int(random.integers(-r.setting.format.max_code, r.setting.format.max_code))
        // (1 + 3 * k)
        for k, r in enumerate((gain, offset))
    ]
    writes = (*gain.writes(values[0]), *offset.writes(values[1]), Access(CONTROL, COMMIT))
    codes = random.integers(-32768, 32768, 20_000)
    real = [
        code * float(r.setting.format.lsb) for code, r in zip(values, (gain, offset), strict=True)
    ]
    ideal = real[0] * signal.lfilter(taps, 1, codes / 32768) + real[1]
    assert_faithful(design, codes, {"x": ideal}, {0: Tuning(writes, {}, {})})


@pytest.mark.parametrize("order", [1, 3])
def test_a_tunable_cic_has_a_gain_of_one_and_starts_again_with_each_factor(order):
    design = make({"kind": "cic", "factor": 10, "order": order, "tunable": True, "max_factor": 25})
    codes, factors = RANDOM.integers(-32768, 32768, 1600), [10, 1, 25, 7]
    pieces = []
    for x, factor in zip(np.split(codes / 32768, 4), factors, strict=True):
        for _ in range(order):
            x = signal.lfilter(np.ones(factor) / factor, 1, x)
        pieces.append(x[::factor])
    retunes = {
        400 * k: beamdsp.retune(design, {"cic": {"factor": f}}) for k, f in enumerate(factors)
    }
    assert_faithful(design, codes, {"x": np.concatenate(pieces)}, retunes)
    assert_matches(design, ["icarus", "c"], samples=300)
    with pytest.raises(beamdsp.InputError, match="max_factor"):
        beamdsp.retune(design, {"cic": {"factor": 26}})


def test_a_tunable_frequency_keeps_its_bound_and_its_phase():
    design = make({"kind": "iq_mixer", "frequency": 100, "tunable": True})
    steps = np.repeat([round(0.1 * 2**32), round(0.33333 * 2**32)], 500)
    y = np.exp(-2j * np.pi * (np.cumsum(steps) - steps) / 2**32) * 32767 / 32768
    retunes = {500: beamdsp.retune(design, {"iq_mixer": {"frequency": 333.33}})}
    assert_faithful(design, np.full(1000, 32767), {"i": y.real, "q": y.imag}, retunes)


def test_matrix_and_divide():
    weights = [[1, 0.5, -0.37], [0, 0.123, 2], [0.1, 0.1, 0.1], [0.7, 0.2, 0.4]]
    codes = RANDOM.integers(12_000, 32768, (5000, 3))
    y = codes @ np.transpose(weights) / 32768
    matrix = {"kind": "matrix", "weights": weights}
    assert_faithful(make(matrix, channels=3), codes, {"x": y})
    both = make(matrix, {"kind": "divide", "scale": -1.3, "min_level": 0.05}, channels=3)
    assert_faithful(both, codes, {"x": -1.3 * y[:, :2] / y[:, 2:]})
    assert beamdsp.run(make({"kind": "divide"}, channels=2), [[5, 0]]).codes["x"].tolist() == [[0]]


@pytest.mark.parametrize(
    ("kind", "offset"), [("decimate", 2), ("decimate", 9), ("cic", 3), ("cic", 11)]
)
def test_an_offset(kind, offset):
    codes = RANDOM.integers(-32768, 32768, 100)
    design = make(
        {"kind": kind, "factor": 5, "offset": offset} | ({"order": 1} if kind == "cic" else {})
    )
    x = signal.lfilter([0.2] * 5 if kind == "cic" else [1], 1, codes / 32768)
    assert_faithful(design, codes, {"x": x[offset::5]})


def test_a_marker_gates_a_mean():
    design = make({"kind": "mean", "window": {"length": 7, "trigger": "external", "pretrigger": 2}})
    codes, markers = RANDOM.integers(-32768, 32768, 100), np.isin(np.arange(100), [5, 7, 40])
    ideal = np.array([codes[3:10].mean(), codes[38:45].mean()]) / 32768
    assert_faithful(design, np.column_stack([codes, markers]), {"x": ideal})


def test_a_flag_is_right_beyond_its_margin():
    limits = {"above": [0.1, 0.2], "below": -0.15}
    design = make(
        {"kind": "moving_average", "length": 7},
        {"kind": "threshold", **limits},
        format="Q1.5",
        channels=2,
    )
    codes, margin = RANDOM.integers(-32, 32, (20_000, 2)), design.manifest["stages"][1]["margin"]
    x = signal.lfilter(np.ones(7) / 7, 1, codes / 32, axis=0)
    excess = np.maximum(x - limits["above"], limits["below"] - x)
    flags = beamdsp.run(design, codes).codes["flag"]
    assert 0 < margin < 1 / 32
    assert np.array_equal(flags[np.abs(excess) > margin], excess[np.abs(excess) > margin] > 0)


@pytest.mark.parametrize("engine", ["model", "icarus", "c"])
def test_a_latch_holds_until_it_is_cleared_and_a_limit_can_move(engine):
    design = make({"kind": "threshold", "above": 10, "latch": True, "tunable": True}, format="Q8.0")
    clear = beamdsp.retune(design, {}, clear=True)
    assert [tuple(write) for write in clear.writes] == [(4, 2)]
    retunes = {4: clear, 6: beamdsp.retune(design, {"threshold": {"above": 4.5}})}
    flags = beamdsp.run(design, [0, 10, 11, 0, 0, 5, 4, 5, 0], engine, retunes=retunes).codes[
        "flag"
    ]
    assert flags[:, 0].tolist() == [0, 0, 1, 1, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("length", "cutoff", "ripple"), [(31, 20, 0.02), (16, 15, 0.1), (5, 20, 0.1)]
)
def test_the_compensator_flattens_the_cic(length, cutoff, ripple):
    compensator = {"family": "cic_compensator", "length": length, "cutoff": cutoff}
    cic = {"kind": "cic", "factor": 10, "order": 4}
    design, n = make(cic, {"kind": "fir", "design": compensator}), np.arange(4000)
    for frequency in (1, cutoff / 2, cutoff):
        tone = np.round(20_000 * np.cos(2 * np.pi * frequency * n / 1000)).astype(int)
        y = beamdsp.run(design, tone).codes["x"][-200:, 0]
        gain = 2 * abs(np.mean(y * np.exp(2j * np.pi * frequency * np.arange(200) / 100))) / 20_000
        assert abs(20 * np.log10(gain)) < ripple
    with pytest.raises(beamdsp.InputError, match="needs a cic"):
        make({"kind": "fir", "design": compensator})


@pytest.mark.parametrize(
    ("stage", "channels", "words"),
    [
        ({"kind": "iq_mixer"}, 1, "period and harmonic, or frequency"),
        ({"kind": "iq_mixer", "frequency": 5, "period": 4}, 1, "not both"),
        ({"kind": "position", "method": "partial"}, 2, "channels = 4"),
        ({"kind": "position", "scale": [1, 2]}, 2, "one value"),
        ({"kind": "matrix", "weights": [[1, 2]]}, 3, "each of the 3 channels"),
        ({"kind": "divide"}, 3, "even number"),
        ({"kind": "threshold"}, 1, "above or below"),
        ({"kind": "threshold", "above": [1, 2]}, 3, "each of the 3 channels"),
        ({"kind": "cic", "factor": 4, "order": 1, "tunable": True}, 1, "max_factor"),
    ],
)
def test_wrong_keys_are_named(stage, channels, words):
    with pytest.raises(beamdsp.InputError, match=words):
        make(stage, channels=channels)


def test_a_frequency_is_retuned_for_the_factor_that_comes_with_it():
    cic = {"kind": "cic", "factor": 4, "order": 1, "tunable": True, "max_factor": 16}
    design = make(cic, {"kind": "iq_mixer", "frequency": 10, "tunable": True})
    tuning = beamdsp.retune(design, {"iq_mixer": {"frequency": 20}, "cic": {"factor": 8}})
    assert tuning.codes["iq_mixer_mix_frequency"] == round(20 / 125 * 2**32)


def gate(length, period, offset=0, **keys):
    return {"kind": "mean", "window": {"length": length, "period": period, "offset": offset}} | keys


@pytest.mark.parametrize(
    ("stages", "true"),
    [
        (
            [
                {"kind": "decimate", "factor": 10},
                {"kind": "upsample", "factor": 4},
                {"kind": "fir", "taps": [1, 2, 1]},
            ],
            21,
        ),
        ([gate(1, 10), gate(1, "5/2"), {"kind": "fir", "taps": [1, 1]}], 31),
        (
            [
                gate(2, 16, name="a"),
                gate(2, 16, 8, name="b") | {"from": "position"},
                {"from": ["a", "b"], "kind": "matrix", "weights": [[1, -1]]},
            ],
            10,
        ),
    ],
    ids=["upsampling", "fractional period", "join"],
)
def test_a_condition_lasts_as_long_as_one_bad_sample_is_seen(stages, true):
    design = make({"kind": "position"}, *stages, channels=2)

    def samples_that_saw(bad):
        good, spoilt = design.chain.model(), design.chain.model()
        rows = [[9000, -8999 if n == bad else 8000] for n in range(bad + 60)]
        differ = [
            not np.array_equal(
                *(m([row])["position"] for m, row in ((good, [9000, 8000]), (spoilt, given)))
            )
            for given in rows
        ]
        return max((n + 1 - bad for n, differs in enumerate(differ) if differs), default=0)

    stated = int(re.search(r"last (\d+) samples", design.manifest["conditions"][0])[1])
    assert max(map(samples_that_saw, (16, 20))) == true <= stated


def test_a_new_factor_leaves_later_filters_their_numbers_and_their_bound():
    cic = {"kind": "cic", "factor": 4, "order": 1, "tunable": True, "max_factor": 8}
    design = make(
        cic, {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 100}}
    )
    tuning = beamdsp.retune(design, {"cic": {"factor": 8}})
    assert (tuning.codes, tuning.error_bound_lsb) == (
        {"cic_sum_factor": 8},
        design.chain.error_bound_lsb,
    )


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        ([{"kind": "iq_mixer", "frequency": 1, "accumulator_bits": 4}], "raise accumulator_bits"),
        ([{"kind": "iq_mixer", "frequency": 100, "phase": 90}], "so 90 is 0 degrees"),
        ([{"kind": "threshold", "above": 100}], "never set"),
        ([{"kind": "threshold", "above": 100, "tunable": True}], "never set until it is retuned"),
        (
            [
                {"kind": "cic", "factor": 4, "order": 6},
                {"kind": "fir", "design": {"family": "cic_compensator", "length": 2, "cutoff": 60}},
            ],
            "does not flatten",
        ),
    ],
)
def test_a_stage_that_will_hardly_do_its_job_warns(stages, words):
    assert words in " ".join(make(*stages).chain.warnings)


def test_a_study_keeps_and_shows_the_margin_of_a_flag():
    design = make(
        {"kind": "fir", "taps": [0.31, 0.33, 0.17]},
        {"kind": "threshold", "above": 0.3},
        format="Q1.7",
    )
    cheapest = beamdsp.minimize(design, max_error=0.01, samples=200).design
    assert cheapest.chain.margins["threshold"] <= 2**-7
    coarse, fine = beamdsp.sweep(design, {"*.output_bits": [4, 12]}, samples=200).points
    assert coarse["margin"] > 4 * fine["margin"]
