"""Random formulas and graphs, judged by oracles that share no code with the product."""

import random
import re

import pytest
from formulas import assert_impossible, attack, random_formula
from graphs import random_graph, random_instrument
from helpers import assert_within_bounds, examples, formula, make

import beamdsp
from beamdsp.models.formula import deviations


# The last has assumptions that only the finer boxes of the proof show to be impossible.
@pytest.mark.parametrize("seed", [*range(examples(60)), 2471])
def test_no_code_takes_a_random_formula_beyond_its_bound(seed):
    keys = random_formula(seed)
    try:
        attack(keys)
    except beamdsp.InputError as error:
        assert_impossible(keys, error)


def test_the_attack_finds_a_slope_that_is_too_small(monkeypatch):
    slopes = deviations.Deviations._slopes
    monkeypatch.setattr(
        deviations.Deviations, "_slopes", lambda *given: [x.scaled(0.25) for x in slopes(*given)]
    )
    keys = random_formula(0)
    keys["stage"] = [
        {"name": "s", "kind": "calibrate", "gain": 0.831},
        formula("y = exp(2 * s * s)", name="f", fields=["y"]),
    ]
    with pytest.raises(AssertionError, match="'y'"):
        attack(keys | {"input": {"format": "Q1.11", "channels": 1, "fields": ["x"]}})


@pytest.mark.parametrize("seed", range(examples(10)))
def test_a_random_graph_stays_within_its_bounds(seed):
    assert assert_within_bounds(beamdsp.load(random_graph(seed, tunable=False)))


@pytest.mark.parametrize("seed", range(examples(30)))
def test_a_random_instrument_stays_within_its_bounds(seed):
    design = beamdsp.load(random_instrument(seed))
    assert all(bound is None or bound < 1 for bound in design.chain.error_bound_lsb.values())
    assert assert_within_bounds(design)


PIECES = [
    *"+-*/&|~()[]:,.=<>\n #\\'\"{}@%^;\t\0é",
    *(
        "**",
        "==",
        "1j",
        "0",
        "1e999",
        "1e-400",
        "9" * 400,
        "0x1f",
        "1_0",
        "input",
        "input.x",
        "y",
        "pi",
    ),
    *("sum", "where", "interp", "sqrt(", "lambda", "if", "None", "True", "...", "__class__", "f''"),
]


def mutated(draw, text):
    if draw.random() < 0.4:
        # A number in place of another keeps the grammar, and so reaches the proof.
        old = draw.choice([*re.finditer(r"\d[\d.]*", text)])
        new = draw.choice(["0", "2", "7", "0.3", "1e-9", "1e9", "1e30", "65", "(-1)", "pi"])
        return text[: old.start()] + new + text[old.end() :]
    for _ in range(draw.randint(1, 3)):
        first = draw.randrange(len(text) + 1)
        text = text[:first] + draw.choice(["", *PIECES]) + text[first + draw.choice([0, 0, 1, 4]) :]
    return text


@pytest.mark.parametrize("seed", range(examples(8)))
def test_any_text_gives_a_design_or_a_clear_error(seed):
    draw, refused = random.Random(seed), 0
    text = (
        "a = interp(input[1:], [0, 1], [2, 3]) / 3\ny = where(a > 0.7, a ** 2, -sum(abs(a * 1j)))"
    )
    for _ in range(100):
        own = (
            mutated(draw, text)
            if draw.random() < 0.8
            else "y = " + "".join(draw.choices(PIECES, k=4))
        )
        assume = [mutated(draw, "(abs(a) >= 0.1) & (input < 1)[0]")] * (draw.random() < 0.3)
        try:
            design = make(formula(own, assume=assume), format="Q1.5", channels=3)
        except beamdsp.InputError as error:
            assert all(line.isprintable() for line in str(error).split("\n"))  # noqa: PT017
            refused += 1
        else:
            assert len(beamdsp.run(design, [[1, 2, 3]], "ideal").codes)
    assert 50 < refused < 100


def test_a_steep_exponential_of_a_coarse_input_gets_widths():
    keys = random_formula(0)
    text = "e = exp(clip(maximum(s.amplitude, 0.03) ** -2, -0.45, 2))\n"
    text += "y = (s.amplitude / (e ** 2 + 1.1)) ** 3"
    keys["stage"] = [
        {"name": "s", "kind": "polar", "min_level": 0.2},
        formula(text, name="f", fields=["y"]),
    ]
    assert attack(keys | {"input": {"format": "Q1.3", "channels": 1, "fields": ["i", "q"]}}) <= 1
