"""Runs samples through a design, on any of the engines that compute it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .design import Design, DesignLike, load
from .files.results import write_results
from .models.chain import Fields
from .models.conversion import real_values
from .models.errors import unknown
from .models.formats import Format
from .models.host.process import Progress, quiet
from .sim.cosim import Simulation
from .sim.simulators import SIMULATORS

ENGINES = ("model", "ideal", *SIMULATORS)


@dataclass(frozen=True)
class Output:
    """A design's results: for each field, an array shaped (samples, channels)."""

    codes: Fields
    """Integers. From the ideal engine they are floats: the real values in units of the LSB."""
    formats: Mapping[str, Format]

    @property
    def values(self) -> Fields:
        return {field: real_values(self.codes[field], self.formats[field]) for field in self.codes}

    def save(self, path: str | os.PathLike[str], *, codes: bool = False) -> list[str]:
        """Write a CSV, NumPy or HDF5 file, as its ending says. Returns any warnings."""
        return write_results(path, self.codes, self.formats, codes)


def simulation(design: Design, simulator: str, progress: Progress = quiet) -> Simulation:
    core = design.built
    return Simulation(
        core, design.name, design.verilog.encode(), simulator, core.latency, None, progress
    )


def run(
    design: DesignLike, codes: ArrayLike, on: str = "model", *, progress: Progress = quiet
) -> Output:
    """Process a record of raw input codes, with a row for each sample, from rest."""
    if on not in ENGINES:
        raise unknown("engine", on, ENGINES)
    design = load(design)
    chain = design.chain
    formats = {field: word.format for field, word in chain.output.fields.items()}
    record = chain.record(codes)
    if on == "model":
        return Output(chain.model()(record), formats)
    if on == "ideal":
        values = chain.ideal()(record)
        return Output({f: values[f] / float(formats[f].lsb) for f in values}, formats)
    return Output(simulation(design, on, progress).run(record), formats)
