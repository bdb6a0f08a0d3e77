"""Each kernel gives the bits of its block's plain loop, in pieces of any size."""

import numpy as np
import pytest
from graphs import random_graph
from helpers import ROOT, SHIPPED, examples, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import any_designs, loaded, tunable_designs

import beamdsp
from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.models.blocks.base import BLOCKS
from beamdsp.models.blocks.formula import FormulaPass
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step, start_steps
from beamdsp.models.kernels.twins import KERNELS
from beamdsp.models.stages import KINDS
from beamdsp.ports.blocks.twins import WRITERS
from beamdsp.sim.stimulus.stimuli import noise


def compare_step(step, columns, random):
    """Gives the results. A tunable block gets any settings at all, between the pieces."""
    length, settings = len(columns[0]), step.block.settings
    cuts = sorted({0, *random.integers(length + 1, size=4).tolist()})
    retunes = {
        cut: {s.name: int(random.integers(-40, 41)) * s.format.max_code // 40 for s in settings}
        for cut in cuts[1:]
    }
    for values in retunes.values():
        values |= {s.name: abs(values[s.name]) for s in settings if not s.format.signed}

    fast, pieces = RegisterValues(), []
    kernel = start_step(step, fast)
    for start, stop in zip(cuts, [*cuts[1:], length], strict=True):
        fast.values, fast.clears = retunes.get(start, fast.values), fast.clears + (start in retunes)
        pieces.append(kernel([x[start:stop] for x in columns]))
    results = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    plain = RegisterValues()

    def rows():
        for n, row in enumerate(zip(*(x.tolist() for x in columns), strict=True)):
            plain.values, plain.clears = retunes.get(n, plain.values), plain.clears + (n in retunes)
            yield row

    expected = [list(row) for row in step.block.loop(rows(), step.source, plain)]
    assert [list(row) for row in zip(*(y.tolist() for y in results), strict=True)] == expected
    assert fast.overflowed == plain.overflowed
    return results


def compare(design, length, seed):
    chain, random = design.chain, np.random.default_rng(seed)
    record = noise(chain, length, random)
    # Small values too, for zero sums and ties.
    record[length // 2 :: 3, : len(chain.source.columns)] = chain.input.encode(np.zeros(1, int))

    def through(sized, columns):
        given = columns
        for step in sized.steps:
            columns = compare_step(step, columns, random)
        if not sized.takes_orders:  # a filter and its rounding may run in one pass
            joint = start_steps(sized.steps, RegisterValues())(given)
            assert [y.tolist() for y in joint] == [y.tolist() for y in columns]
        return columns

    columns = [chain.input.decode(x) for x in record.T[: len(chain.source.columns)]]
    marker = [record[:, -1].astype(np.int64)] if chain.marked else None
    chain.walk(
        chain.nodes, columns, through, lambda s, given: s.start_join(codes=True)(given), marker
    )


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_designs(name):
    design = shipped(name)
    compare(design, min(1300, 20_000 // design.chain.columns), 0)


@pytest.mark.quick
def test_every_option():
    compare(beamdsp.load(ROOT / "tests/locks/every_option.lock.toml"), 600, 0)


@settings(max_examples=examples(50))
@given(st.one_of(any_designs(), tunable_designs()), st.sampled_from([200, 700]), st.integers(0, 99))
def test_random_designs(keys, length, seed):
    compare(loaded(keys | {"hardware": {"lanes": keys["hardware"]["lanes"]}}), length, seed)


@pytest.mark.parametrize("seed", range(examples(40)))
def test_random_graphs(seed):
    compare(beamdsp.load(random_graph(seed) | {"hardware": {}}), 200, seed)


def test_every_kind_of_block_has_a_twin_for_each_engine():
    for kind, own in BLOCKS.items():
        block = FormulaPass if kind == "formula" else own  # which is how engines run it
        # Fields that are not kept are simply not built.
        for twins in [KERNELS] + [GATEWARE, WRITERS] * (kind != "keep"):
            assert twins.of(object.__new__(block))
    assert len(BLOCKS) > len(KINDS)
