"""Plays segments of input to a core in a simulator, and holds its results against the model's."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np

from ..gateware.bus import total_width
from ..gateware.core import Core
from ..models.chain import Fields
from ..models.errors import ToolError
from ..models.host.process import Progress, quiet
from ..models.integers import Array
from .compare import Check, as_fields, as_table, count_difference, first_difference
from .script import SPARE_CLOCKS, Script, Segment, Span
from .simulators import SIMULATORS, Sources, run_test
from .stimuli import noise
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
        with self._played(segments, random) as (trace, spans):
            parts = [self._compare(s, span, trace) for s, span in zip(segments, spans, strict=True)]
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

    def run(self, codes: Array) -> Fields:
        """The core's own results for `codes`."""
        chain, segment = self.core.chain, Segment("input", self._padded(codes))
        wanted, padding = self._expected_count(segment.codes, len(codes))
        pieces = [np.zeros((0, len(chain.output.columns)), np.int64)]
        with self._played([segment], None) as (trace, (span,)):
            while results := trace.until(span.last_row):
                if results.unknown.any() or results.unknown_handshake.any():
                    raise ToolError(f"{self.simulator} gave X or Z bits; run beamdsp cosim")
                pieces.append(results.words.reshape(-1, len(chain.output.columns)))
        table = np.concatenate(pieces)
        if problem := count_difference(wanted + padding, wanted + padding, len(table)):
            raise ToolError(f"{self.simulator}: {problem}; run beamdsp cosim")
        return as_fields(table[:wanted], chain.output)

    def _expected_count(self, codes: Array, real: int) -> tuple[int, int]:
        """The results that the first `real` samples give, and those that the padding adds."""
        model = self.core.chain.model()

        def count(part: Array) -> int:
            pieces = (part[start : start + (1 << 18)] for start in range(0, len(part), 1 << 18))
            return sum(len(next(iter(model(piece).values()))) for piece in pieces)

        return count(codes[:real]), count(codes[real:])

    def _padded(self, codes: Array) -> Array:
        missing = -len(codes) % self.core.input_lanes
        return np.concatenate([codes, np.repeat(codes[-1:], missing, axis=0)]) if missing else codes

    @contextmanager
    def _played(
        self, segments: Sequence[Segment], random: np.random.Generator | None
    ) -> Iterator[tuple[Trace, list[Span]]]:
        label = f"{self.name} on {self.simulator}"
        self.progress(f"{label}: building", 0, 1)
        macros = {
            "CORE": self.name,
            "IN_BITS": total_width(self.core.input_slots),
            "OUT_BITS": total_width(self.core.output_slots),
        }
        harness = resources.files(__package__).joinpath("harness.v").read_bytes()
        files = {"bench-harness.v": harness, f"{self.name}.v": self.verilog}
        command = SIMULATORS[self.simulator](Sources(files, _TOP, macros, self.waves is not None))
        with tempfile.TemporaryDirectory(prefix="beamdsp-") as scratch:
            folder = Path(scratch)
            with open(folder / "script.bin", "wb") as file:
                script = Script(file, self.core, random)
                spans = [script.add(segment, self.latency) for segment in segments]
            settings = {
                "BEAMDSP_ROWS": script.rows,
                "BEAMDSP_STALL": 64 * (self.latency + SPARE_CLOCKS),
            }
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
                yield Trace(recorded, self.core.output_slots), spans

    def _compare(self, segment: Segment, span: Span, trace: Trace) -> Check:
        chain, model = self.core.chain, self.core.chain.model()
        expected = as_table(model(segment.codes[: span.settled]))
        due, width = len(expected), expected.shape[1]
        if span.settled < len(segment.codes):
            expected = np.concatenate([expected, as_table(model(segment.codes[span.settled :]))])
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
        problems = filter(None, [failure, count_difference(due, len(expected), seen)])
        return Check(
            segment.stimulus, len(segment.codes), seen * width, "; ".join(problems) or None
        )
