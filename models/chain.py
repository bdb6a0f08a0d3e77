"""A sized chain, and its two models."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .block import Step
from .coding import Input
from .errors import InputError
from .integers import Array
from .requantize import Requantize
from .signal import Columns, Process, Signal
from .stages.base import Stage

Fields = dict[str, Array]
"""Results: for each field, an array shaped (samples, channels)."""

# Records go through the chain in pieces that stay in the processor's cache.
_PIECE = 1 << 15


@dataclass(frozen=True)
class SizedStage:
    stage: Stage
    source: Signal
    result: Signal
    steps: tuple[Step, ...]

    @property
    def warnings(self) -> list[str]:
        found = (w for step in self.steps for w in step.block.warnings(step.source, step.result))
        return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Chain:
    """An immutable value with every integer coefficient, format and rounding point."""

    input: Input
    stages: tuple[SizedStage, ...]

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
        return False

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
    def conditions(self) -> list[str]:
        """What must be true of the input for the error bound to hold."""
        words = self.output.fields.values()
        return list(dict.fromkeys(c for word in words for c in word.bounds.conditions))

    @property
    def warnings(self) -> list[str]:
        return [f"stage {s.stage.name!r}: {text}" for s in self.stages for text in s.warnings]

    def rates(self) -> Iterator[tuple[Step, Fraction]]:
        """Each step, with the most samples that it gives for one sample of input."""
        ratio = Fraction(1)
        for step in self.steps:
            ratio *= step.block.rate_change or Fraction(1, step.block.memory)
            yield step, ratio

    def model(self) -> Callable[[ArrayLike], Fields]:
        """The bit-true model, at rest: raw input codes in, output codes out.

        Rows are samples. The model keeps its state, so a record may come in pieces.
        """
        processes = [step.block.start(step.source, step.result) for step in self.steps]
        return self._runner(self.input.decode, processes)

    def ideal(self, *, saturate: bool = False) -> Callable[[ArrayLike], Fields]:
        """The ideal model, at rest: raw input codes in, real values out.

        With `saturate`, it clips where the bit-true chain warns that it saturates. That is what
        the error bound refers to.
        """
        lsb = float(self.input.format.lsb)
        processes = []
        for sized in self.stages:
            processes.append(sized.stage.ideal(sized.source))
            if saturate and sized.warnings:
                processes.append(_clipper(sized))
        return self._runner(lambda raw: self.input.decode(raw).astype(float) * lsb, processes)

    def record(self, samples: ArrayLike) -> Array:
        """`samples` as rows of raw codes, checked against the input."""
        codes = as_rows(samples, self.columns)
        whole = codes.dtype.kind in "iu" or all(isinstance(code, int) for code in codes.flat)
        if not whole:
            raise InputError(f"the model takes integer codes, not {codes.dtype} values")
        low, high = self.input.raw_range
        if codes.size and not low <= int(codes.min()) <= int(codes.max()) <= high:
            row, column = np.argwhere((codes < low) | (codes > high))[0]
            raise InputError(
                f"sample {row}, column {column}: the code {codes[row, column]} is outside "
                f"{low} to {high}, the range of {self.input.format}"
            )
        return codes

    def _runner(
        self, decode: Callable[[Array], Array], processes: Sequence[Process]
    ) -> Callable[[ArrayLike], Fields]:
        def run(samples: ArrayLike) -> Fields:
            codes = self.record(samples)
            pieces = []
            for start in range(0, max(len(codes), 1), _PIECE):
                piece = codes[start : start + _PIECE]
                columns = [decode(np.ascontiguousarray(column)) for column in piece.T]
                for process in processes:
                    columns = process(columns)
                pieces.append(columns)
            return gather(self.output, pieces)

        return run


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


def gather(signal: Signal, pieces: Sequence[Columns]) -> Fields:
    """Join consecutive pieces of columns into one array for each field."""
    length = sum(len(piece[0]) for piece in pieces)
    fields = {
        field: np.empty((length, signal.channels), pieces[0][index].dtype)
        for index, field in enumerate(signal.fields)
    }
    for index, (channel, field) in enumerate(signal.columns):
        np.concatenate([piece[index] for piece in pieces], out=fields[field][:, channel])
    return fields


def _clipper(sized: SizedStage) -> Process:
    last = sized.steps[-1].block
    stated = sized.stage.output
    only = last.field if isinstance(last, Requantize) else None

    def clip(columns: Columns) -> Columns:
        return [
            np.clip(x, float(stated.min_value), float(stated.max_value))
            if stated and only in (None, field)
            else x
            for x, (_, field) in zip(columns, sized.result.columns, strict=True)
        ]

    return clip
