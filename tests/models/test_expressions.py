"""The evaluator gives what fractions give, and every engine gives what the evaluator gives."""

import numpy as np
import pytest
from expressions import RandomBlock, RandomStage, random_design
from helpers import assert_lint_clean, examples

import beamdsp
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step
from beamdsp.models.stages import KINDS

STRICT = "-O1 -pedantic -Werror -fsanitize=undefined -fno-sanitize-recover=all"


@pytest.fixture(autouse=True)
def _random_stage(monkeypatch):
    monkeypatch.setitem(KINDS, "random", RandomStage)


def rows_for(source, seed):
    """Any codes, then the extremes, and then small ones for ties and zero divisors."""
    word, random, shape = source.words[0], np.random.default_rng(seed), (12, len(source.columns))
    parts = [
        random.integers(word.low, word.high + 1, shape),
        random.choice([word.low, word.high], shape),
        random.integers(max(word.low, -2), 3, shape),
    ]
    return np.concatenate(parts)


@pytest.mark.parametrize("seed", range(examples(40)))
def test_the_evaluator_and_the_kernel_give_what_fractions_give(seed):
    (step,) = beamdsp.load(random_design(seed, 30)).chain.steps
    block, rows = step.block, rows_for(step.source, seed)
    drawn = block.drawn(block.group(step.source), rows.tolist())
    for expression, values in drawn:
        assert expression.low <= min(values) <= max(values) <= expression.high
    expected = np.array([term.values for term in drawn], object).T.reshape(len(rows), -1).tolist()
    plain, fast = RegisterValues(), RegisterValues()
    assert list(block.loop(rows.tolist(), step.source, plain)) == expected
    columns = start_step(step, fast)(list(rows.T.copy()))
    assert np.array(columns, object).T.tolist() == expected
    assert [y.dtype for y in columns] == [word.dtype for word in step.result.words]
    assert fast.overflowed == plain.overflowed


def assert_agrees(design, engine, seed):
    rows = rows_for(design.chain.source, seed)
    expected, found = (beamdsp.run(design, rows, on).codes for on in ("model", engine))
    assert {f: y.tolist() for f, y in found.items()} == {f: y.tolist() for f, y in expected.items()}


@pytest.mark.parametrize("seed", range(examples(6)))
def test_the_c_agrees(seed, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CFLAGS", STRICT)
    assert_agrees(beamdsp.load(random_design(seed, 30)), "c", seed)


@pytest.mark.parametrize("seed", range(examples(4)))
def test_the_verilog_agrees(seed, tmp_path):
    design = beamdsp.load(random_design(seed, 20))
    assert_agrees(design, "icarus", seed)
    assert_lint_clean(design, tmp_path)


def test_the_c_keeps_an_equality_apart_from_the_sum_around_it(monkeypatch):
    def results(block, group):
        return {"y": group.word().equals(1) + 5}

    monkeypatch.setattr(RandomBlock, "results", results)
    assert_agrees(beamdsp.load(random_design(2, 0)), "c", 0)
