"""A sized chain, and its two models."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import advice
from .block import Block, Step
from .coding import Input
from .conditions import stated_conditions
from .errors import InputError
from .fir import Fir
from .integers import Array
from .requantize import Requantize
from .signal import Columns, Process, Signal
from .sized import SizedStage
from .stages.base import Stage
from .stages.resampling import with_zeros
from .tuning.base import TUNED, Panel, Tunable

Fields = dict[str, Array]
"""Results: for each field, an array shaped (samples, channels)."""

# Records go through the chain in pieces that stay in the processor's cache.
_PIECE = 1 << 16
MARKER = "marker"


@dataclass(frozen=True)
class Chain:
    """An immutable value with every integer coefficient, format and rounding point."""

    input: Input
    stages: tuple[SizedStage, ...]
    retry: advice.Retry = dataclasses.field(compare=False, repr=False)

    @property
    def source(self) -> Signal:
        return self.stages[0].source

    @property
    def output(self) -> Signal:
        return self.stages[-1].result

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
            for field, word in self.output.fields.items()
        }

    @property
    def error_bound_as_set_lsb(self) -> dict[str, float | None]:
        """The bound while every setting keeps the value that its block has."""
        risky = any(
            isinstance(step.block, Tunable) and step.block.hazards(step.source, step.result)
            for sized in self.stages
            for step in sized.steps[:-1]
        )
        return {
            field: None
            if risky or word.bounds.void not in (None, TUNED)
            else float(word.bounds.error / word.format.lsb)
            for field, word in self.output.fields.items()
        }

    @property
    def conditions(self) -> list[str]:
        """What must be true of the input for the error bound to hold."""
        return stated_conditions(self.steps)

    @cached_property
    def warnings(self) -> list[str]:
        return advice.warnings(self.stages, self.retry)

    def rates(self) -> Iterator[tuple[Step, Fraction]]:
        """Each step, with the most samples that it gives for one sample of input."""
        ratio = Fraction(1)
        for step in self.steps:
            ratio *= step.block.rate_change or Fraction(1, step.block.memory)
            yield step, ratio

    def model(self, panel: Panel | None = None) -> Callable[[ArrayLike], Fields]:
        """The bit-true model, at rest: raw input codes in, output codes out.

        Rows are samples. The model keeps its state, so a record may come in pieces.
        """
        processes: list[tuple[Block | Stage, Process]] = []
        for before, step in zip([None, *self.steps], self.steps, strict=False):
            block = step.block
            if before and (joint := _in_one_pass(before, step)):
                processes[-1] = block, joint
            elif panel and isinstance(block, Tunable):
                processes.append((block, block.start_on(panel, step.source, step.result)))
            else:
                processes.append((block, block.start(step.source, step.result)))
        return self._runner(self.input.decode, processes)

    def ideal(self, *, saturate: bool = False) -> Callable[[ArrayLike], Fields]:
        """The ideal model, at rest: raw input codes in, real values out.

        With `saturate`, it clips where the bit-true chain warns that it saturates. That is what
        the error bound refers to.
        """
        lsb = float(self.input.format.lsb)
        processes = [(sized.stage, sized.ideal(saturate=saturate)) for sized in self.stages]
        return self._runner(lambda raw: self.input.decode(raw).astype(float) * lsb, processes)

    def record(self, samples: ArrayLike) -> Array:
        """`samples` as rows of raw codes, checked against the input."""
        codes = as_rows(samples, self.columns)
        whole = codes.dtype.kind in "iu" or all(isinstance(code, int) for code in codes.flat)
        if not whole:
            raise InputError(f"the model takes integer codes, not {codes.dtype} values")
        signals = len(self.source.columns)
        _require_range(codes[:, :signals], 0, *self.input.raw_range, str(self.input.format))
        _require_range(codes[:, signals:], signals, 0, 1, "a marker")
        return codes

    def _runner(
        self,
        decode: Callable[[Array], Array],
        processes: Sequence[tuple[Block | Stage, Process]],
    ) -> Callable[[ArrayLike], Fields]:
        ratios = [ratio for _, ratio in self.rates()] or [Fraction(1)]
        size, signals = max(_PIECE // math.ceil(max(ratios)), 1), len(self.source.columns)

        def run_piece(piece: Array) -> Columns:
            columns = [decode(np.ascontiguousarray(column)) for column in piece.T[:signals]]
            for part, process in processes:
                columns = process(with_marker(columns, piece) if part.reads_marker else columns)
            return columns

        def run(samples: ArrayLike) -> Fields:
            codes = self.record(samples)
            pieces = (run_piece(codes[k : k + size]) for k in range(0, max(len(codes), 1), size))
            return gather(self.output, pieces, math.ceil(len(codes) * ratios[-1]))

        return run


def with_marker(columns: Columns, record: Array) -> Columns:
    """Only upsampling can come before a marker is read, and it keeps the marker on its sample."""
    return [*columns, with_zeros(record[:, -1], len(columns[0]) // max(len(record), 1) or 1)]


def _in_one_pass(first: Step, second: Step) -> Process | None:
    fir, rounding = first.block, second.block
    if type(fir) is Fir and type(rounding) is Requantize and not (fir.field or rounding.field):
        return fir.start_rounded(first.source, second.result, rounding.rounder)
    return None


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


def as_rows(samples: ArrayLike, columns: int) -> Array:
    """`samples` as an array shaped (samples, columns), with wide integers kept exact."""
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
            f"the design takes {columns} column{'s' * (columns > 1)}, with a row for each sample, "
            f"but the samples are shaped {array.shape}"
        )
    return array


def gather(signal: Signal, pieces: Iterable[Columns], expected: int) -> Fields:
    """Join consecutive pieces of columns, of about `expected` samples in all, field by field."""
    fields: Fields = {}
    length = 0
    for piece in pieces:
        stop = length + len(piece[0])
        for x, (channel, field) in zip(piece, signal.columns, strict=True):
            if field not in fields:
                fields[field] = np.empty((expected, signal.channels), x.dtype)
            if stop > len(fields[field]):
                more = np.empty((stop, signal.channels), x.dtype)
                fields[field] = np.concatenate([fields[field][:length], more])
            fields[field][length:stop, channel] = x
        length = stop
    return {field: array[:length] for field, array in fields.items()}
