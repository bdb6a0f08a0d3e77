"""Compares an engine's results with the model's, and says where they first differ."""

from dataclasses import dataclass

import numpy as np

from beamdsp.models.chain.results import Fields, by_stream, field_name
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True)
class Check:
    """The outcome of one stimulus on one engine."""

    stimulus: str
    samples: int
    words: int
    """The output words that were compared."""
    failure: str | None = None
    results: int = 0
    """The samples of the output that gave fewest."""


def as_table(fields: Fields) -> Array:
    """Results with a row for each sample, and the columns channel by channel."""
    if len(fields) == 1:
        return next(iter(fields.values()))
    stacked = np.stack(list(fields.values()), axis=2)
    return stacked.reshape(len(stacked), stacked.shape[1] * stacked.shape[2])


def as_tables(fields: Fields) -> dict[str, Array]:
    return {stream: as_table(own) for stream, own in by_stream(fields).items()}


def as_fields(table: Array, signal: Stream) -> Fields:
    count = len(signal.fields)
    return {
        field: table[:, index::count].astype(word.dtype, copy=False)
        for index, (field, word) in enumerate(signal.fields.items())
    }


def first_difference(signal: Stream, stream: str, expected: Array, actual: Array) -> str | None:
    count = min(len(expected), len(actual))
    wrong = expected[:count] != actual[:count]
    if not wrong.any():
        return None
    row, column = (int(index) for index in np.argwhere(wrong)[0])
    return difference(
        signal, stream, row, column, int(expected[row, column]), int(actual[row, column])
    )


def difference(
    signal: Stream, stream: str, sample: int, column: int, expected: int, actual: int | None
) -> str:
    channel, field = signal.columns[column]
    lsb = signal.fields[field].format.lsb

    def show(code: int | None) -> str:
        return "X or Z bits" if code is None else f"{code} ({float(code * lsb):.9g})"

    return (
        f"sample {sample}, channel {channel}, field {field_name(stream, field)}: "
        f"expected {show(expected)}, actual {show(actual)}"
    )


def count_difference(least: int, most: int, actual: int, stream: str = "") -> str | None:
    if least <= actual <= most:
        return None
    samples = f"samples of {stream}" if stream else "output samples"
    return f"expected {most if actual > most else least} {samples}, actual {actual}"
