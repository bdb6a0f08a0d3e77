# amaranth: UnusedElaboratable=no
"""What a core does for a clock that its family's blocks, or a plain loop, cannot reach."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from amaranth.hdl import Signal
from amaranth.sim import Simulator
from helpers import assert_lint_clean, make, shipped

from beamdsp.engines import simulation
from beamdsp.gateware.arithmetic.sums import multiply
from beamdsp.gateware.datapath.node import shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.models.blocks.section import sections_of
from beamdsp.sim.stimulus.stimuli import RETUNED, noise

MIXER = {"kind": "iq_mixer", "period": 9, "harmonic": 2}
RANGES = [(-1, 0), (0, 1), (-2, 1), (0, 3), (-4, 3), (0, 7), (-8, 7), (0, 15), (-3, 11), (-21, 2)]


def at(clock, *stages, rate=None, **hardware):
    return make(*stages, rate=rate or clock, hardware={"clock": clock} | hardware)


def assert_matches_on_noise(design, verilog=None):
    bench = replace(simulation(design, "icarus"), verilog=(verilog or design.verilog).encode())
    codes = noise(design.chain, 60, np.random.default_rng(0))
    (check,) = bench.check([(RETUNED if design.chain.has_bus else "noise", codes)], 0)
    assert check.words
    assert not check.failure


@pytest.mark.parametrize("other", [(-16, 15), (0, 15), (-1, 0), None], ids=str)
def test_a_product_in_logic_is_right_for_every_pair_of_operands(other):
    p, cases = Pipeline(Options(period=2.0, avoids_dsp=True)), []
    valid = p.strobe(Signal(), 0)
    for limits in RANGES:
        x, y = (p.node(Signal(shape_of(*r)), *r, 0, valid) for r in (limits, other or limits))
        y = y if other else x
        product = multiply(p, "product", x, y)
        cases.append((x, y, p.at(product, product.time + 1), product.time + 1))
    p.close()

    async def bench(context):
        for x, y, product, clocks in cases:
            for a, b in itertools.product(*(range(n.low, n.high + 1) for n in (x, y))):
                context.set(x.make(), a)
                context.set(y.make(), b)
                await context.tick().repeat(clocks)
                assert context.get(product) == context.get(x.make()) * b

    simulator = Simulator(p.m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize(
    ("clock", "hardware", "has_blocks"),
    [
        ("150 MHz", {}, True),
        ("250 MHz", {}, False),
        ("250 MHz", {"multipliers": "dsp"}, True),
        ("250 MHz", {"family": "xc7"}, True),
        ("100 MHz", {"family": "ice40"}, False),
    ],
)
def test_products_leave_the_dsp_blocks_only_where_those_are_too_slow(clock, hardware, has_blocks):
    assert bool(estimate(at(clock, MIXER, **hardware).built).dsp) == has_blocks


def test_max_latency_takes_the_dsp_blocks_back():
    quickest = at("250 MHz", MIXER, multipliers="dsp").built.latency
    assert at("250 MHz", MIXER).built.latency > quickest
    assert at("250 MHz", MIXER, max_latency=quickest).built.latency == quickest


@pytest.mark.parametrize(
    ("stages", "rate"),
    [
        ([MIXER, {"kind": "energy", "window": {"length": 3, "period": 5}}], "250 MHz"),
        ([{"kind": "fir", "taps": [0.3, -0.41, 0.2], "tunable": True}], "250 MHz"),
        ([{"kind": "iir", "b": [0.2, 0.1, 0.3], "a": [1, -0.7, 0.2], "tunable": True}], "5 MHz"),
        ([{"kind": "fir", "taps": np.linspace(-0.1, 0.17, 12)}], "5 MHz"),
    ],
    ids=["mixer", "tunable", "loop", "shared"],
)
def test_cores_with_products_in_logic_match_the_model(stages, rate, tmp_path):
    design = at("250 MHz", *stages, rate=rate)
    assert "adders make the products" in design.verilog
    assert_matches_on_noise(design)
    assert_lint_clean(design, tmp_path)


def test_a_sparse_loop_is_flattened_to_need_less_look_ahead():
    def strides(design):
        return [s.stride for step in design.chain.steps for s in sections_of(step.block)]

    (stage,) = shipped("biquad").table["stage"]
    literal = at("225 MHz", stage | {"structure": "literal"})
    assert (strides(shipped("biquad")), strides(literal)) == ([2], [4])
    assert not shipped("biquad").clock_warnings


@pytest.mark.parametrize(
    ("a", "clock", "lanes", "depth"), [([1, -0.94, 0.33], 225, 1, 2), ([1, -1.31, 0.57], 400, 1, 4)]
)
def test_flattened_loops_match_the_model(a, clock, lanes, depth):
    stage = {"kind": "iir", "b": [0.3], "a": a, "structure": "sparse", "lookahead": depth}
    design = at(f"{clock} MHz", stage, rate=f"{clock * lanes} MHz")
    assert "digit by digit" in design.verilog
    assert_matches_on_noise(design)


def with_unknown_collisions(verilog):
    """Let each RAM that is said to have no collision give unknown bits in one."""
    names = re.findall(r"no_rw_check = 1 \*\) reg .*? (\w+) \[0:", verilog)
    assert names
    for name in names:
        enable, written = re.search(rf"if \((.*)\) {name}\[(.*?)\] <=", verilog).groups()
        read = rf"<= {name}\[(.*)\];"
        verilog, count = re.subn(
            read, rf"<= ({enable}) && ({written}) == (\1) ? 'bx : {name}[\1];", verilog
        )
        assert count
    return verilog


@pytest.mark.parametrize("beats", [1, 2, 3])
def test_a_ram_without_a_bypass_is_never_read_where_it_is_written(beats):
    stages = {"kind": "fir", "taps": [0.5, 1, 0.25]}, {"kind": "moving_average", "length": 16}
    stages += ({"kind": "calibrate", "tunable": True},)
    design = make(*stages, channels=beats, hardware={"interleave": beats})
    assert_matches_on_noise(design, with_unknown_collisions(design.verilog))
