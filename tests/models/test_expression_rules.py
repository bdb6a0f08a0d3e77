"""Expressions are built once, stay flat and compact, and refuse what has no meaning."""

import doctest
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import make

import beamdsp
from beamdsp.models import expression as ex
from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues, Setting
from beamdsp.models.kernels import expression as kernel
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word

SOURCE = Stream({"x": Word.spanning(Format(8, 0))}, 2, None)
PAIR = ex.Group(SOURCE, {"x": range(2)}, 2, 1)
A, B = PAIR.words()


@dataclass(frozen=True, kw_only=True)
class Given(ExpressionBlock):
    write: object

    def results(self, group):
        return self.write(group)

    def prove(self, source):
        return replace(source, fields={"y": Word.spanning(Format(40, 0))})

    def describe(self):
        return ""


def equations(*results):
    return ex.Equations.of(PAIR, {(0, f"y{k}"): y for k, y in enumerate(results)})


def kinds(*results):
    return [type(term) for term in equations(*results).order]


def test_the_example_of_the_package():
    assert doctest.testmod(ex) == (0, 3)


def test_a_term_that_is_written_twice_is_there_once_with_its_name_and_its_range():
    first, second = (A - B) * B, ((A - B).named("apart") * B).within(-40_000, 20_000)
    assert kinds(first, second) == [ex.Input, ex.Input, ex.Sum, ex.Product]
    *_, apart, product = equations(first, second).order
    assert (apart.name, product.high) == ("apart", 20_000)


def test_sums_are_joined_unless_that_takes_more_products():
    assert kinds(A + 4 * (B - A) + 3) == [ex.Input, ex.Input, ex.Constant, ex.Sum]
    assert kinds(A + 5 * (B - A)).count(ex.Sum) == 2
    assert kinds((A + B) - A - B) == [ex.Constant]


def test_a_long_sum_and_a_deep_chain_do_not_recurse():
    def write(group):
        total = chain = x = group.word()
        for k in range(1500):
            total, chain = total + k * x, (2 * chain + 2) >> 1
        return {"y": total + chain}

    block, factor = Given(name="deep", write=write), 2 + sum(range(1500))
    expected = [3 * factor + 1500, -7 * factor + 1500]
    assert list(block.loop([[3, -7]], SOURCE, RegisterValues())) == [expected]
    run = kernel.start(block, SOURCE, block.prove(SOURCE), RegisterValues())
    assert np.ravel(run([np.array([3]), np.array([-7])])).tolist() == expected


def test_a_group_may_give_several_channels():
    block = Given(name="split", write=lambda group: {"y": [group.word() + 1, -group.word()]})
    assert list(block.loop([[3, 8]], SOURCE, RegisterValues())) == [[4, -3, 9, -8]]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda: ex.where(A == B, A, B), "a.equals"),
        (lambda: A > 0 and B > 0, "no truth value"),
        (lambda: A * 0.5, "integer codes"),
        (lambda: ex.where(A, A, B), "a flag is 0 or 1"),
        (lambda: (A > 0) & B, "a flag is 0 or 1"),
        (lambda: ex.look_up(range(256), A), "index is -128 to 127"),
        (lambda: A.within(200, 300), "no code"),
        (lambda: A.named("a b"), "no name"),
        (lambda: PAIR.word("i"), "unknown field"),
        (lambda: PAIR.word(channel=2), "no channel 2"),
        (lambda: PAIR.dot([[1, 2, 3]]), "2 weights"),
        (lambda: equations(ex.Parameter(values=(1, 2))), "has 2 values"),
        (lambda: ex.Parameter(values=(1, Setting("h", Format(4, 0), 0))), "all constants"),
        (lambda: Given(name="", write=lambda g: {"y": g.dot([[1, 1]])}).equations(SOURCE), "all"),
    ],
)
def test_mistakes_are_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        wrong()


@pytest.mark.parametrize(
    "claim", [(A + B).within(0, 9), ex.quotient(A, B, Rounder(fraction_bits=2), ratio=8)]
)
def test_the_evaluator_finds_a_false_claim(claim):
    ex.evaluate(equations(claim), [8, 1], RegisterValues())
    with pytest.raises(InputError, match="claimed"):
        ex.evaluate(equations(claim), [9, 1], RegisterValues())


def test_the_c_of_a_matrix_does_not_grow_with_it(tmp_path):
    def products(size):
        weights = np.arange(1, size * size + 1).reshape(size, size)
        design = make({"kind": "matrix", "weights": weights}, channels=size)
        beamdsp.generate(design, tmp_path / str(size), "c")
        return len(
            re.findall(r"weights\[", next((tmp_path / str(size)).rglob("dut.c")).read_text())
        )

    assert products(2) == products(8) > 0
