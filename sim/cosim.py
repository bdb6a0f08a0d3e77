"""Plays segments of input to a core in a simulator, and holds its results against the model's."""

import json
import math
import shutil
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import numpy as np

from beamdsp.gateware.interface.slots import total_width
from beamdsp.host.process import Progress, quiet
from beamdsp.models.chain.registers import Job, RegisterMap, RunningModel
from beamdsp.models.chain.results import Fields, by_stream, named
from beamdsp.models.errors import InputError, ToolError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.kernels.dispatch import unwatched
from beamdsp.sim.compare import (
    Check,
    as_fields,
    as_tables,
)
from beamdsp.sim.definition import Definition
from beamdsp.sim.harness.bus_driver import JOBS, READS
from beamdsp.sim.harness.script import SPARE_CLOCKS, Script, Segment, Span
from beamdsp.sim.harness.simulators import MAIN, SIMULATORS, Sources, run_test
from beamdsp.sim.harness.trace import Trace
from beamdsp.sim.harness.wiring import harness_ports
from beamdsp.sim.stimulus.retuning import as_committed, read_difference, retuning_jobs
from beamdsp.sim.stimulus.stimuli import RESETS, RETUNED, noise
from beamdsp.sim.subject import Subject
from beamdsp.sim.tally import Tally

_TOP = "beamdsp_harness"
_LONGEST_SWEEP = 256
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
            earlier = (f"in the noise before its reset, {b.failure}" for b in bursts if b.failure)
            failure = check.failure or next(earlier, None)
            words = check.words + sum(burst.words for burst in bursts)
            checks.append(replace(check, words=words, failure=failure))
            bursts.clear()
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
            if stimulus == RESETS:
                first = subject.fitted(given[: len(given) // 2])
                for pause in range(min(subject.latency + subject.interval, _LONGEST_SWEEP)):
                    yield Segment(stimulus, first, interrupted=True, pause=pause)
            burst = noise(
                subject.drive, max(clocks * subject.input_lanes // subject.beats, 2), random
            )
            yield Segment(stimulus, subject.fitted(burst), interrupted=True)
            codes, jobs = subject.fitted(given), []
            if stimulus == RETUNED:
                codes = codes[: subject.commit_place(len(codes))]
                jobs = retuning_jobs(RegisterMap(subject.chain), len(codes), random)
                jobs = [Job(subject.commit_place(job.sample), job.accesses) for job in jobs]
            yield Segment(stimulus, codes, jobs=jobs)

    def run(self, codes: Array, jobs: Sequence[Job] = ()) -> Fields:
        """The core's own results for `codes`. The input waits for each of `jobs`."""
        chain, segment = self.subject.chain, Segment("input", self._flushed(codes), jobs=jobs)
        for job in jobs:
            if (place := self.subject.commit_place(job.sample)) != job.sample:
                raise InputError(
                    f"this core cannot be retuned at sample {job.sample}, in the middle of a beat; "
                    f"{place} would work, and so would any on the manifest's commit_grid"
                )
        counts = self._expected_counts(segment, len(codes))
        pieces = {stream: [np.zeros(0, np.int64)] for stream in chain.streams}

        def collect(segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> None:
            while stretch := trace.until(span.last_row):
                for stream, results in stretch.results.items():
                    if results.unknown.any() or len(stretch.wrong_handshakes):
                        raise ToolError(f"{self.simulator} gave X or Z bits; run beamdsp cosim")
                    pieces[stream].append(results.words.ravel())

        self._play([segment], None, collect)
        outputs, subject = {}, self.subject
        for stream, signal in chain.streams.items():
            words, order, (wanted, made) = (
                np.concatenate(pieces[stream]),
                subject.order_of(stream),
                counts[stream],
            )
            count, least = len(words) / len(signal.columns), subject.surely_given(stream, made)
            if len(words) % len(order) or not least <= count <= made:
                problem = f"expected {least} output samples, actual {count:g}"
                raise ToolError(f"{self.simulator}: {problem}; run beamdsp cosim")
            if count < wanted:
                raise InputError(
                    f"the last {wanted - count:g} of {wanted} results wait in the core to fill a "
                    "beat; end the input with samples that give more results"
                )
            groups = words.reshape(-1, len(order))[:, np.argsort(order)]
            outputs[stream] = as_fields(groups.reshape(-1, len(signal.columns))[:wanted], signal)
        return named(outputs)

    def _flushed(self, codes: Array) -> Array:
        """Give `codes` with the last sample repeated, until no result of theirs is withheld."""
        subject, more = self.subject, 0
        for name, stream in subject.chain.streams.items():
            if withheld := subject.output_timings[name].withheld:
                results = withheld + stream.cadence.lead + stream.cadence.lag + 1
                more = max(more, math.ceil(results / stream.ratio))
        return subject.fitted(np.concatenate([codes, np.repeat(codes[-1:], more, axis=0)]))

    def _expected_counts(self, segment: Segment, real: int) -> dict[str, tuple[int, int]]:
        """For each output, the results of the first `real` samples, and those with the padding."""
        device, codes = RunningModel(RegisterMap(self.subject.chain)), segment.codes
        done, counts = segment.jobs[-1].sample if segment.jobs else 0, Counter[str]()

        def count(fields: Fields) -> None:
            counts.update(
                {s: len(next(iter(own.values()))) for s, own in by_stream(fields).items()}
            )

        count(device.play(codes[:done], segment.jobs)[0])
        for start in range(done, real, 1 << 18):
            count(device.process(codes[start : min(start + (1 << 18), real)]))
        wanted = dict(counts)
        count(device.process(codes[real:]))
        return {stream: (wanted[stream], counts[stream]) for stream in wanted}

    def _play(
        self, segments: Sequence[Segment], random: np.random.Generator | None, read: Reader
    ) -> None:
        """Simulate, and call `read` for each segment as soon as it has been played."""
        subject = self.subject
        label = f"{subject.module} on {self.simulator}"
        self.progress(f"{label}: building", 0, 1)
        command = SIMULATORS[self.simulator](self._sources(segments))
        jobs = [job.accesses for segment in segments for job in segment.jobs]
        longest_wait = (
            subject.latency + subject.interval + subject.beats + max(map(len, jobs), default=0)
        )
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
                trace = Trace(recorded, subject, four_state=four_state)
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
                    run_test(
                        command, _TOP, f"{__package__}.harness.bench", folder, settings, on_row
                    )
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
            "OUT_BITS": subject.result_places[-1],
            "STREAMS": len(subject.outputs),
        }
        here = resources.files(f"{__package__}.harness")
        files = {
            "bench-harness.v": here.joinpath("harness.v").read_bytes(),
            "bench-ports.vh": harness_ports(subject).encode(),
            MAIN: here.joinpath("clock.cpp").read_bytes(),
        }
        if core:
            files[f"{subject.module}.v"] = self.verilog
        else:
            files |= {"bench-wrapper.v": subject.wrapper.encode(), "core.v": self.verilog}
        if core and core.hardware.backpressure:
            macros["BACKPRESSURE"] = 1
        if core and core.bus_kind:
            macros["BEAMDSP_BUS"] = 1
        clocks = sum(len(s.codes) for s in segments) // subject.input_lanes * subject.interval
        # A core's one build serves runs of any length.
        optimised = core is not None or clocks * subject.statements > _WORTH_OPTIMISING
        return Sources(files, _TOP, macros, self.waves is not None, optimised)

    def _compare(self, segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> Check:
        definition = Definition(segment.stimulus)
        watch = unwatched if segment.interrupted else definition.watch
        device = RunningModel(RegisterMap(self.subject.chain), watch)
        jobs = as_committed(segment.jobs, reads, self.subject.input_lanes) if reads else []
        settled, answers = device.play(segment.codes[: span.settled], jobs)
        expected = due = as_tables(settled)
        if span.settled < len(segment.codes):
            rest = as_tables(device.process(segment.codes[span.settled :]))
            expected = {stream: np.concatenate([due[stream], rest[stream]]) for stream in due}
        tallies = {s: Tally(self.subject, s, expected[s], len(due[s])) for s in expected}
        problems: list[str | None] = []
        while stretch := trace.until(span.last_row):
            if len(stretch.wrong_handshakes) and not problems:
                problems.append(
                    "m_axis_tvalid or s_axis_tready is X or Z, a reset leaves s_axis_tready low, "
                    "or tlast_error is set "
                    f"(harness row {stretch.wrong_handshakes[0]})"
                )
            for stream, results in stretch.results.items():
                tallies[stream].add(results)
        problems += [problem for tally in tallies.values() for problem in tally.problems]
        problems.append(read_difference(jobs, answers, [word for job in reads for word in job]))
        problems.append(definition.difference())
        words, failure = sum(t.words for t in tallies.values()), "; ".join(filter(None, problems))
        fewest = min(map(len, expected.values()))
        return Check(segment.stimulus, len(segment.codes), words, failure or None, fewest)
