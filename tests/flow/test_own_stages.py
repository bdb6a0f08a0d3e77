"""A user's own stages work wherever built-in ones do, and their mistakes are named."""

import numpy as np
import pytest
from helpers import assert_lint_clean, assert_matches, errors_lsb, make
from own_stages import BalanceComponent, Gate, PeakHold, Scale, registered  # noqa: F401

import beamdsp
from beamdsp import InputError
from beamdsp.extend import ExpressionStage, Proof, register

SMOOTH = {"kind": "fir", "taps": [0.3, 0.4, 0.3], "structure": "literal"}
BEND = {"kind": "linearise", "compression": 0.3}
HOLD = {"kind": "peak_hold", "decay_bits": 3}
IQ = {"format": "Q1.7", "fields": ["i", "q"]}
SLOW = {"clock": "1 MHz"}


def noise(design, samples=2000):
    low, high = design.chain.input.raw_range
    return np.random.default_rng(0).integers(low, high + 1, (samples, design.chain.columns))


def changed(base, **members):
    register("mine")(type("Mine", (base,), members))
    return {"kind": "mine"}


@pytest.mark.parametrize(
    ("stages", "keys"),
    [
        ([BEND, {"kind": "balance_component"}], {"channels": 4, "hardware": {"lanes": 2}}),
        ([BEND, HOLD], {"channels": 6, "hardware": {"interleave": 3}, **IQ}),
        ([BEND, HOLD, {"kind": "balance"}], {"channels": 4, "hardware": SLOW}),
        ([{"kind": "balance_component"}], {"channels": 8, "hardware": {"interleave": 2}}),
        (
            [{"kind": "decimate", "factor": 2}, HOLD | {"fields": ["q"]}],
            {"hardware": {"lanes": 2}, **IQ},
        ),
        ([{"kind": "power"}], {"channels": 2, "hardware": SLOW, **IQ}),
    ],
    ids=["lanes", "interleaved", "turns", "inputs", "decimated", "operations"],
)
def test_every_schedule_gives_the_same_bits(stages, keys, tmp_path):
    design = make(*stages, **keys)
    assert_matches(design, ["icarus", "c"], samples=60)
    assert_lint_clean(design, tmp_path)


def test_each_operation_means_what_numpy_does():
    design = make({"kind": "power", "output": "Q2.12"}, **IQ)
    errors = errors_lsb(design, noise(design))
    assert all(errors[field].max() <= 0.5 for field in ("length", "share", "bent"))
    assert not errors["loud"].any()
    assert design.chain.words["loud"].format.name == "UQ1.0"


@pytest.mark.parametrize(
    "stages", [[SMOOTH, BEND, HOLD, SMOOTH], [HOLD], [BEND | {"output_bits": 20}]]
)
def test_a_proof_keeps_the_promise(stages):
    design = make(*stages)
    assert errors_lsb(design, noise(design))["x"].max() <= design.chain.error_bound_lsb["x"] < 1


def test_an_ideal_with_memory_takes_a_record_in_pieces():
    design = make(HOLD)
    record, ideal, model = noise(design, 50), design.chain.ideal(), design.chain.model()
    for start, fresh in ((ideal, design.chain.ideal()), (model, design.chain.model())):
        pieces = [start(piece)["x"] for piece in np.split(record, [0, 7, 8])]
        assert np.concatenate(pieces).tolist() == fresh(record)["x"].tolist()


@pytest.mark.parametrize("gain", [1 / 64, 1.0, 50.0])
def test_without_a_proof_there_is_no_bound_but_the_widths_are_as_with_one(gain):
    design = make(SMOOTH, {"kind": "scale", "gain": gain}, SMOOTH | {"name": "last"})
    assert design.manifest["error_bound_lsb"] == {"x": None}
    assert (
        "output x: it has no error bound, because stage 'scale' has no proof"
        in design.chain.warnings
    )
    assert errors_lsb(design, noise(design))["x"].max() < 1
    built_in = make(
        SMOOTH,
        {"kind": "calibrate", "gain": gain, "structure": "literal"},
        SMOOTH | {"name": "last"},
    )
    for own, usual in zip(design.chain.stages, built_in.chain.stages, strict=True):
        # Its input is at least as fine as an output, and a few guard bits are what a promise takes.
        assert own.result.words[0].fraction_bits <= max(usual.result.words[0].fraction_bits, 15) + 3


def test_an_unproved_flag_still_gets_an_accurate_input():
    flag = changed(ExpressionStage, ideal=lambda s, x: x > 0.25, expression=lambda s, x: x > 0.25)
    design = make(SMOOTH, flag)
    assert design.chain.stages[1].source.words[0].bounds.error < 2**-15
    assert len(design.chain.warnings) == 1


def test_a_component_without_c_has_all_but_the_ports(tmp_path):
    design = make(SMOOTH, {"kind": "gate"}, channels=2)
    assert_matches(design, samples=100)
    assert_lint_clean(design, tmp_path)
    for target in ("c", "cortex-m", "opencl"):
        with pytest.raises(InputError, match="stage 'gate' has no port"):
            beamdsp.generate(design, tmp_path, target)


def test_a_docstring_stays_text(tmp_path):
    beamdsp.report(make({"kind": "power"}, **IQ), tmp_path / "sheet.html")
    page = (tmp_path / "sheet.html").read_text()
    assert "comment: &lt;script&gt;" in page
    assert "comment: <script>" not in page


def looks_ahead(self, samples, x):
    yield from list(samples)


def false_proof(**claims):
    return lambda self, x: Proof(**{"low": -1, "high": 1, "slope": 1, "error": 0} | claims)


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Gate, {"latency": 1}, "its latency is 1, but its component's out_valid comes 2 clocks"),
        (Gate, {"latency": 3}, "its latency is 3, but"),
        (Gate, {"gives": ("y",)}, r"port out_y is missing; it needs exactly in_valid: In"),
        (Gate, {"result_format": lambda s, x: "Q2.15"}, r"out_data: Out\(signed\(17\)\)"),
        (
            Gate,
            {"result_format": lambda s, x: "Q1.7"},
            r"loop failed: it gives the code \d+, which",
        ),
        (
            Gate,
            {"loop": lambda s, samples, x: samples},
            r"component gives \[0\] and its loop gives",
        ),
        (Gate, {"loop": looks_ahead}, "must yield each sample's result before it takes the next"),
        (Gate, {"has_memory": False}, "its loop remembers earlier samples"),
        (
            Gate,
            {"component": lambda s, x: 1 // 0},
            r"Mine.component failed at .*test_own_stages.py, line \d+: ZeroD",
        ),
        (Scale, {"expression": lambda s, x: x if x > 0 else -x}, r"line \d+: .* no truth value"),
        (Scale, {"expression": lambda s, x: x / x}, "a quotient needs a format"),
        (Scale, {"expression": lambda s, x: x.table(np.sin, 8)}, "65536 entries"),
        (Scale, {"expression": lambda s, x: None}, "it must give 1 result, and gives nothing"),
        (Scale, {"ideal": lambda s, x: x[1:]}, "one real value for each sample"),
        (Scale, {"reads": ("i", "q")}, "it needs the fields i, q, and has x"),
        (Scale, {"group": 2}, "it needs groups of 2 channels, and has 1"),
        (Scale, {"proof": false_proof(high=0.5)}, "its proof states high = 0.5, but"),
        (Scale, {"proof": false_proof(slope=0.9)}, "its proof states slope = 0.9, but"),
        (
            Scale,
            {"proof": false_proof(), "expression": lambda s, x: x.rounded(9)},
            "error = 0, but",
        ),
        (Scale, {"proof": false_proof(error=-1)}, "no negative slope or error"),
    ],
)
def test_a_mistake_is_named_when_the_design_is_loaded(base, members, message):
    with pytest.raises(InputError, match=message) as refusal:
        make(changed(base, **members))
    assert str(refusal.value).count("stage 'mine': ") == 1


@pytest.mark.parametrize(
    ("stage", "keys", "message"),
    [
        ({"kind": "peak_hld"}, {}, "did you mean 'peak_hold'"),
        (HOLD | {"decay_bit": 1}, {}, "unknown key 'decay_bit'; did you mean 'decay_bits'"),
        (HOLD | {"decay_bits": 0}, {}, "decay_bits is 0; it must be 1 or more"),
        (HOLD | {"decay_bits": 1.5}, {}, "decay_bits is 1.5; it must be a whole number"),
        (HOLD | {"tunable": True}, {}, "nothing to set at run time"),
        ({"kind": "linearise"}, {}, "compression is missing"),
        ({"kind": "power", "limits": 1}, IQ, "limits is 1; it must be a list"),
        (HOLD, {"hardware": {"lanes": 2}}, "has memory .* but 2 lanes come"),
        (HOLD, {"hardware": {"interleave": 65}, "channels": 65}, "each of the 65 interleaved"),
    ],
)
def test_a_design_is_refused_in_the_usual_words(stage, keys, message):
    with pytest.raises(InputError, match=message):
        make(stage, **keys)


def test_named_inputs_of_unequal_size_are_refused():
    first = {"kind": "matrix", "weights": [[1, 0, 0]]}
    with pytest.raises(InputError, match="need equally many channels, and have 1 and 3"):
        make(first, {"kind": "balance", "from": ["matrix", "input"]}, channels=3)


def test_cosim_finds_what_the_short_trials_miss():
    def loop(self, samples, x):
        return (y * (n < 300) for n, y in enumerate(PeakHold.loop(self, samples, x)))

    (run,) = beamdsp.cosim(make(changed(PeakHold, loop=loop)), on="icarus", samples=400).runs
    assert any("its proof states error" in (check.failure or "") for check in run.checks)
    design = make(changed(PeakHold, loop=loop, proof=lambda self, x: None))
    (run,) = beamdsp.cosim(design, on="icarus", samples=400).runs
    assert any("expected 0" in (check.failure or "") for check in run.checks)


def test_a_kind_can_be_registered_again_but_no_built_in_one():
    first = make(changed(Scale))
    second = make(changed(Scale, expression=lambda self, x: -x))
    assert [beamdsp.run(d, [5]).codes["x"].item() for d in (first, second)] == [5, -5]
    with pytest.raises(InputError, match="'fir' is built in"):
        register("fir")
    with pytest.raises(InputError, match="has no method loop"):
        changed(BalanceComponent, loop=None)
