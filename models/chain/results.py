"""The results of a chain, and what their fields are called."""

from collections.abc import Mapping

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns, Stream

Fields = dict[str, Array]
"""For each field, an array shaped (samples, channels)."""


def field_name(stream: str, field: str) -> str:
    return f"{stream}.{field}" if stream else field


def named(streams: Mapping[str, Fields]) -> Fields:
    return {field_name(s, f): x for s, fields in streams.items() for f, x in fields.items()}


def by_stream(fields: Fields) -> dict[str, Fields]:
    streams: dict[str, Fields] = {}
    for name, x in fields.items():
        stream, _, field = name.rpartition(".")
        streams.setdefault(stream, {})[field] = x
    return streams


class Gathered:
    """Consecutive pieces of a signal's columns, of about `expected` samples in all."""

    def __init__(self, signal: Stream, expected: int) -> None:
        self._columns, self._shape = signal.columns, (expected, signal.channels)
        self._arrays, self._length = Fields(), 0

    def add(self, piece: Columns) -> None:
        arrays, start, stop = self._arrays, self._length, self._length + len(piece[0])
        for x, (channel, field) in zip(piece, self._columns, strict=True):
            if field not in arrays:
                arrays[field] = np.empty(self._shape, x.dtype)
            if stop > len(arrays[field]):
                more = np.empty((stop, self._shape[1]), x.dtype)
                arrays[field] = np.concatenate([arrays[field][:start], more])
            arrays[field][start:stop, channel] = x
        self._length = stop

    @property
    def fields(self) -> Fields:
        return {field: array[: self._length] for field, array in self._arrays.items()}
