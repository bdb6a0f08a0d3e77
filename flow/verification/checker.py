"""Checks one design on one engine: as a whole, and then stage by stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from beamdsp.design import Design
from beamdsp.fpga.synthesis import netlist
from beamdsp.host.process import Progress, quiet
from beamdsp.models.errors import ToolError
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.compare import Check
from beamdsp.sim.cosim import Simulation
from beamdsp.sim.harness.script import SPARE_CLOCKS
from beamdsp.sim.lone_stage import lone_stages
from beamdsp.sim.stimulus.coverage import (
    COMPILED_EFFORT,
    ICARUS_EFFORT,
    Coverage,
    Part,
    cover,
    cover_port,
)
from beamdsp.sim.stimulus.depth import depth_of
from beamdsp.sim.stimulus.stimuli import stage_stimuli, stimuli
from beamdsp.sim.subject import Subject
from beamdsp.software import check_port

_EFFORTS = {"icarus": ICARUS_EFFORT, "verilator": COMPILED_EFFORT}
# A word's arithmetic becomes about this many cells.
_CELLS_IN_A_STATEMENT = 32


@dataclass(frozen=True)
class Findings:
    checks: tuple[Check, ...] = ()
    unseen: tuple[str, ...] = ()


@dataclass(frozen=True)
class Checker:
    design: Design
    samples: int | None = None
    seed: int = 0
    record: Array | None = None
    """One more stimulus."""
    given: bytes | None = None
    """Verilog to check instead of the design's own."""
    progress: Progress = quiet

    def verilog(
        self, simulator: str, waves: Path | None = None, *, stop_early: bool = False
    ) -> Findings:
        """With `stop_early`, the first stimulus that fails is the last."""
        coverage = cover(self._whole, self._stages, _EFFORTS[simulator], self.samples)
        whole = Simulation(self._whole, self._verilog, simulator, waves, self.progress)
        checks = whole.check(self._stimuli(coverage), self.seed, stop_early=stop_early)
        alone: list[Check] = []
        for part in coverage.alone:
            if stop_early and any(check.failure for check in [*checks, *alone]):
                break
            alone += self._check_alone(whole, part, stop_early)
        return self._findings(coverage, checks, alone)

    def netlist(self, simulator: str, family: str | None, waves: Path | None) -> Findings:
        """A netlist is flat, so it has no stages to drive alone."""
        self.progress(f"{self.design.name}: Yosys", 0, 1)
        cells = netlist(self._verilog, self.design.name, family)
        effort = _EFFORTS[simulator] // _CELLS_IN_A_STATEMENT
        coverage = cover(self._whole, [], effort, self.samples)
        simulation = Simulation(self._whole, cells, simulator, waves, self.progress)
        return self._findings(coverage, simulation.check(self._stimuli(coverage), self.seed))

    def port(self, engine: str) -> Findings:
        """A port is one function, so it has no stages to drive alone."""
        self.progress(f"{self.design.name} on {engine}", 0, 1)
        coverage = cover_port(self.design.chain, self.samples, native=engine == "c")
        checks = check_port(self.design, engine, self._stimuli(coverage), self.seed)
        return self._findings(coverage, checks)

    @cached_property
    def _verilog(self) -> bytes:
        return self.design.verilog.encode() if self.given is None else self.given

    @cached_property
    def _whole(self) -> Subject:
        whole = Subject.whole(self.design.built, self.design.name)
        if self.given is None:
            return whole
        # Verilog from another release may have a longer pipeline.
        return replace(whole, latency=whole.latency + SPARE_CLOCKS)

    @cached_property
    def _stages(self) -> list[Subject]:
        design = self.design
        if self.samples and depth_of(design.chain).stride == 1:
            return []
        given = None if self.given is None else self.given.decode(errors="replace")
        return lone_stages(design.built, design.name, given)

    def _stimuli(self, coverage: Coverage) -> list[tuple[str, Array]]:
        found = list(stimuli(coverage.chain, self.design.stimulus, coverage.lengths, self.seed))
        return found if self.record is None else [*found, ("file", self.record)]

    def _check_alone(self, whole: Simulation, part: Part, stop_early: bool) -> list[Check]:
        waves = whole.waves and whole.waves.with_suffix(f".{part.stage}.vcd")
        simulation = replace(whole, subject=part.subject, waves=waves)
        inputs = stage_stimuli(part.subject.drive, part.lengths, self.seed)
        checks = simulation.check(inputs, self.seed, stop_early=stop_early)
        if waves and not any(check.failure for check in checks):
            waves.unlink(missing_ok=True)
        return [replace(c, stimulus=f"{c.stimulus}, stage {part.stage} alone") for c in checks]

    def _findings(
        self, coverage: Coverage, whole: Sequence[Check], alone: Sequence[Check] = ()
    ) -> Findings:
        if not any(check.words or check.failure for check in whole):
            raise ToolError("no stimulus gave a result to compare; use more --samples")
        # Only noise shows every tap, so the results that a held level triggers do not count.
        results = max((c.results for c in whole if c.stimulus.endswith("noise")), default=0)
        return Findings((*whole, *alone), (*coverage.unseen(results), *coverage.unseen_settings()))
