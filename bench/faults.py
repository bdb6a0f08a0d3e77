"""Plants single faults in the Verilog of the shipped designs, and counts those that are caught."""

import itertools
import os
from collections import Counter

from common import publish
from equivalence import proved_equivalent

import beamdsp
from beamdsp.sim.lone_stage import lone_stages
from beamdsp.sim.mutation import KINDS, Fault, faults
from beamdsp.sim.subject import Subject
from beamdsp.verification.checker import Checker

ROUNDS = int(os.environ.get("BEAMDSP_FAULTS", "2"))
SMALLEST = int(os.environ.get("BEAMDSP_FAULT_DESIGNS", "1000"))
OUTCOMES = ("Caught by Icarus", "Only by Verilator", "Proved equivalent", "Left")


def _is_caught(design: beamdsp.Design, verilog: str, simulator: str) -> bool:
    try:
        findings = Checker(design, given=verilog.encode()).verilog(simulator, stop_early=True)
    except beamdsp.ToolError as error:
        # A core that hangs or gives nothing is caught. One that does not compile proves nothing.
        if "stopped early" not in str(error) and "no stimulus" not in str(error):
            raise
        return True
    return any(check.failure for check in findings.checks)


def _is_equivalent(design: beamdsp.Design, fault: Fault) -> bool:
    """The faulty stage alone is tried first, because it is the smaller problem."""
    good, name = design.verilog, design.name
    stages = lone_stages(design.built, name)
    subjects = [stage for stage in stages if f"{fault.module(good)} " in stage.wrapper]
    subjects.append(Subject.whole(design.built, name))
    return any(proved_equivalent(s, name, good, fault.planted_in(good)) for s in subjects)


def outcome(design: beamdsp.Design, fault: Fault) -> str:
    verilog = fault.planted_in(design.verilog)
    if _is_caught(design, verilog, "icarus"):
        return "Caught by Icarus"
    if _is_equivalent(design, fault):
        return "Proved equivalent"
    return "Only by Verilator" if _is_caught(design, verilog, "verilator") else "Left"


def main() -> None:
    """In rounds of one fault of each kind, so that a run that is stopped still has its tables."""
    counts, left = Counter[tuple[str, str]](), []
    designs = sorted(map(beamdsp.load, beamdsp.list_designs()), key=lambda d: len(d.verilog))
    designs = designs[:SMALLEST]
    for done, design in itertools.product(range(ROUNDS), designs):
        verilog, name = design.verilog, design.name
        for fault in faults(verilog, done + 1, name):
            if fault in faults(verilog, done, name):
                continue
            found = outcome(design, fault)
            counts[fault.kind, found] += 1
            place = [name, f"`{fault.target(verilog)}`", fault.describe(verilog)]
            print(found, fault.kind, *place, sep="; ", flush=True)
            if found == "Left":
                left.append(place)
        if design is designs[-1]:
            rows = [[kind, *(counts[kind, found] for found in OUTCOMES)] for kind in KINDS]
            publish("validation.md", "faults", ["Fault", *OUTCOMES], rows)
            publish("validation.md", "faults-left", ["Design", "Signal", "Fault"], left)
