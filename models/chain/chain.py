"""A sized chain, and its two models."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamdsp.models.blocks.base import Step
from beamdsp.models.chain import advice
from beamdsp.models.chain.conditions import stated_conditions
from beamdsp.models.chain.graph import routes, walk
from beamdsp.models.chain.holds import with_hold_stages
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.markers import with_marker_stages
from beamdsp.models.chain.nodes import engine_nodes
from beamdsp.models.chain.results import Fields, Gathered, field_name, named
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import Watch, start_steps, unwatched
from beamdsp.models.proof.bounds import TUNED
from beamdsp.models.proof.stream import Columns, Process, Running, Stream, Word

# Records go through the chain in pieces that stay in the processor's cache.
_PIECE = 1 << 16
_PIECE_WORDS = 1 << 22


@dataclass(frozen=True)
class Chain:
    """An immutable value with every integer coefficient, format and rounding point."""

    input: Input
    stages: tuple[SizedStage, ...]
    outputs: Mapping[str, str] = dataclasses.field(hash=False)
    """The stage of each output stream. Without an `[outputs]` table there is one, with no name."""
    retry: advice.Retry = dataclasses.field(compare=False, repr=False)
    reasons: Mapping[str, str] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    """Why each stage has its structure."""

    def __getstate__(self) -> dict[str, Any]:
        """The nodes are left out, because those of a side stream hold functions."""
        return {key: value for key, value in vars(self).items() if key not in ("wired", "nodes")}

    @property
    def source(self) -> Stream:
        return self.stages[0].links[0].whole

    @cached_property
    def streams(self) -> dict[str, Stream]:
        results = {sized.name: sized.result for sized in self.stages}
        return {stream: results[stage] for stream, stage in self.outputs.items()}

    @cached_property
    def words(self) -> dict[str, Word]:
        """Every field of every output, by the name that it has in results."""
        return {
            field_name(stream, field): word
            for stream, signal in self.streams.items()
            for field, word in signal.fields.items()
        }

    @property
    def routes(self) -> list[tuple[SizedStage, ...]]:
        return routes(self.stages, self.outputs.values())

    @property
    def has_bus(self) -> bool:
        return any(sized.takes_orders for sized in self.stages)

    @property
    def output(self) -> Stream:
        """The only output, or the first."""
        return next(iter(self.streams.values()))

    @property
    def steps(self) -> list[Step]:
        return [step for stage in self.stages for step in stage.steps]

    @property
    def marked(self) -> bool:
        """Whether a marker bit comes with the samples, as their last column."""
        return any(sized.stage.reads_marker for sized in self.stages)

    @property
    def columns(self) -> int:
        """The columns of a record of input samples."""
        return len(self.source.columns) + self.marked

    @property
    def error_bound_lsb(self) -> dict[str, float | None]:
        """For each output field, the proved distance from the ideal; None if there is none."""
        return {
            field: None if word.bounds.void else float(word.bounds.error / word.format.lsb)
            for field, word in self.words.items()
        }

    @property
    def offset_lsb(self) -> dict[str, float]:
        """For each output field, an estimate of the error that no averaging removes."""
        return {field: float(w.bounds.offset / w.format.lsb) for field, w in self.words.items()}

    @property
    def error_bound_as_set_lsb(self) -> dict[str, float | None]:
        """The bound while every setting keeps the value that its block has."""
        risky = any(
            step.block.tunable and step.block.overflow_risks(step.source, step.result)
            for sized in self.stages
            if sized.stage.has_sized_registers
            for step in sized.steps[:-1]
        )
        return {
            field: None
            if risky or word.bounds.void not in (None, TUNED)
            else float(word.bounds.error / word.format.lsb)
            for field, word in self.words.items()
        }

    @property
    def margins(self) -> dict[str, float | None]:
        """For each stage that compares, how near a limit it may be wrong; None if unknown."""
        return {sized.name: sized.margin for sized in self.stages if sized.compared}

    @property
    def conditions(self) -> list[str]:
        """What must be true of the input for the error bound to hold."""
        return stated_conditions(self.stages, self.outputs)

    @cached_property
    def warnings(self) -> list[str]:
        return advice.warnings(self.stages, self.outputs, self.retry)

    @property
    def ratios(self) -> list[Fraction]:
        """Of the input and of each step: the most samples for one sample of input."""
        return [Fraction(1), *(step.result.ratio for step in self.steps)]

    @cached_property
    def wired(self) -> tuple[SizedStage, ...]:
        """These are the stages, with the side streams of the marker and of held inputs."""
        return with_hold_stages(with_marker_stages(self.stages))

    @cached_property
    def nodes(self) -> tuple[SizedStage, ...]:
        """These are the same as an engine runs them, which takes some in several parts."""
        return engine_nodes(self.wired)

    def walk[Carried](
        self,
        nodes: Iterable[SizedStage],
        first: Carried,
        through: Callable[[SizedStage, Carried], Carried],
        join: Callable[[SizedStage, list[Carried]], Carried],
        marker: Carried | None = None,
    ) -> dict[str, Carried]:
        """Carry something from the input through `nodes`, and give it at each output."""
        carried = walk(nodes, first, through, join, first if marker is None else marker)
        return {stream: carried[stage] for stream, stage in self.outputs.items()}

    def model(
        self, in_force: RegisterValues | None = None, watch: Watch = unwatched
    ) -> Callable[[ArrayLike], Fields]:
        """The bit-true model, at rest: raw input codes in, output codes out.

        Rows are samples. The model keeps its state, so a record may come in pieces.
        """
        processes = {
            s.name: start_steps(s.steps, in_force or RegisterValues(), watch) for s in self.nodes
        }
        return self._runner(self.nodes, self.input.decode, processes, codes=True)

    def ideal(self, *, saturate: bool = False) -> Callable[[ArrayLike], Fields]:
        """The ideal model, at rest: raw input codes in, real values out.

        With `saturate`, it clips where the bit-true chain warns that it saturates. That is what
        the error bound refers to.
        """
        lsb = float(self.input.format.lsb)
        processes = {sized.name: sized.ideal(saturate=saturate) for sized in self.wired}
        return self._runner(
            self.wired,
            lambda raw: self.input.decode(raw).astype(float) * lsb,
            processes,
            codes=False,
        )

    def record(self, samples: ArrayLike) -> Array:
        """`samples` as rows of raw codes, checked against the input."""
        codes = as_rows(samples, self.columns, ", of which the last is the marker" * self.marked)
        whole = codes.dtype.kind in "iu" or all(isinstance(code, int) for code in codes.flat)
        if not whole:
            raise InputError(f"the model takes integer codes, not {codes.dtype} values")
        signals = len(self.source.columns)
        _require_range(codes[:, :signals], 0, *self.input.raw_range, str(self.input.format))
        _require_range(codes[:, signals:], signals, 0, 1, "a marker")
        return codes

    def _runner(
        self,
        nodes: Sequence[SizedStage],
        decode: Running,
        processes: Mapping[str, Process],
        *,
        codes: bool,
    ) -> Callable[[ArrayLike], Fields]:
        signals = len(self.source.columns)
        size = max(min(_PIECE, _PIECE_WORDS // signals) // math.ceil(max(self.ratios)), 1)
        joins = {sized.name: sized.start_join(codes=codes) for sized in nodes if sized.joins}

        def run(samples: ArrayLike) -> Fields:
            record = self.record(samples)
            results = {
                stream: Gathered(signal, math.ceil(len(record) * signal.ratio))
                for stream, signal in self.streams.items()
            }
            for start in range(0, max(len(record), 1), size):
                for stream, columns in run_piece(record[start : start + size]).items():
                    results[stream].add(columns)
            return named({stream: each.fields for stream, each in results.items()})

        def run_piece(piece: Array) -> dict[str, Columns]:
            return self.walk(
                nodes,
                [decode(np.ascontiguousarray(column)) for column in piece.T[:signals]],
                lambda sized, x: processes[sized.name](x),
                lambda sized, given: joins[sized.name](given),
                marker=[piece[:, -1].astype(np.int64)] if self.marked else None,
            )

        return run


def _require_range(codes: Array, first_column: int, low: int, high: int, what: str) -> None:
    if (
        codes.dtype.kind in "iu"
        and low <= np.iinfo(codes.dtype).min <= np.iinfo(codes.dtype).max <= high
    ):
        return
    if codes.size and not low <= int(codes.min()) <= int(codes.max()) <= high:
        row, column = np.argwhere((codes < low) | (codes > high))[0]
        raise InputError(
            f"sample {row}, column {first_column + column}: the code {codes[row, column]} is "
            f"outside {low} to {high}, the range of {what}"
        )


def as_rows(samples: ArrayLike, columns: int, note: str = "") -> Array:
    """Give `samples` as an array shaped (samples, columns), with wide integers kept exact."""
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("the rows of samples differ in length") from None
    if array.dtype.kind == "f" and not isinstance(samples, np.ndarray):
        exact = np.array(samples, object)
        array = exact if all(isinstance(value, int) for value in exact.flat) else array
    if array.ndim == 1 and (columns == 1 or not array.size):
        array = array.reshape(-1, columns)
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(
            f"the design takes {counted(columns, 'column')}{note}, with a row for each sample, "
            f"but the samples are shaped {array.shape}"
        )
    return array
