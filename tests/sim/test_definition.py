"""A run fails if a kernel strays from its plain loop, even where the engine agrees with it."""

import numpy as np
import pytest
from helpers import ROOT, make, shipped

import beamdsp
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.registers import RegisterMap, RunningModel
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels import dispatch, fir
from beamdsp.sim.definition import Definition
from beamdsp.sim.stimulus.retuning import retuning_jobs
from beamdsp.sim.stimulus.stimuli import RETUNED, noise


def difference(design, stimulus="noise", length=3000):
    definition, map, random = (
        Definition(stimulus),
        RegisterMap(design.chain),
        np.random.default_rng(0),
    )
    jobs = retuning_jobs(map, length, random) if stimulus == RETUNED else []
    RunningModel(map, definition.watch).play(noise(design.chain, length, random), jobs)
    return definition.difference()


def spoil_kernel(monkeypatch, name, spoil):
    """`spoil` changes the results of the block of this name."""
    start_step = dispatch.start_step

    def spoilt(step, in_force):
        process = start_step(step, in_force)
        return (lambda columns: spoil(process(columns))) if step.block.name == name else process

    monkeypatch.setattr(dispatch, "start_step", spoilt)
    monkeypatch.setattr(dispatch, "_in_one_pass", lambda first, second: None)


@pytest.mark.parametrize("engine", ["icarus", "c"])
def test_an_engine_and_a_kernel_that_agree_on_the_wrong_bits_fail(cli, monkeypatch, engine):
    loop = Requantize.loop
    monkeypatch.setattr(Requantize, "loop", lambda *given: ([y | 1] for (y,) in loop(*given)))
    result = cli("cosim", "tune_notch", "--on", engine, "--samples", 20)
    assert result.status == 1
    assert "noise: the model of block 'fir_taps' differs from its plain loop: sample" in result.out


@pytest.mark.parametrize("name", ["every_option", "every_structure", "every_branch"])
def test_a_wrong_last_bit_is_found_in_every_block(name):
    design = beamdsp.load(ROOT / f"tests/locks/{name}.lock.toml")
    assert difference(design) is None
    for step in design.chain.steps:
        with pytest.MonkeyPatch.context() as patch:
            spoil_kernel(patch, step.block.name, lambda columns: [*columns[:-1], columns[-1] ^ 1])
            assert repr(step.block.name) in difference(design)


def test_a_block_behind_a_long_decimation_is_seen(monkeypatch):
    design = make({"kind": "cic", "factor": 5000, "order": 1}, {"kind": "fir", "taps": [0.5, 0.3]})
    spoil_kernel(monkeypatch, "fir_taps", lambda columns: [columns[0] + 1])
    assert "'fir_taps'" in difference(design, length=20_000)


@pytest.mark.parametrize("spoil", [lambda x: x[:-1], lambda x: np.append(x, 0)])
def test_a_wrong_count_of_results_is_found(monkeypatch, spoil):
    spoil_kernel(monkeypatch, "fir_taps", lambda columns: [*map(spoil, columns)])
    assert "expected 20 output samples" in difference(shipped("tune_notch"), length=20)


def test_the_last_tap_of_a_long_filter_is_seen(monkeypatch):
    start = fir._start_convolution
    monkeypatch.setattr(fir, "_start_convolution", lambda h, *rest: start([*h[:-1], 0], *rest))
    assert "sample 299," in difference(make({"kind": "fir", "taps": [0.1] * 300}))


def test_a_kernel_that_ignores_its_registers_is_found(monkeypatch):
    design, start_step = shipped("sps_alps_tunable"), dispatch.start_step
    assert difference(design, RETUNED) is None
    monkeypatch.setattr(
        dispatch, "start_step", lambda step, in_force: start_step(step, RegisterValues())
    )
    assert "differs from its plain loop" in difference(design, RETUNED)
