"""Runs samples through a design, on any of the engines that compute it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from beamdsp.design import Design, DesignLike, load
from beamdsp.files.results import write_results
from beamdsp.host.process import Progress, quiet
from beamdsp.models.chain.conversion import real_values
from beamdsp.models.chain.registers import Job, RegisterMap, RunningModel
from beamdsp.models.chain.results import Fields
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.cosim import Simulation
from beamdsp.sim.harness.simulators import SIMULATORS
from beamdsp.sim.subject import Subject
from beamdsp.software import PORTS, run_port
from beamdsp.tuning import Tuning

ENGINES = ("model", "ideal", *SIMULATORS, *PORTS)


@dataclass(frozen=True)
class Output:
    """A design's results: for each field, an array shaped (samples, channels).

    With an `[outputs]` table, a field is called `NAME.FIELD`.

    Examples:
        >>> output = beamdsp.run("tune_notch", [16384, 0])
        >>> output.formats["x"].name, output.values["x"].tolist()
        ('Q3.15', [[0.5], [-0.125]])
    """

    codes: Fields
    """Integers. From the ideal engine they are floats: the real values in units of the LSB."""
    formats: Mapping[str, Format]

    @property
    def values(self) -> Fields:
        """The real numbers that the codes stand for."""
        return {field: real_values(self.codes[field], self.formats[field]) for field in self.codes}

    def save(self, path: str | os.PathLike[str], *, codes: bool = False) -> list[str]:
        """Write the results to a file.

        Args:
            path: Its ending chooses CSV, NumPy or HDF5.
            codes: Write the integers, and not the real values.

        Returns:
            Any warnings.

        Examples:
            >>> beamdsp.run("tune_notch", [400, 0]).save("result.npy", codes=True)
            []
        """
        return write_results(path, self.codes, self.formats, codes)


def simulation(design: Design, simulator: str, progress: Progress = quiet) -> Simulation:
    subject = Subject.whole(design.built, design.name)
    return Simulation(subject, design.verilog.encode(), simulator, progress=progress)


def run(
    design: DesignLike,
    codes: ArrayLike,
    on: str = "model",
    *,
    retunes: Mapping[int, Tuning] | None = None,
    progress: Progress = quiet,
) -> Output:
    """Process a record, from rest.

    Args:
        design: A `Design`, or anything that `load` takes.
        codes: The input's raw integers, with a row for each sample and a column for each channel.
        on: `"model"`, `"ideal"`, `"icarus"`, `"verilator"`, `"c"`, `"cortex-m"` or `"opencl"`.
        retunes: Results of `retune`, each under the number of the first sample that it acts on.
        progress: Called with what is being done, the steps done, and the steps in all.

    Returns:
        The `Output`. Every engine but `"ideal"` gives the same codes.

    Examples:
        >>> beamdsp.run("tune_notch", [400, 0, 0]).codes["x"].tolist()
        [[400], [-100], [400]]
    """
    return _run(load(design), [codes], on, retunes or {}, progress)[0]


def run_many(design: DesignLike, records: Iterable[ArrayLike], on: str = "model") -> list[Output]:
    """Process independent records, each from rest.

    Args:
        design: A `Design`, or anything that `load` takes.
        records: Each is the `codes` of `run`. OpenCL takes those of one length at once.
        on: The engine, as for `run`.

    Returns:
        An `Output` for each record.

    Examples:
        >>> [output.codes["x"].tolist() for output in beamdsp.run_many("tune_notch", [[8], [4, 0]])]
        [[[8]], [[4], [-1]]]
    """
    return _run(load(design), list(records), on, {}, quiet)


def _run(
    design: Design,
    given: list[ArrayLike],
    on: str,
    retunes: Mapping[int, Tuning],
    progress: Progress,
) -> list[Output]:
    if on not in ENGINES:
        raise unknown("engine", on, ENGINES)
    chain = design.chain
    formats = {field: word.format for field, word in chain.words.items()}
    records = [chain.record(codes) for codes in given]
    jobs = [Job(sample, tuning.writes) for sample, tuning in sorted(retunes.items())]
    if jobs and (on == "ideal" or not chain.has_bus):
        raise InputError("retunes need a tunable design, and a bit-true engine")
    if jobs and not 0 <= jobs[0].sample <= jobs[-1].sample <= len(records[0]):
        raise InputError(f"retunes must be at samples from 0 to {len(records[0])}")

    def results(record: Array) -> Fields:
        if on == "model":
            return RunningModel(RegisterMap(chain)).play(record, jobs)[0]
        if on == "ideal":
            return {f: x / float(formats[f].lsb) for f, x in chain.ideal()(record).items()}
        return simulation(design, on, progress).run(record, jobs)

    outputs = run_port(design, on, records, jobs) if on in PORTS else map(results, records)
    return [Output(fields, formats) for fields in outputs]
