"""Plays segments of input to a core in a simulator, and holds its results against the model's."""

import json
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
from amaranth.lib.wiring import Out

from beamdsp.gateware.core import Core
from beamdsp.gateware.interface.control import PREFIXES
from beamdsp.gateware.interface.slots import total_width
from beamdsp.host.process import Progress, quiet
from beamdsp.models.chain.chain import Fields
from beamdsp.models.chain.registers import Device, Job, RegisterMap
from beamdsp.models.errors import InputError, ToolError
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.bus_driver import JOBS, READS
from beamdsp.sim.compare import Check, as_fields, as_table, count_difference, first_difference
from beamdsp.sim.retuning import as_committed, read_difference, retuning_jobs
from beamdsp.sim.script import SPARE_CLOCKS, Script, Segment, Span
from beamdsp.sim.simulators import MAIN, SIMULATORS, Sources, run_test
from beamdsp.sim.stimuli import RETUNED, noise
from beamdsp.sim.subject import Subject
from beamdsp.sim.trace import Trace

_TOP = "beamdsp_harness"
_WORTH_OPTIMISING = 1 << 26  # clocks times statements

Reader = Callable[[Segment, Span, Trace, list[list[int]]], None]
"""Takes the results of a segment that has been played, and what each of its jobs read."""


class _MismatchError(Exception):
    """Ends a simulation that is to stop at its first mismatch."""


@dataclass(frozen=True)
class Simulation:
    """A core's Verilog, of which `subject` is driven, in one simulator."""

    subject: Subject
    verilog: bytes
    simulator: str
    waves: Path | None = None
    progress: Progress = quiet

    def check(
        self, stimuli: Iterable[tuple[str, Array]], seed: int, *, stop_early: bool = False
    ) -> list[Check]:
        """Each stimulus follows a burst of noise that a reset cuts off in mid-stream.

        With `stop_early`, the first stimulus that fails is the last.
        """
        random = np.random.default_rng([seed, 1])
        checks: list[Check] = []
        bursts: list[Check] = []

        def compare(segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> None:
            check = self._compare(segment, span, trace, reads)
            if segment.interrupted:
                bursts.append(check)
                return
            burst, failure = bursts.pop(), check.failure
            if burst.failure and not failure:
                failure = f"in the noise before its reset, {burst.failure}"
            checks.append(Check(check.stimulus, check.samples, check.words + burst.words, failure))
            if failure and stop_early:
                raise _MismatchError

        with suppress(_MismatchError):
            self._play(list(self._segments(stimuli, random)), random, compare)
        return checks

    def _segments(
        self, stimuli: Iterable[tuple[str, Array]], random: np.random.Generator
    ) -> Iterator[Segment]:
        subject = self.subject
        for stimulus, given in stimuli:
            clocks = min(subject.latency, 256) + int(random.integers(24, 48))
            burst = noise(subject.drive, clocks * subject.input_lanes, random)
            yield Segment(stimulus, subject.fitted(burst), interrupted=True)
            codes, jobs = subject.fitted(given), []
            if stimulus == RETUNED:
                jobs = retuning_jobs(RegisterMap(subject.chain), len(codes), random)
            yield Segment(stimulus, codes, jobs=jobs)

    def run(self, codes: Array, jobs: Sequence[Job] = ()) -> Fields:
        """The core's own results for `codes`. The input waits for each of `jobs`."""
        chain, segment = self.subject.chain, Segment("input", self.subject.fitted(codes), jobs=jobs)
        if any(job.sample % self.subject.input_lanes for job in jobs):
            raise InputError(
                f"this core is retuned at multiples of {self.subject.input_lanes} samples"
            )
        wanted, padding = self._expected_count(segment, len(codes))
        pieces = [np.zeros((0, len(chain.output.columns)), np.int64)]

        def collect(segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> None:
            while results := trace.until(span.last_row):
                if results.unknown.any() or results.unknown_handshake.any():
                    raise ToolError(f"{self.simulator} gave X or Z bits; run beamdsp cosim")
                pieces.append(results.words.reshape(-1, len(chain.output.columns)))

        self._play([segment], None, collect)
        table = np.concatenate(pieces)
        if problem := count_difference(wanted + padding, wanted + padding, len(table)):
            raise ToolError(f"{self.simulator}: {problem}; run beamdsp cosim")
        return as_fields(table[:wanted], chain.output)

    def _expected_count(self, segment: Segment, real: int) -> tuple[int, int]:
        """The results that the first `real` samples give, and those that the padding adds."""
        device, codes = Device(RegisterMap(self.subject.chain)), segment.codes
        done = segment.jobs[-1].sample if segment.jobs else 0

        def count(part: Array) -> int:
            pieces = (part[start : start + (1 << 18)] for start in range(0, len(part), 1 << 18))
            return sum(len(next(iter(device.process(piece).values()))) for piece in pieces)

        first = len(as_table(device.play(codes[:done], segment.jobs)[0]))
        return first + count(codes[done:real]), count(codes[real:])

    def _play(
        self, segments: Sequence[Segment], random: np.random.Generator | None, read: Reader
    ) -> None:
        """Simulate, and call `read` for each segment as soon as it has been played."""
        subject = self.subject
        label = f"{subject.module} on {self.simulator}"
        self.progress(f"{label}: building", 0, 1)
        command = SIMULATORS[self.simulator](self._sources(segments))
        jobs = [job.accesses for segment in segments for job in segment.jobs]
        longest_wait = subject.latency + subject.interval + max(map(len, jobs), default=0)
        with tempfile.TemporaryDirectory(prefix="beamdsp-") as scratch:
            folder = Path(scratch)
            with open(folder / "script.bin", "wb") as file:
                script = Script(file, subject, random)
                unread = deque((segment, script.add(segment)) for segment in segments)
            settings = {
                "BEAMDSP_ROWS": script.rows,
                "BEAMDSP_STALL": 64 * (longest_wait + SPARE_CLOCKS),
                "BEAMDSP_BUS": subject.core.bus_kind if subject.core and jobs else "",
            }
            (folder / JOBS).write_text(json.dumps(jobs))
            (folder / READS).write_text("[]")
            with open(folder / "trace.bin", "w+b", buffering=0) as recorded:
                four_state = self.simulator == "icarus"
                trace = Trace(recorded, subject.output_slots, four_state=four_state)
                jobs_read = 0

                def read_next() -> None:
                    nonlocal jobs_read
                    segment, span = unread.popleft()
                    reads = json.loads((folder / READS).read_text()) if segment.jobs else []
                    read(segment, span, trace, reads[jobs_read : jobs_read + len(segment.jobs)])
                    jobs_read += len(segment.jobs)

                def on_row(row: int) -> None:
                    self.progress(label, row, script.rows)
                    while unread and unread[0][1].last_row < row:
                        read_next()

                try:
                    run_test(command, _TOP, f"{__package__}.bench", folder, settings, on_row)
                finally:
                    if self.waves and (folder / "dump.vcd").exists():
                        shutil.move(folder / "dump.vcd", self.waves)
                while unread:
                    read_next()

    def _sources(self, segments: Sequence[Segment]) -> Sources:
        subject, core = self.subject, self.subject.core
        macros = {
            "CORE": subject.module,
            "IN_BITS": total_width(subject.input_slots),
            "OUT_BITS": total_width(subject.output_slots),
        }
        here = resources.files(__package__)
        files = {
            "bench-harness.v": here.joinpath("harness.v").read_bytes(),
            MAIN: here.joinpath("clock.cpp").read_bytes(),
        }
        if core:
            files[f"{subject.module}.v"] = self.verilog
        else:
            files |= {"bench-wrapper.v": subject.wrapper.encode(), "core.v": self.verilog}
        if core and core.hardware.backpressure:
            macros["BACKPRESSURE"] = 1
        if core and core.bus_kind:
            macros["BEAMDSP_BUS"], files["bench-bus.vh"] = 1, _bus_signals(core).encode()
        clocks = sum(len(s.codes) for s in segments) // subject.input_lanes * subject.interval
        # A core's one build serves runs of any length.
        optimised = core is not None or clocks * subject.statements > _WORTH_OPTIMISING
        return Sources(files, _TOP, macros, self.waves is not None, optimised)

    def _compare(self, segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> Check:
        chain, device = self.subject.chain, Device(RegisterMap(self.subject.chain))
        jobs = as_committed(segment.jobs, reads, self.subject.input_lanes) if reads else []
        settled, answers = device.play(segment.codes[: span.settled], jobs)
        expected = as_table(settled)
        due, width = len(expected), expected.shape[1]
        if span.settled < len(segment.codes):
            rest = device.process(segment.codes[span.settled :])
            expected = np.concatenate([expected, as_table(rest)])
        seen, failure = 0, None
        while results := trace.until(span.last_row):
            actual = results.words.reshape(-1, width)
            wanted = expected[seen : seen + len(actual)]
            unknown = results.unknown.reshape(-1, width)[: len(wanted)]
            found = first_difference(chain.output, wanted, actual[: len(wanted)], seen, unknown)
            if not failure and results.unknown_handshake.any():
                row = results.rows[results.unknown_handshake.argmax()]
                failure = f"m_axis_tvalid or s_axis_tready is X or Z (harness row {row})"
            elif not failure and found:
                row = results.rows[found[0] // self.subject.output_lanes]
                failure = f"{found[1]} (harness row {row})"
            seen += len(actual)
        misread = read_difference(jobs, answers, [word for job in reads for word in job])
        problems = filter(None, [failure, count_difference(due, len(expected), seen), misread])
        return Check(
            segment.stimulus, len(segment.codes), seen * width, "; ".join(problems) or None
        )


def _bus_signals(core: Core) -> str:
    """The harness's side of the bus, as `bus_driver.py` describes it."""
    assert core.bus_kind
    lines, links = (
        ["reg bus_clk /* verilator public_flat_rd */ = 1;", "always #5 bus_clk = !bus_clk;"],
        [],
    )
    for name, member in core.control.signature.members.items():
        bits = f"[{len(getattr(core.control, name)) - 1}:0]"
        lines.append(f"reg {bits} bus_{name} /* verilator public_flat_rw */ = 0;")
        if member.flow == Out:
            lines += [
                f"wire {bits} now_{name};",
                f"always @(posedge clk) bus_{name} <= now_{name};",
            ]
        links.append(
            f".{PREFIXES[core.bus_kind]}_{name}({'now' if member.flow == Out else 'bus'}_{name}),"
        )
    return "\n".join([*lines, f"`define BUS_PORTS {' '.join(links)}", ""]).replace("[0:0] ", "")
