"""Runs a design's C and OpenCL ports, and holds their results against the model's."""

from collections.abc import Iterable, Sequence

import numpy as np

from beamdsp.design import Design
from beamdsp.models.chain.registers import Job, RunningModel
from beamdsp.models.chain.results import Fields, named
from beamdsp.models.fixed.integers import Array
from beamdsp.ports.c.code import DIALECTS
from beamdsp.ports.program import Program
from beamdsp.ports.runners.native import play_on_cortex_m, play_on_host
from beamdsp.ports.runners.opencl import play_on_opencl, play_together
from beamdsp.ports.runners.orders import Answer, most_samples, orders
from beamdsp.sim.compare import (
    Check,
    as_fields,
    as_tables,
    count_difference,
    first_difference,
)
from beamdsp.sim.definition import Definition
from beamdsp.sim.stimulus.retuning import read_difference, retuning_jobs
from beamdsp.sim.stimulus.stimuli import RETUNED

PORTS = {"c": play_on_host, "cortex-m": play_on_cortex_m, "opencl": play_on_opencl}


def program(design: Design, target: str) -> Program:
    return Program(design.chain, design.name, design.description, DIALECTS[target])


def _tables(design: Design, answer: Answer) -> dict[str, Array]:
    return {
        stream: np.concatenate(
            [np.zeros((0, len(signal.columns)), np.int64), *answer.pieces[stream]]
        )
        for stream, signal in design.chain.streams.items()
    }


def run_port(
    design: Design, engine: str, records: Sequence[Array], jobs: Sequence[Job]
) -> list[Fields]:
    port = program(design, engine)
    if engine == "opencl" and not jobs and len({len(record) for record in records}) == 1:
        answers = play_together(port, np.stack(records))
    else:
        answers = PORTS[engine](
            port, [orders(r, jobs, lambda: most_samples(port)) for r in records]
        )
    streams = design.chain.streams
    return [
        named({s: as_fields(x, streams[s]) for s, x in _tables(design, answer).items()})
        for answer in answers
    ]


def check_port(
    design: Design, engine: str, stimuli: Iterable[tuple[str, Array]], seed: int
) -> list[Check]:
    """Each stimulus follows an `init` of the state that the last one left, in calls of any size."""
    port, random = program(design, engine), np.random.default_rng([seed, 2])
    map, longest = port.unit.map, most_samples(port)

    def any_size() -> int:
        return int(random.integers(random.choice([3, 40, 3 * port.block, longest]) + 1)) % (
            longest + 1
        )

    cases = [
        (name, codes, retuning_jobs(map, len(codes), random) if name == RETUNED else [])
        for name, codes in stimuli
    ]
    answers = PORTS[engine](port, [orders(codes, jobs, any_size) for _, codes, jobs in cases])
    checks = []
    for (name, codes, jobs), answer in zip(cases, answers, strict=True):
        definition = Definition(name)
        results, reads = RunningModel(map, definition.watch).play(codes, jobs)
        expected, actual = as_tables(results), _tables(design, answer)
        problems = []
        for stream, signal in design.chain.streams.items():
            count = len(expected[stream])
            problems.append(first_difference(signal, stream, expected[stream], actual[stream]))
            problems.append(count_difference(count, count, len(actual[stream]), stream))
        problems.append(read_difference(jobs, reads, answer.reads))
        problems.append(definition.difference())
        words, fewest = sum(x.size for x in actual.values()), min(len(x) for x in actual.values())
        checks.append(
            Check(name, len(codes), words, "; ".join(filter(None, problems)) or None, fewest)
        )
    return checks
