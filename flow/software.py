"""Runs a design's C and OpenCL ports, and holds their results against the model's."""

from collections.abc import Iterable, Sequence

import numpy as np

from beamdsp.design import Design
from beamdsp.models.chain.chain import Fields
from beamdsp.models.chain.registers import Device, Job
from beamdsp.models.fixed.integers import Array
from beamdsp.ports.c.code import DIALECTS
from beamdsp.ports.program import Program
from beamdsp.ports.runners.native import play_on_cortex_m, play_on_host
from beamdsp.ports.runners.opencl import play_on_opencl, play_together
from beamdsp.ports.runners.orders import Answer, most_samples, orders
from beamdsp.sim.compare import Check, as_fields, as_table, count_difference, first_difference
from beamdsp.sim.retuning import read_difference, retuning_jobs
from beamdsp.sim.stimuli import RETUNED

PORTS = {"c": play_on_host, "cortex-m": play_on_cortex_m, "opencl": play_on_opencl}


def program(design: Design, target: str) -> Program:
    return Program(design.chain, design.name, design.description, DIALECTS[target])


def _table(design: Design, answer: Answer) -> Array:
    return np.concatenate(
        [np.zeros((0, len(design.chain.output.columns)), np.int64), *answer.pieces]
    )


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
    return [as_fields(_table(design, answer), design.chain.output) for answer in answers]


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
        results, reads = Device(map).play(codes, jobs)
        expected, actual = as_table(results), _table(design, answer)
        found = first_difference(
            design.chain.output, expected[: len(actual)], actual[: len(expected)]
        )
        problems = (
            found and found[1],
            count_difference(len(expected), len(expected), len(actual)),
            read_difference(jobs, reads, answer.reads),
        )
        checks.append(
            Check(name, len(codes), actual.size, "; ".join(filter(None, problems)) or None)
        )
    return checks
