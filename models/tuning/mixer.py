"""The IQ mixer, with its harmonic in a register.

Sample n reads the table at `n * harmonic`, so that a new harmonic keeps its phase to the turn.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..formats import Format
from ..integers import Array
from ..mixer import Mixer
from ..signal import Columns, Process, Signal
from .base import Panel, Setting, Tunable


@dataclass(frozen=True, kw_only=True)
class TunableMixer(Tunable, Mixer):
    @property
    def settings(self) -> list[Setting]:
        return [Setting(f"{self.name}_harmonic", Format.holding(0, self.period - 1), self.harmonic)]

    def retuned(self, wanted: Self) -> Self:
        return replace(self, harmonic=wanted.harmonic)

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        dtype, seen = self.product_type(source, result), 0
        tables: list[Array] = [np.array(table, dtype) for table in self.tables.values()]

        def run(columns: Columns) -> Columns:
            nonlocal seen
            (harmonic,) = panel.read(self.settings)
            places = (seen + np.arange(len(columns[0]))) * harmonic % self.period
            seen = (seen + len(places)) % self.period
            return [
                (x.astype(dtype) * table[places]).astype(result.words[0].dtype, copy=False)
                for x in columns
                for table in tables
            ]

        return run

    def describe(self) -> str:
        return super().describe().replace(f"2 pi {self.harmonic} /", "2 pi harmonic /")
