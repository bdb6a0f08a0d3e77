import os
from functools import cache
from pathlib import Path

import numpy as np
import pyslang
import pytest
from oracle import Oracle

import beamdsp
from beamdsp.host.verilator import run_verilator
from beamdsp.manifest import proof
from beamdsp.models.chain.conversion import digitize
from beamdsp.sim.stimulus.stimuli import noise, stimuli

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = list(beamdsp.list_designs())


@cache
def shipped(name):
    """A design never changes, and the large ones take seconds to load."""
    return beamdsp.load(name)


def examples(count):
    """How many a property test draws; BEAMDSP_FUZZ multiplies it."""
    return count * int(os.environ.get("BEAMDSP_FUZZ", "1"))


def long(*values):
    """A test's parameters for `make bench` alone."""
    return pytest.param(*values, marks=pytest.mark.long)


def table(*stages, format="Q1.15", rate=1000, hardware=None, stimulus=None, name="dut", **input):
    keys = {"name": name, "sample_rate": rate, "input": {"format": format, **input}}
    extra = {"hardware": hardware, "stimulus": stimulus}
    return keys | {"stage": list(stages)} | {key: value for key, value in extra.items() if value}


def formula(equations, *sources, **keys):
    return {"kind": "formula", "equations": equations, **keys} | (
        {"from": sources} if sources else {}
    )


def marked(**window):
    return {"trigger": "external", **window}


def make(*stages, **keys):
    return beamdsp.load(table(*stages, **keys))


def codes(design, samples, field=None, on="model"):
    """The first channel of a field's codes, as a list."""
    fields = beamdsp.run(design, samples, on).codes
    return fields[field or next(iter(fields))][:, 0].tolist()


def errors_lsb(design, record):
    """For each field, the distance of each bit-true sample from the ideal."""
    chain, errors = design.chain, {}
    actual, ideal = chain.model()(record), chain.ideal(saturate=True)(record)
    for field, word in chain.output.fields.items():
        lsb = float(word.format.lsb)
        error = actual[field].astype(float) * lsb - ideal[field]
        errors[field] = np.abs((error + 1) % 2 - 1 if word.bounds.circular else error) / lsb
    return errors


def exact_errors_lsb(design, records):
    """For each field, the errors against the oracle, wherever the bound's conditions hold."""
    judge, errors = Oracle(design.table, proof(design.chain)), {}
    for record in records:
        for field, found in judge.errors(record, beamdsp.run(design, record).codes).items():
            errors.setdefault(field, []).extend(found)
    return errors


def _errors_within_bounds(design, length):
    random, bounds = np.random.default_rng(0), design.chain.error_bound_lsb
    records = [noise(design.chain, length, random) for _ in range(2)]
    records[1][:, : len(design.chain.source.columns)] |= 1 << design.chain.input.format.width - 2
    errors = exact_errors_lsb(design, records)
    for field, found in errors.items():
        assert max(found) <= bounds[field] + 1e-6, (field, float(max(found)), bounds[field])
    return errors


def assert_within_bounds(design, length=160):
    """Hold every output of a graph against the oracle, on noise. Count the results judged."""
    return sum(map(len, _errors_within_bounds(design, length).values()))


def share_of_bounds(design):
    """Do the same for long enough to get a result, and give the largest share of a bound."""
    errors = _errors_within_bounds(design, 160) or _errors_within_bounds(design, 2000)
    bounds = design.chain.error_bound_lsb
    return max(float(max(found)) / (bounds[field] or 1) for field, found in errors.items())


def codes_of(values, design):
    return digitize(np.asarray(values, float), design.chain.input)


def all_stimuli(design, samples=None, seed=0):
    return dict(stimuli(design.chain, design.stimulus, samples, seed))


def assert_matches(design, on="icarus", **options):
    design = shipped(design) if isinstance(design, str) else design
    for run in beamdsp.cosim(design, on=on, **options).runs:
        assert run.passed, run.error or [check.failure for check in run.checks]


def assert_lint_clean(design, folder):
    (folder / f"{design.name}.v").write_text(design.verilog)
    arguments = ["--lint-only", "-Wall", "--default-language", "1364-2005", f"{design.name}.v"]
    assert "%Warning" not in run_verilator(arguments, folder)


def slang_errors(*texts):
    compilation = pyslang.ast.Compilation()
    for text in texts:
        compilation.addSyntaxTree(pyslang.syntax.SyntaxTree.fromText(text))
    return [str(d.code) for d in compilation.getAllDiagnostics() if d.isError()]
