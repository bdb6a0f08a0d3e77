"""Compares an engine's results with the model's, and says where they first differ."""

from dataclasses import dataclass

import numpy as np

from beamdsp.models.chain.chain import Fields
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.signal import Signal


@dataclass(frozen=True)
class Check:
    """The outcome of one stimulus on one engine."""

    stimulus: str
    samples: int
    words: int
    """The output words that were compared."""
    failure: str | None = None


def as_table(fields: Fields) -> Array:
    """Results with a row for each sample, and the columns channel by channel."""
    if len(fields) == 1:
        return next(iter(fields.values()))
    stacked = np.stack(list(fields.values()), axis=2)
    return stacked.reshape(len(stacked), stacked.shape[1] * stacked.shape[2])


def as_fields(table: Array, signal: Signal) -> Fields:
    count = len(signal.fields)
    return {
        field: table[:, index::count].astype(word.dtype, copy=False)
        for index, (field, word) in enumerate(signal.fields.items())
    }


def first_difference(
    signal: Signal, expected: Array, actual: Array, first: int = 0, unknown: Array | None = None
) -> tuple[int, str] | None:
    """The row and the description of the first wrong word. `first` numbers the first row."""
    wrong = expected != actual if unknown is None else (expected != actual) | unknown
    if not wrong.any():
        return None
    row, column = (int(index) for index in np.argwhere(wrong)[0])
    channel, field = signal.columns[column]
    lsb = signal.fields[field].format.lsb

    def show(code: int) -> str:
        return f"{code} ({float(int(code) * lsb):.9g})"

    is_unknown = unknown is not None and unknown[row, column]
    got = "X or Z bits" if is_unknown else show(actual[row, column])
    return row, (
        f"sample {first + row}, channel {channel}, field {field}: "
        f"expected {show(expected[row, column])}, actual {got}"
    )


def count_difference(least: int, most: int, actual: int) -> str | None:
    if least <= actual <= most:
        return None
    return f"expected {most if actual > most else least} output samples, actual {actual}"
