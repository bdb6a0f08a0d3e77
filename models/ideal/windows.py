"""Windows in floating point. Each is known by the number of its first sample since the start."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from beamdsp.models.blocks.window import Window
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns


@dataclass
class Windows:
    """A running reduction of each window, in so many `columns`. A marker comes as one more."""

    window: Window
    columns: int
    reduce: np.ufunc
    power: int = 1
    """The samples are raised to this before they are reduced."""
    seen: int = field(init=False, default=0)
    opened: int = field(init=False, default=0)
    armed_at: int = field(init=False, default=0)
    """No trigger before this sample counts, because the windows of the last are not over."""

    def __post_init__(self) -> None:
        self.before = np.zeros((self.columns, self.window.pretrigger))
        self.starts = self.coming = np.zeros(0, np.int64)
        self.so_far = np.zeros((self.columns, 0))

    def __call__(self, given: Columns) -> Columns:
        if not len(given[0]):
            return given[: self.columns]
        x, end = np.array(given[: self.columns], float) ** self.power, self.seen + len(given[0])
        starts, older = np.concatenate([self.starts, self.open(given)]), len(self.starts)

        # reduceat takes no edge beyond the last sample, so one more stands there.
        line, origin = np.hstack([self.before, x, x[:, :1]]), self.seen - self.window.pretrigger
        edges = np.empty(2 * len(starts), np.int64)
        edges[0::2], edges[1::2] = starts, np.minimum(starts + self.window.length, end)
        edges[0 : 2 * older : 2] = self.seen
        values = self.reduce.reduceat(line, edges - origin, axis=1)[:, ::2]
        values[:, :older] = self.reduce(values[:, :older], self.so_far)

        is_open = starts + self.window.length > end
        self.starts, self.so_far = starts[is_open], values[:, is_open]
        self.before, self.seen = line[:, x.shape[1] : -1], end
        return list(values[:, ~is_open])

    def open(self, given: Columns) -> Array:
        """Give the first sample of each window that opens during the next samples."""
        if self.window.trigger == "periodic":
            return self._periodic(self.seen + len(given[0]))
        return self._triggered(given)

    def _periodic(self, end: int) -> Array:
        period, offset = self.window.period, self.window.offset
        numbers = np.arange(self.opened, max(math.ceil((end - offset) / period), 0))
        self.opened += len(numbers)
        return offset + numbers * period.numerator // period.denominator

    def _triggered(self, given: Columns) -> Array:
        fires = given[-1]
        if self.window.trigger == "level":
            fires = np.abs(given[: self.columns]).max(axis=0) >= float(self.window.threshold)
        window, triggers = self.window, [self.coming]
        period = window.period if window.count else Fraction(window.offset + window.span)
        *places, end = (math.floor(k * period) for k in range((window.count or 1) + 1))
        for sample in (self.seen + np.flatnonzero(fires)).tolist():
            if sample >= self.armed_at:
                triggers.append(sample + window.offset + np.array(places))
                self.armed_at = sample + end
        planned = np.concatenate(triggers)
        is_now = planned < self.seen + len(fires)
        self.coming = planned[~is_now]
        return planned[is_now] - window.pretrigger
