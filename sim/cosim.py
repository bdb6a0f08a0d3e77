"""Plays segments of input to a core in a simulator, and holds its results against the model's."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import numpy as np
from amaranth.lib.wiring import Out

from ..gateware.bus import total_width
from ..gateware.control import PREFIXES
from ..gateware.core import Core
from ..models.chain import Fields
from ..models.errors import InputError, ToolError
from ..models.host.process import Progress, quiet
from ..models.integers import Array
from ..models.tuning.registers import Device, Job
from .bus_driver import JOBS, READS
from .compare import Check, as_fields, as_table, count_difference, first_difference
from .retuning import as_committed, read_difference, retuning_jobs
from .script import SPARE_CLOCKS, Script, Segment, Span
from .simulators import SIMULATORS, Sources, run_test
from .stimuli import RETUNED, noise
from .trace import Trace

_TOP = "beamdsp_harness"


@dataclass(frozen=True)
class Simulation:
    """The Verilog of the module `name`, which should behave as `core`, in one simulator."""

    core: Core
    name: str
    verilog: bytes
    simulator: str
    latency: int
    """The most clocks that a result may take."""
    waves: Path | None = None
    progress: Progress = quiet

    def check(self, stimuli: Iterable[tuple[str, Array]], seed: int) -> list[Check]:
        """Each stimulus follows a burst of noise that a reset cuts off in mid-stream."""
        random, lanes = np.random.default_rng([seed, 1]), self.core.input_lanes
        segments = []
        for stimulus, codes in stimuli:
            clocks = min(self.core.latency, 256) + int(random.integers(24, 48))
            burst = noise(self.core.chain, clocks * lanes, random)
            segments += [
                Segment(stimulus, burst, interrupted=True),
                Segment(stimulus, self._padded(codes)),
            ]
            if stimulus == RETUNED:
                jobs = retuning_jobs(self.core.registers, len(segments[-1].codes), random)
                segments[-1] = replace(segments[-1], jobs=jobs)
        with self._played(segments, random) as (trace, spans, reads):
            parts = [
                self._compare(segment, span, trace, [next(reads) for _ in segment.jobs])
                for segment, span in zip(segments, spans, strict=True)
            ]
        return [
            Check(
                main.stimulus,
                main.samples,
                main.words + burst.words,
                main.failure
                or (burst.failure and f"in the noise before its reset, {burst.failure}"),
            )
            for burst, main in zip(parts[::2], parts[1::2], strict=True)
        ]

    def run(self, codes: Array, jobs: Sequence[Job] = ()) -> Fields:
        """The core's own results for `codes`. The input waits for each of `jobs`."""
        chain, segment = self.core.chain, Segment("input", self._padded(codes), jobs=jobs)
        if any(job.sample % self.core.input_lanes for job in jobs):
            raise InputError(
                f"this core is retuned at multiples of {self.core.input_lanes} samples"
            )
        wanted, padding = self._expected_count(segment, len(codes))
        pieces = [np.zeros((0, len(chain.output.columns)), np.int64)]
        with self._played([segment], None) as (trace, (span,), _):
            while results := trace.until(span.last_row):
                if results.unknown.any() or results.unknown_handshake.any():
                    raise ToolError(f"{self.simulator} gave X or Z bits; run beamdsp cosim")
                pieces.append(results.words.reshape(-1, len(chain.output.columns)))
        table = np.concatenate(pieces)
        if problem := count_difference(wanted + padding, wanted + padding, len(table)):
            raise ToolError(f"{self.simulator}: {problem}; run beamdsp cosim")
        return as_fields(table[:wanted], chain.output)

    def _expected_count(self, segment: Segment, real: int) -> tuple[int, int]:
        """The results that the first `real` samples give, and those that the padding adds."""
        device, codes = Device(self.core.registers), segment.codes
        done = segment.jobs[-1].sample if segment.jobs else 0

        def count(part: Array) -> int:
            pieces = (part[start : start + (1 << 18)] for start in range(0, len(part), 1 << 18))
            return sum(len(next(iter(device.process(piece).values()))) for piece in pieces)

        first = len(as_table(device.play(codes[:done], segment.jobs)[0]))
        return first + count(codes[done:real]), count(codes[real:])

    def _padded(self, codes: Array) -> Array:
        missing = -len(codes) % self.core.input_lanes
        return np.concatenate([codes, np.repeat(codes[-1:], missing, axis=0)]) if missing else codes

    @contextmanager
    def _played(
        self, segments: Sequence[Segment], random: np.random.Generator | None
    ) -> Iterator[tuple[Trace, list[Span], Iterator[list[int]]]]:
        label = f"{self.name} on {self.simulator}"
        self.progress(f"{label}: building", 0, 1)
        command = SIMULATORS[self.simulator](self._sources())
        jobs = [job.accesses for segment in segments for job in segment.jobs]
        with tempfile.TemporaryDirectory(prefix="beamdsp-") as scratch:
            folder = Path(scratch)
            with open(folder / "script.bin", "wb") as file:
                script = Script(file, self.core, random)
                spans = [script.add(segment, self.latency) for segment in segments]
            settings = {
                "BEAMDSP_ROWS": script.rows,
                "BEAMDSP_STALL": 64
                * (self.latency + SPARE_CLOCKS + max(map(len, jobs), default=0)),
                "BEAMDSP_BUS": self.core.bus_kind if jobs else "",
            }
            (folder / JOBS).write_text(json.dumps(jobs))
            (folder / READS).write_text("[]")
            try:
                run_test(
                    command,
                    _TOP,
                    f"{__package__}.bench",
                    folder,
                    settings,
                    lambda row: self.progress(label, row, script.rows),
                )
            finally:
                if self.waves and (folder / "dump.vcd").exists():
                    shutil.move(folder / "dump.vcd", self.waves)
            with open(folder / "trace.hex", "rb") as recorded:
                reads = iter(json.loads((folder / READS).read_text()))
                yield Trace(recorded, self.core.output_slots), spans, reads

    def _sources(self) -> Sources:
        core = self.core
        macros = {
            "CORE": self.name,
            "IN_BITS": total_width(core.input_slots),
            "OUT_BITS": total_width(core.output_slots),
        }
        macros |= {"BACKPRESSURE": 1} if core.hardware.backpressure else {}
        harness = resources.files(__package__).joinpath("harness.v").read_bytes()
        files = {"bench-harness.v": harness, f"{self.name}.v": self.verilog}
        if core.bus_kind:
            macros["BUS"], files["bench-bus.vh"] = 1, _bus_signals(core).encode()
        return Sources(files, _TOP, macros, self.waves is not None)

    def _compare(self, segment: Segment, span: Span, trace: Trace, reads: list[list[int]]) -> Check:
        chain, device = self.core.chain, Device(self.core.registers)
        jobs = as_committed(segment.jobs, reads, self.core.input_lanes) if reads else []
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
                row = results.rows[found[0] // self.core.output_lanes]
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
