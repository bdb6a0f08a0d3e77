"""Interleaved channels: framing, and state in RAM."""

import numpy as np
import pytest
from amaranth.sim import Simulator
from helpers import assert_matches, make

import beamdsp

BEATS = 5


def play(design, frames):
    """`frames` has the codes of each, and the beats with tlast. Gives those out, and the flag."""
    core, results, flags = design.core(), [[]], []

    async def bench(context):
        beats = [(code, k in lasts, 1) for codes, lasts in frames for k, code in enumerate(codes)]
        for code, last, valid in beats + [(0, 0, 0)] * (core.latency + 2):
            context.set(core.s_axis.payload, int(code) & 0xFF)
            context.set(core.s_axis_tlast, last)
            context.set(core.s_axis.valid, valid)
            ports = core.m_axis.valid, core.m_axis.payload, core.m_axis_tlast, core.tlast_error
            ready = False
            while not ready:
                tick = context.tick().sample(core.s_axis.ready, *ports)
                *_, ready, gives, data, ends, flag = await tick
                flags.append(flag)
                if gives:
                    results[-1].append(data - 256 * (data >= 128))
                    results.extend([[]] if ends else [])

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return results[:-1], flags[-1]


@pytest.mark.parametrize("place", [0, 3, 30])
@pytest.mark.parametrize(
    ("length", "lasts"),
    [(5, {4}), (3, {2}), (1, {0}), (5, set()), (6, {5}), (8, {7}), (5, {0, 1, 4})],
    ids=["right", "early", "one beat", "missing", "one late", "late", "stuck"],
)
@pytest.mark.parametrize("mixes", [False, True], ids=["by beat", "by sample"])
def test_a_wrong_tlast_sets_the_flag_and_the_next_one_puts_the_core_in_step(
    length, lasts, place, mixes
):
    # A running total would keep any sample that it added and never took away again.
    stages = (
        {"kind": "moving_average", "length": 16},
        {"kind": "calibrate", "gain": [1, -1, 0.5, 0.25, 0.75], "output": "Q8.0"},
    )
    if mixes:  # one branch waits for whole samples, and the other does not
        weights = np.eye(BEATS)[::-1]
        stages = (
            {"name": "turned", "kind": "matrix", "weights": weights, "output": "Q8.0"},
            {
                "kind": "matrix",
                "from": ["turned", "input"],
                "weights": np.hstack([weights / 2, -weights / 4]),
            },
            *stages,
        )
    design = make(*stages, format="Q8.0", channels=BEATS, hardware={"interleave": BEATS})
    random = np.random.default_rng(place)
    codes = random.integers(-100, 100, (60, BEATS))
    frames = [(row, {BEATS - 1}) for row in codes]
    frames.insert(place, (random.integers(-100, 100, length), lasts))
    results, flag = play(design, frames)
    assert flag == ((length, lasts) != (5, {4}))
    assert results[-12:] == beamdsp.run(design, codes).codes["x"][-12:].tolist()


def test_a_channel_is_built_once_and_its_state_is_in_ram():
    def verilog(channels):
        stages = {"kind": "leaky_average", "length": 9}, {"kind": "calibrate", "tunable": True}
        return make(*stages, channels=channels, hardware={"interleave": channels}).verilog

    few, many = verilog(8), verilog(1000)
    assert many.count(" <= ") < 1.3 * few.count(" <= ")
    assert "state_ram [0:999]" in many


@pytest.mark.parametrize("bus", ["axi4-lite", "wishbone"])
def test_settings_in_ram_of_several_words_and_an_odd_row(bus):
    stage = {"kind": "calibrate", "gain": np.linspace(-1, 2, 12), "offset": 0.1, "tunable": True}
    hardware = {"interleave": 4, "bus": bus, "backpressure": True}
    assert_matches(make(stage, format="Q1.35", channels=12, hardware=hardware), samples=20)


def test_interleave_divides_the_channels():
    with pytest.raises(beamdsp.InputError, match="does not divide the 4 channels"):
        make({"kind": "decimate", "factor": 2}, channels=4, hardware={"interleave": 3})
