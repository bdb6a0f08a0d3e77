"""Periodic windows whose samples are gathered onto fewer lanes."""

from fractions import Fraction
from random import Random

import pytest
from graphs import sparse_window
from helpers import assert_lint_clean, assert_matches, examples, make, marked, shipped, table

import beamdsp
from beamdsp.gateware import windows
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.filters.gathering import gatherings
from beamdsp.models.blocks.window import Window

FIR = {"kind": "fir", "taps": [0.31, -0.77, 0.53, 0.9, 0.53, -0.77, 0.31]}
ECHO = {"kind": "fir", "taps": [0.7, *[0] * 40, -0.3]}


def stage(kind, length, period, offset=0):
    return {"kind": kind, "window": {"length": length, "period": period, "offset": offset}}


def is_gathered(design):
    return "wait in" in design.verilog and "gather_slot0" in design.verilog


def test_every_plan_has_each_sample_of_a_window_in_one_slot_until_it_is_read():
    draw, plans = Random(0), 0
    for _ in range(150):
        lanes, earlier = draw.choice([2, 3, 4, 6, 8, 12]), draw.choice([0, 0, 3, 50])
        period = draw.randint(lanes, 60) + draw.choice([0, 0, Fraction(2, 3)])
        length, offset = draw.randint(1, 30), draw.randint(0, 20)
        window = Window(trigger="periodic", length=length, period=period, offset=offset)
        ends = [offset + length - 1 + int(k * period) for k in range(3 * lanes + 1)]
        for plan in gatherings(window, lanes, earlier, 99):
            plans += 1
            places = [plan.places.index(end % lanes) for end in ends]
            for k, place in enumerate(places[:-1]):
                read = [s for lane in range(plan.lanes) for s in plan.slots_of(lane)]
                ages = sorted(plan.age(slot, place) for slot in read)
                assert [age for age in ages if 0 <= age < length] == [*range(length)]
                beats = ends[k + 1] // lanes - ends[k] // lanes
                assert plan.rounds <= beats
                for slot in range(plan.reach):
                    assert 1 <= plan.life(slot) <= beats - plan.source(slot, places[k + 1])[0]
    assert plans > 150


WAYS = {
    "each lane keeps its own": ([stage("energy", 16, 31, 3)], 8, 8, False),
    "the last row is masked": ([stage("mean", 11, "109/4", 1)], 6, 8, False),
    "before the first sample": ([FIR, stage("peak", 9, 29)], 8, 2, True),
    "two levels of rotation": ([FIR, stage("energy", 5, 23.9, 40)], 7, 1, True),
    "no rotation": ([FIR, stage("peak", 3, 37, 2)], 4, 4, True),
    "only some lanes end": ([FIR, stage("mean", 6, 28, 4)], 8, 1, True),
    "always the same lane": ([FIR, stage("peak", 7, 24, 3)], 4, 1, True),
    "one round": ([stage("peak", 2, 13, 5)], 8, 2, True),
    "a filter longer than the period": ([ECHO, stage("mean", 4, "35/2", 1)], 4, 2, True),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_gathering_gives_the_models_bits(way, monkeypatch, tmp_path):
    stages, lanes, *wanted = WAYS[way]

    def only_this_way(*given):
        return [plan for plan in gatherings(*given) if [plan.grain, plan.is_ordered] == wanted]

    monkeypatch.setattr(windows, "gatherings", only_this_way)
    monkeypatch.setattr(windows, "_WORTHWHILE", 0)
    hardware = {"lanes": lanes, "backpressure": lanes == 4}
    design = make(*stages, format="Q8.0", hardware=hardware)
    assert is_gathered(design)
    assert_lint_clean(design, tmp_path)
    assert_matches(design, samples=300)


@pytest.mark.parametrize("seed", range(examples(4)))
def test_random_sparse_windows_match(seed):
    draw = Random(seed)
    lanes, family = draw.choice([3, 4, 8]), draw.choice(["ecp5", "xc7"])
    hardware = {"lanes": lanes, "family": family, "clock": draw.choice(["1 kHz", "300 MHz"])}
    design = make(*sparse_window(draw, lanes), channels=2, hardware=hardware)
    assert is_gathered(design)
    assert_matches(design, samples=200)


def test_a_gathered_branch_meets_a_plain_one_and_a_tunable_stage():
    stages = [
        FIR | {"name": "shaped"},
        stage("peak", 5, 21, 2) | {"name": "top"},
        stage("peak", 5, 21, 2) | {"name": "plain", "from": ["input"]},
        {"kind": "calibrate", "gain": 0.7, "tunable": True, "from": ["top", "plain"]},
    ]
    design = make(*stages, format="Q8.0", hardware={"lanes": 4})
    assert is_gathered(design)
    assert_matches(design, samples=200)


def test_a_filter_keeps_its_lanes_if_more_than_the_window_needs_it():
    window, hardware = stage("peak", 5, 21) | {"name": "top"}, {"lanes": 4}
    keys = table(FIR, window, format="Q8.0", hardware=hardware)
    assert is_gathered(beamdsp.load(keys))
    assert not is_gathered(beamdsp.load(keys | {"outputs": {"all": "fir", "top": "top"}}))
    triggered = {"kind": "peak", "window": marked(length=5)}
    assert not is_gathered(make(FIR, triggered, format="Q8.0", hardware=hardware))


def test_max_latency_takes_rounds_away(monkeypatch):
    stages = FIR, stage("peak", 12, 64)
    design = make(*stages, hardware={"lanes": 4})
    monkeypatch.setattr(windows, "gatherings", lambda *given: ())
    plain = design.core()
    monkeypatch.undo()
    assert estimate(design.built).cost < estimate(plain).cost
    assert plain.latency < design.built.latency
    hurried = make(*stages, hardware={"lanes": 4, "max_latency": plain.latency})
    assert hurried.built.latency <= plain.latency


@pytest.mark.parametrize(
    ("name", "beats", "lanes"), [("hllhc_energy", 125 // 32, 22), ("hllhc_matched", 125 // 16, 10)]
)
def test_the_hllhc_cores_take_as_few_lanes_as_their_period_allows(name, beats, lanes):
    assert (lanes - 1) * beats < 64 <= lanes * beats
    assert f"{beats} rounds on {lanes} lanes" in shipped(name).verilog
