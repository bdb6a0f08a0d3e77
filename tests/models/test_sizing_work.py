"""Sizing does little work on large designs. The work is counted, and never timed."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import make, table
from scipy.signal import lfilter

import beamdsp
from beamdsp import design as design_module
from beamdsp.design import opened
from beamdsp.designfile.lock import design_text
from beamdsp.gateware.estimates import capacity, columns
from beamdsp.gateware.pauses import schedule_for
from beamdsp.models.proof.response import Poles, Transfer
from beamdsp.models.sizing.widths import Sizing


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def matrix(rows, channels, **keys):
    weights = np.random.default_rng(0).uniform(-1, 1, (rows, channels)).round(4).tolist()
    return table({"kind": "matrix", "weights": weights}, channels=channels, **keys)


def test_a_long_chain_merges_all_its_filters_in_one_trial(monkeypatch):
    sizings = calls_of(monkeypatch, Sizing, "best")
    stages = [{"kind": "fir", "taps": [0.7 + k / 317, 0.3 / (k + 1.1)]} for k in range(14)]
    design = make(*stages, format="Q1.7")
    assert {sized.stage.structure for sized in design.chain.stages} == {"merged"}
    assert len(sizings) == 3  # literal, sparse and merged


def test_many_loops_try_the_delta_form_together(monkeypatch):
    sizings = calls_of(monkeypatch, Sizing, "best")
    stages = [{"kind": "notch", "frequency": 5 * k, "radius": 0.97} for k in range(1, 7)]
    design = make(*stages, format="Q1.7")
    assert all("delta" in reason for reason in design.chain.reasons.values())
    assert len(sizings) <= 4


def test_a_large_matrix_is_priced_from_a_part_of_it(monkeypatch):
    units = calls_of(monkeypatch, capacity, "StageUnit")
    design = beamdsp.load(matrix(24, 40))
    assert "sparse" in design.chain.reasons["matrix"]
    assert 0 < sum(sized.source.channels * sized.result.channels for sized, *_ in units) < 24 * 4


def test_a_few_columns_tell_the_cost_of_a_matrix(monkeypatch):
    design = beamdsp.load(matrix(5, 24, format="Q1.7"))
    schedule = schedule_for(design.chain, design.hardware)
    sampled = capacity.stage_estimates(schedule)["matrix"].cost
    monkeypatch.setattr(columns, "_MOST_PRODUCTS_BUILT", 5 * 24)
    whole = capacity.stage_estimates(schedule)["matrix"].cost
    assert sampled != whole
    assert sampled == pytest.approx(whole, rel=0.15)


LONG_FIR = {"kind": "fir", "taps": [0.01] * 100, "structure": "literal"}
TOO_LARGE = {
    "matrix": matrix(64, 64, hardware={"lanes": 64}),
    "channels": table(LONG_FIR, channels=4096),
}


@pytest.mark.parametrize("command", [["check"], ["generate", "-o", "out"]])
@pytest.mark.parametrize("keys", TOO_LARGE.values(), ids=TOO_LARGE)
def test_a_core_that_is_too_large_is_refused_before_sizing(
    cli, monkeypatch, tmp_path, keys, command
):
    monkeypatch.setattr(design_module, "sized_for", None)
    (tmp_path / "big.toml").write_text(design_text(keys))
    result = cli(*command, "big.toml")
    assert result.status == 2
    assert "operations or more, and can have 200000" in result.err


def test_the_model_of_a_core_that_is_too_large_still_runs():
    output = beamdsp.run(TOO_LARGE["channels"], np.full((1, 4096), 1000))
    assert output.codes["x"].tolist() == [[10] * 4096]


def test_interleaving_makes_room_for_many_channels():
    hardware = {"interleave": 512, "clock": "1 MHz"}
    assert opened(table(LONG_FIR, channels=4096, hardware=hardware), for_core=True)


def test_a_long_tail_is_run_only_for_a_later_filter():
    leak = Fraction(1, 10_000)
    droop = Transfer((Fraction(1), -1 + 3 * leak), (Poles(leak - 1, Fraction(0)),))
    true = lfilter(np.array(droop.b, float), [1, float(leak - 1)], np.eye(1, 400_000)[0])
    assert len(droop.impulse.stored.get()) < 10
    assert 0 <= droop.impulse.gain - Fraction(np.abs(true).sum()) < 1e-8
    # A difference cancels nearly all of the tail, which a bound on its sum could not show.
    after = Transfer((Fraction(1), Fraction(-1)))(Transfer((Fraction(3),))(droop.impulse))
    assert 0 <= after.gain - Fraction(3 * np.abs(np.diff(true, prepend=0)).sum()) < 1e-8


def test_a_matrix_that_no_core_holds_loads_only_with_a_stated_structure():
    stage = {"kind": "matrix", "weights": np.eye(450)}
    with pytest.raises(beamdsp.InputError, match="202500 operations or more"):
        beamdsp.load(table(stage, channels=450))
    design = beamdsp.load(table(stage | {"structure": "literal"}, channels=450))
    assert beamdsp.run(design, [range(450)]).codes["x"].tolist() == [[*range(450)]]
