"""Seeded random formulas from the whole grammar, and the attack on their bounds."""

import itertools
import random
import re

import numpy as np
from formula_oracle import ROUND_OFF, evaluated
from helpers import table
from oracle import limits

import beamdsp
from beamdsp.manifest import proof

MOST_BITS_TRIED_WHOLE = 16
_SAMPLES = 1 << 15


class _Grammar:
    def __init__(self, draw, channels, fields):
        self.draw, self.channels, self.lines, self.assume, self.parameters = (
            draw,
            channels,
            [],
            [],
            {},
        )
        self.reals = [f"s.{field}" for field in fields] if len(fields) > 1 else ["s"]
        self.complexes = ["s"] * (fields == ["i", "q"])
        self.phases = ["s.phase"] * ("phase" in fields)
        self.reals = [name for name in self.reals if name not in self.phases]

    def number(self):
        draw = self.draw
        return draw.choice(
            [2, 0.5, 3, 0.25, round(draw.uniform(-2, 2), 2) or 1, round(draw.uniform(0.01, 9), 3)]
        )

    def named(self, text):
        self.lines.append(f"e{len(self.lines)} = {text}")
        return f"e{len(self.lines) - 1}"

    def parameter(self):
        draw, name = self.draw, f"p{len(self.parameters)}"
        values = [round(draw.uniform(-1, 1), 2) for _ in range(draw.choice([1, self.channels]))]
        self.parameters[name] = draw.choice([values, {"value": values, "range": [-1, 1]}])
        return name

    def leaf(self):
        draw = self.draw
        if draw.random() < 0.12:
            return self.parameter()
        name = draw.choice(self.reals)
        if name.startswith("s") and self.channels > 1:
            return name + draw.choice(["", "", "[::-1]", f"[{draw.randrange(-1, self.channels)}]"])
        return name

    def assumed(self, text, condition):
        name = self.named(text)
        self.assume.append(condition.format(name, self.draw.choice([0.05, 0.2, 0.3])))
        return name

    def positive(self, depth):
        x, least = self.real(depth), self.draw.choice([0.03, 0.25, 1.1])
        forms = [f"(abs({x}) + {least})", f"maximum({x}, {least})", f"({x} ** 2 + {least})", None]
        return self.draw.choice(forms) or self.assumed(x, "{} >= {}")

    def divisor(self, depth):
        return (
            self.positive(depth)
            if self.draw.random() < 0.7
            else self.assumed(self.real(depth), "abs({}) >= {}")
        )

    def vector(self, depth):
        return self.assumed(self.complex(depth), "abs({}) >= {}")

    def phase(self, depth):
        forms = [lambda: f"angle({self.vector(depth)}) / pi", lambda: f"{self.real(depth)} * 3"]
        return self.draw.choice(forms + [lambda: self.phases[0]] * 4 * len(self.phases))()

    def flag(self, depth):
        draw = self.draw
        if depth > 0 and draw.random() < 0.4:
            return draw.choice(["({} & {})", "({} | ~{})"]).format(
                self.flag(depth - 1), self.flag(depth - 1)
            )
        other = self.real(depth - 1) if draw.random() < 0.4 else self.number() / 4
        return f"({self.real(depth)} {draw.choice(['<', '<=', '>', '>='])} {other})"

    def table(self, x):
        places = sorted(
            {round(self.draw.uniform(-1, 1), 2) for _ in range(self.draw.randint(1, 9))}
        )
        return f"interp({x}, {places}, {[self.number() for _ in places]})"

    def share(self, depth):
        draw, e = (
            self.draw,
            self.named(self.draw.choice(["abs({})", "{}"]).format(self.real(depth))),
        )
        above = draw.choice([e, f"{e}[0]", f"({e}[0] - {e}[-1])", f"sum({self.leaf()} * {e})"])
        total = f"{draw.choice(['sum', 'sum', 'mean', 'max'])}({e})"
        floors = [f"maximum({total}, 0.05)", f"(0.5 * abs({total}) + 0.1)", None]
        return f"({above} / {draw.choice(floors) or self.assumed(total, '{} >= {}')})"

    def real(self, depth):
        if depth <= 0:
            return self.leaf()
        draw, d = self.draw, depth - self.draw.randint(1, 2)
        x, n = lambda: self.real(d), self.number
        text = draw.choice(
            [
                lambda: f"({x()} + {x()})",
                lambda: f"({n()} * {x()} - {x()} + {n()})",
                lambda: f"({x()} * {x()})",
                lambda: f"({x()} * {x()})",
                lambda: f"({x()} / {self.divisor(d)})",
                lambda: f"({x()} ** {draw.randint(2, 5)})",
                lambda: f"({self.divisor(d)} ** -{draw.randint(1, 2)})",
                lambda: f"(-{x()} / {n()})",
                lambda: f"{draw.choice(['abs', 'sqrt', 'sin', 'cos'])}({x()})",
                lambda: f"exp(clip({x()}, {-abs(n()) * 5}, 2))",
                lambda: f"{draw.choice(['log', 'log10'])}({self.positive(d)})",
                lambda: f"{draw.choice(['hypot', 'minimum', 'maximum'])}({x()}, {x()})",
                lambda: f"arctan2({x()}, {self.positive(d)})",
                lambda: f"{draw.choice(['real', 'imag', 'abs'])}({self.complex(d)})",
                lambda: f"{draw.choice(['sum', 'mean', 'max', 'min'])}({x()})",
                lambda: f"where({self.flag(d)}, {x()}, {x()})",
                lambda: f"({self.flag(d)} * {x()})",
                lambda: (
                    f"{draw.choice(['sin', 'cos'])}(pi * ({self.phase(d)} - 2 * {self.phase(d)}))"
                ),
                lambda: f"abs(wrap({self.phase(d)} + {n()}))",
                lambda: self.table(x()),
                lambda: self.share(d),
                lambda: "({0} / ({0} + {1}))".format(
                    self.named(self.positive(d)), self.positive(d)
                ),
            ]
        )()
        if draw.random() < 0.25:
            self.reals.append(text := self.named(text))
        return text

    def complex(self, depth):
        draw, d = self.draw, depth - 1
        plain = [
            lambda: f"({self.real(d)} + 1j * {self.real(d)})",
            *[lambda: "s"] * 2 * len(self.complexes),
        ]
        z = lambda: self.complex(d)  # noqa: E731
        others = [
            lambda: f"({z()} * conj({z()}))",
            lambda: f"({z()} / {self.vector(d)})",
            lambda: f"({z()} - {self.number()}j * {z()} + {self.real(d)})",
            lambda: f"({z()} * exp(1j * {self.real(d)}))",
            lambda: f"({z()} ** {draw.randint(2, 3)})",
            lambda: f"mean({z()})",
            lambda: f"{draw.choice(['sin', 'cos', 'exp'])}({draw.choice(plain)()} / 9)",
        ]
        return draw.choice(plain + others * (depth > 0))()

    def result(self, depth):
        return self.draw.choice(
            [
                *[lambda: self.real(depth)] * 8,
                lambda: self.flag(depth - 1),
                lambda: f"wrap({self.phase(depth - 1)} - {self.phase(depth - 1)})",
                lambda: f"angle({self.vector(depth - 1)})",
            ]
        )()


def random_formula(seed):
    """Give a design whose last stage is a formula. The stage `s` before it may be inexact."""
    draw = random.Random(seed)
    channels, fields = draw.choice([1, 1, 2, 2, 4]), draw.choice([["x"], ["x"], ["i", "q"]])
    words = channels * len(fields)
    bits = draw.choice([max(MOST_BITS_TRIED_WHOLE // words, 2)] * 4 + [12, 18])
    format = draw.choice([f"Q1.{bits - 1}", f"Q1.{bits - 1}", f"UQ0.{bits}", f"Q2.{bits - 2}"])
    first = draw.choice(
        [{"kind": "delay", "samples": 0}, {"kind": "calibrate", "gain": 0.83, "offset": 0.01}]
    )
    if len(fields) == 2 and draw.random() < 0.25:
        first = {"kind": "polar", "min_level": 0.2}
    grammar = _Grammar(
        draw, channels, ["amplitude", "phase"] if first["kind"] == "polar" else fields
    )
    depth = draw.randint(1, 4)
    results = [grammar.named(grammar.result(depth)) for _ in range(draw.choice([1, 1, 2]))]
    if draw.random() < 0.12:
        results.append(grammar.named(grammar.complex(depth - 1)))
    stage = {
        "name": "f",
        "kind": "formula",
        "equations": "\n".join(grammar.lines),
        "fields": results,
    }
    stage |= {"parameters": grammar.parameters, "assume": grammar.assume}
    stage |= draw.choice(
        [{}, {"output_bits": draw.randint(6, 22)}, {"output": f"Q3.{draw.randint(4, 16)}"}]
    )
    return table({"name": "s"} | first, stage, format=format, channels=channels, fields=fields)


def every_code(keys, seed=0):
    """Give every sample there is, or if they are too many, the corners, small codes and noise."""
    input, random = keys["input"], np.random.default_rng(seed)
    (_, low, high), words = limits(input["format"]), input["channels"] * len(input["fields"])
    if (high - low + 1) ** words <= 1 << MOST_BITS_TRIED_WHOLE:
        return np.array([*itertools.product(range(low, high + 1), repeat=words)])
    codes = random.integers(low, high, (_SAMPLES, words), endpoint=True)
    small = codes >> random.integers(0, (high - low).bit_length(), codes.shape)
    rails = np.where(random.random(codes.shape) < 0.5, low, high)
    return np.choose(random.choice(3, codes.shape, p=[0.6, 0.25, 0.15]), [codes, small, rails])


def _before(keys, codes):
    """Give the fields of the stage `s`, and the samples at which they have a bound."""
    input, stage = keys["input"], keys["stage"][0]
    lsb, low, high = limits(input["format"])
    x = codes.T.astype(np.longdouble) * float(lsb)
    fields = {name: x[k :: len(input["fields"])] for k, name in enumerate(input["fields"])}
    if stage["kind"] != "polar":
        return {
            f: stage.get("gain", 1) * y + stage.get("offset", 0) for f, y in fields.items()
        }, True
    length, angle = np.hypot(fields["i"], fields["q"]), np.arctan2(fields["q"], fields["i"])
    is_strong = length.min(axis=0) >= stage["min_level"] * float(max(-low, high) * lsb)
    return {"amplitude": length, "phase": angle / (4 * np.arctan(np.longdouble(1)))}, is_strong


def assert_impossible(keys, error):
    """A random formula may be refused only if no input meets its assumptions."""
    # What an assumption keeps from zero may be zero throughout, as in (s > s) * s.
    assert re.search("no input meets|a constant that is (zero|not positive)", str(error)), error
    inputs, _ = _before(keys, every_code(keys))
    assert not evaluated(keys["stage"][-1], {"s": inputs})[1].any()


def attack(keys):
    """Assert that no result is beyond its bound or its range. Give the largest share of a bound."""
    design, codes = beamdsp.load(keys), every_code(keys)
    manifest, stage = proof(design.chain), keys["stage"][-1]
    inputs, is_strong = _before(keys, codes)
    ideal, holds, nearest = evaluated(stage, {"s": inputs})
    margin, shares = manifest["stages"][-1].get("margin") or 0, [0.0]
    covered = holds & is_strong & ((nearest > margin) | (nearest == 0) & (margin == 0))
    results = beamdsp.run(design, codes).codes
    for field, word in manifest["stages"][-1]["output"].items():
        bound, (lsb, low, high) = word["error_bound_lsb"], limits(word["format"])
        if bound is None:
            assert "jumps" in design.chain.words[field].bounds.void, design.chain.words[
                field
            ].bounds.void
            continue
        assert bound < 1, (field, bound)
        wanted, period = ideal[field][:, covered] / float(lsb), word.get("period", 0) / float(lsb)
        if not period and any(
            f"{word['format']} " in w and "saturates" in w for w in manifest["warnings"]
        ):
            wanted = np.clip(wanted, low, high)
        apart = results[field].T[:, covered] - wanted
        apart = np.abs((apart + period / 2) % period - period / 2 if period else apart)
        assert apart.max(initial=0) <= bound + ROUND_OFF, (field, float(apart.max()), bound)
        ends = np.array(word["range"]) / float(lsb)
        assert (
            period or ((ends[0] - ROUND_OFF <= wanted) & (wanted <= ends[1] + ROUND_OFF)).all()
        ), field
        shares.append(float(apart.max(initial=0)) / (bound or 1))
    return max(shares)
