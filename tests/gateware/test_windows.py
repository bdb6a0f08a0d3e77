"""Windows, against their definition written out sample by sample."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import all_stimuli, assert_lint_clean, assert_matches, codes, examples, make, table
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import loaded, windows

import beamdsp


def by_definition(window, record, channels, reduce):
    length, before, count = window["length"], window.get("pretrigger", 0), len(record)
    if "period" in window:
        period = Fraction(str(window["period"]))
        starts = [window["offset"] + int(k * period) for k in range(count)]
    else:
        starts = []
        for n, row in enumerate(record.tolist()):
            fires = row[-1] if "trigger" in window else max(map(abs, row)) >= window["threshold"]
            if fires and (not starts or n >= starts[-1] + length):
                starts.append(n - before)
    columns = record.T.tolist()[:channels]
    return [
        [reduce([x[n] if n >= 0 else 0 for n in range(start, start + length)]) for x in columns]
        for start in starts
        if start + length <= count
    ]


REDUCTIONS = {"peak": max, "energy": lambda x: sum(value**2 for value in x)}


@settings(max_examples=examples(50))
@given(windows(127), st.sampled_from(list(REDUCTIONS)), st.lists(st.integers(0, 300), max_size=6))
def test_both_models_follow_the_definition_in_any_pieces(window, kind, cuts):
    design = make({"kind": kind, "window": window}, format="Q8.0", channels=2)
    record = all_stimuli(design, 300)["noise"]
    expected = by_definition(window, record, 2, REDUCTIONS[kind])
    for model in (design.chain.model(), design.chain.ideal()):
        pieces = [model(piece)["x"] for piece in np.split(record, sorted(cuts))]
        assert np.concatenate(pieces).tolist() == expected


@settings(max_examples=examples(15))
@given(
    window=windows(127),
    kind=st.sampled_from(list(REDUCTIONS)),
    lanes=st.sampled_from([1, 2, 3, 4, 8]),
    factor=st.sampled_from([1, 1, 2]),
)
def test_windows_on_any_lanes_match_in_icarus(window, kind, lanes, factor, tmp_path_factory):
    stages = [{"kind": "upsample", "factor": factor}, {"kind": kind, "window": window}]
    design = loaded(table(*stages, format="Q8.0", channels=2, hardware={"lanes": lanes}))
    assert_lint_clean(design, tmp_path_factory.mktemp("lint"))
    assert_matches(design, samples=300)


@pytest.mark.parametrize(
    "window",
    [
        {"length": 64, "period": 125, "offset": 3},
        {"length": 64, "period": "499/4", "offset": 77},
        {"length": 64, "period": 40},
        {"length": 64, "threshold": 0.3, "pretrigger": 9},
        {"length": 64, "trigger": "external"},
    ],
    ids=["periodic", "fractional", "overlapping", "self-triggered", "external"],
)
def test_hllhc_energy_gives_the_same_bits_on_any_lanes(window):
    keys = beamdsp.load("hllhc_energy").table
    keys = keys | {"stage": [keys["stage"][0] | {"window": window}, *keys["stage"][1:]]}
    designs = [beamdsp.load(keys | {"hardware": {"lanes": lanes}}) for lanes in (1, 8, 16, 32)]
    stimuli = all_stimuli(designs[0], 1000)
    record = np.concatenate([stimuli["beam"], stimuli["noise"]])
    expected = beamdsp.run(designs[0], record).codes["position"].tolist()
    assert len(expected) > 10
    for design in designs:
        assert beamdsp.run(design, record, "icarus").codes["position"].tolist() == expected


@pytest.mark.parametrize("on", ["model", "icarus", "verilator"])
@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ({"length": 3, "period": 3}, [9, 8, 7]),
        ({"length": 4, "period": 2}, [9, 8, 7]),
        ({"length": 3, "threshold": 6}, [9, 7]),
        ({"length": 3, "threshold": 6, "pretrigger": 1}, [9, 8, 7]),
    ],
    ids=["touching", "overlapping", "trigger in a window", "pretrigger"],
)
def test_documented_corner_cases(window, expected, on):
    design = make({"kind": "peak", "window": window}, format="Q8.0", hardware={"lanes": 2})
    assert codes(design, [1, 9, 2, 8, 3, 4, 7, 1, 0], on=on) == expected


@pytest.mark.quick
def test_a_marker_column_opens_windows(cli, tmp_path):
    design = make({"kind": "energy", "window": {"length": 2, "trigger": "external"}}, format="Q8.0")
    lock = beamdsp.generate(design, tmp_path)[-1]
    (tmp_path / "in.csv").write_text("index,TRIGGER,x\n0,0,1\n1,1,2\n2,1,3\n3,1,4\n4,0,5\n")
    assert cli("run", lock, "-i", "in.csv", "-o", "out.csv", "--codes").status == 0
    assert (tmp_path / "out.csv").read_text().split() == ["x", "13", "41"]
    assert [word["field"] for word in design.manifest["input"]] == ["x", "marker"]
    with pytest.raises(beamdsp.InputError, match="the range of a marker"):
        beamdsp.run(design, [[1, 2]])


@pytest.mark.parametrize(
    ("before", "window", "lanes", "reason"),
    [
        ([], {"length": 4, "period": 6.5}, 8, "keep them 8 samples apart"),
        ([], {"length": 9, "threshold": 0.5, "pretrigger": 2}, 8, "lanes = 7 in"),
        ([], {"length": 4}, 1, "one of period, threshold or trigger"),
        ([], {"length": 4, "period": "1/0"}, 1, "not a period"),
        ([], {"length": 400, "period": 2}, 1, "would overlap"),
        ([], {"length": 4, "threshold": 100}, 1, "never reached"),
        ([], {"length": 4, "threshold": 0.1, "pretrigger": 4}, 1, "less than length"),
        (
            [{"kind": "mean", "window": {"length": 4, "threshold": 0.1}}],
            {"length": 4, "trigger": "external"},
            1,
            "not evenly spaced",
        ),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_reason(before, window, lanes, reason):
    with pytest.raises(beamdsp.InputError, match=reason):
        make(*before, {"kind": "peak", "window": window}, hardware={"lanes": lanes})
