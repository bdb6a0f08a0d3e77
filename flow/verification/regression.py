"""The bit-for-bit regression, and its report."""

import os
import re
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

from numpy.typing import ArrayLike

from beamdsp.design import DesignLike, load
from beamdsp.designfile.shipped import list_designs
from beamdsp.files.atomic import write_files
from beamdsp.fpga.synthesis import FAMILIES
from beamdsp.host.cache import cache_root
from beamdsp.host.process import Progress, meanwhile, quiet
from beamdsp.host.workers import side_by_side
from beamdsp.models.errors import InputError, ToolError, unknown
from beamdsp.sim.compare import Check
from beamdsp.sim.harness.simulators import SHARED_BUILDS, SIMULATORS
from beamdsp.sim.stimulus.stimuli import MAX_SAMPLES
from beamdsp.software import PORTS
from beamdsp.verification.checker import Checker, Findings

_JUNIT_TOTALS = {"failure": "failures", "error": "errors", "skipped": "skipped"}


@dataclass(frozen=True)
class Run:
    """One design on one engine."""

    design: str
    engine: str
    checks: tuple[Check, ...]
    error: str | None
    """Why the engine gave no verdict: it is missing, or it crashed or hung."""
    seconds: float
    repeat: str
    """The command that repeats this run."""
    waves: Path | None = None
    unseen: tuple[str, ...] = ()
    """The parts of the design that the run was too short to see. A pass says nothing of them."""

    @property
    def passed(self) -> bool:
        return bool(self.checks) and not any(check.failure for check in self.checks)


@dataclass(frozen=True)
class Regression:
    runs: tuple[Run, ...]

    @property
    def passed(self) -> bool:
        return bool(self.runs) and all(run.passed for run in self.runs)

    def __bool__(self) -> bool:
        return self.passed

    def save_junit(self, path: str | os.PathLike[str]) -> None:
        root = ElementTree.Element("testsuites", name="beamdsp cosim")
        root.extend(map(_suite, self.runs))
        for key in ("tests", *_JUNIT_TOTALS.values()):
            root.set(key, str(sum(int(suite.attrib[key]) for suite in root)))
        ElementTree.indent(root)
        text = ElementTree.tostring(root, "unicode", xml_declaration=True)
        # A tool's output may hold characters that XML cannot.
        write_files({Path(path): re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", text) + "\n"})


def _suite(run: Run) -> ElementTree.Element:
    name = f"{run.design}.{run.engine}"
    outcomes = [(check.stimulus, "failure", check.failure) for check in run.checks]
    outcomes += [("simulation", "error", run.error)] * bool(run.error)
    outcomes += [
        (f"unseen {k}", "skipped", f"not seen: {text}") for k, text in enumerate(run.unseen, 1)
    ]
    suite = ElementTree.Element(
        "testsuite", name=name, tests=str(len(outcomes)), time=f"{run.seconds:.3f}"
    )
    for stimulus, tag, problem in outcomes:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=stimulus)
        if problem:
            ElementTree.SubElement(case, tag, message=problem).text = f"Repeat with: {run.repeat}"
    for tag, total in _JUNIT_TOTALS.items():
        suite.set(total, str(len(suite.findall(f"*/{tag}"))))
    return suite


def cosim(
    *designs: DesignLike,
    on: str | Sequence[str] = tuple(SIMULATORS),
    codes: ArrayLike | None = None,
    hdl: str | os.PathLike[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    netlist: bool = False,
    family: str | None = None,
    waves: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    progress: Progress = quiet,
    on_run: Callable[[Run], None] = lambda run: None,
    input_flags: Sequence[str] = (),
) -> Regression:
    """Compare engines with the bit-true model, bit for bit.

    Args:
        *designs: Each is a `Design`, or anything that `load` takes. With none, all shipped ones.
        on: One engine of `run`, or several. By default, Icarus and Verilator.
        codes: A record of your own, as one more stimulus.
        hdl: A folder of Verilog to check instead of fresh output.
        samples: The length of each stimulus. By default, enough to see every part of the core.
        seed: Of the random stimuli.
        netlist: Simulate the gates that Yosys makes of the Verilog.
        family: With `netlist`, map them to this FPGA family's cells.
        waves: A folder for VCD files.
        jobs: How many runs go side by side, each in a process of its own.
        progress: Called with what is being done, the steps done, and the steps in all.
        on_run: Called with each run as it ends.
        input_flags: The flags that would read `codes` again, for the command that repeats a run.

    Returns:
        `passed`, `save_junit(path)`, and `runs`: one for each design and engine, with its
        `checks`, what it left `unseen`, and a tool's `error`. A mismatch raises nothing.

    Examples:
        >>> beamdsp.cosim("tune_notch", on="icarus", samples=100).passed
        True
    """
    engines = list(dict.fromkeys([on] if isinstance(on, str) else on))
    for engine in engines:
        if engine not in (*SIMULATORS, *PORTS):
            raise unknown("engine", engine, (*SIMULATORS, *PORTS))
    if (hdl is not None or netlist) and not set(engines) & set(SIMULATORS):
        raise InputError("--hdl and --netlist are about Verilog; use --on icarus or verilator")
    if family is not None and family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if family is not None and not netlist:
        raise InputError("--family chooses the cells of a netlist; add --netlist")
    if samples is not None and not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples is {samples}; it must be from 1 to {MAX_SAMPLES}")
    if seed < 0:
        raise InputError(f"seed is {seed}; it must be 0 or more")
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; it must be 1 or more")
    loaded = [load(design) for design in designs or list_designs()]
    given = {d: _read_verilog(Path(hdl, f"{d.name}.v")) for d in loaded} if hdl is not None else {}
    records = {d: d.chain.record(codes) for d in loaded} if codes is not None else {}
    flags = ["--seed", str(seed), *input_flags]
    flags += ["--samples", str(samples)] * bool(samples) + ["--hdl", str(hdl)] * bool(given)
    flags += ["--netlist"] * netlist
    if family:
        flags += ["--family", family]

    # A driver that has started does not work in the copy of the process that a worker is.
    if "opencl" in engines and "pyopencl" in sys.modules:
        jobs = 1
    # One run at a time reports its own steps. Of several, those that have ended are counted.
    is_serial = jobs == 1 or len(loaded) * len(engines) == 1
    steps, count = (progress, quiet) if is_serial else (quiet, progress)
    checkers = [Checker(d, samples, seed, records.get(d), given.get(d), steps) for d in loaded]
    cases, runs = list(product(checkers, engines)), dict[int, Run]()
    run = partial(_run, netlist=netlist, family=family, waves=waves, flags=flags)
    cache_root()  # if it is a temporary one, the workers share it
    # The workers come first, or they would inherit the locks of the shared builds.
    with (
        side_by_side(run, cases, jobs, "use fewer --jobs") as finished,
        meanwhile(SHARED_BUILDS if "verilator" in engines else ()),
    ):
        count("comparing", 0, len(cases))
        for index, result in finished:
            runs[index] = result
            on_run(result)
            count("comparing", len(runs), len(cases))
    return Regression(tuple(runs[index] for index in sorted(runs)))


def _run(
    case: tuple[Checker, str],
    netlist: bool,
    family: str | None,
    waves: str | os.PathLike[str] | None,
    flags: list[str],
) -> Run:
    checker, engine = case
    name, simulated = checker.design.name, engine in SIMULATORS
    started, findings, error = time.monotonic(), Findings(), None
    vcd = Path(waves, f"{name}.{engine}.vcd") if simulated and waves is not None else None
    try:
        if not simulated:
            findings = checker.port(engine)
        elif netlist:
            findings = checker.netlist(engine, family, vcd)
        else:
            findings = checker.verilog(engine, vcd)
    except ToolError as failure:
        error = str(failure)
    command = ["beamdsp", "cosim", checker.design.origin, "--on", engine, *flags]
    repeat = shlex.join(command + ["--waves"] * simulated)
    seconds = time.monotonic() - started
    return Run(name, engine, findings.checks, error, seconds, repeat, vcd, findings.unseen)


def _read_verilog(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; beamdsp generate writes it") from None
