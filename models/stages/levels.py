"""The stages that divide by a level, or take an angle, say how low that level may be."""

from abc import abstractmethod
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from beamdsp.models.blocks.gate import VALID, Blank
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Positive
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.builder import Builder


class LevelStage(Stage):
    """Below `min_level` such a stage has no bound. Below its `gate` its results are 0."""

    min_level: Annotated[float, Field(ge=1e-12, le=1)] = 1 / 16
    gate: Positive | None = None

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.gate and "min_level" in self.model_fields_set:
            raise InputError("gate takes the place of min_level; give only one of them")
        return self

    @abstractmethod
    def levels(self, source: Stream, columns: Columns) -> Array:
        """Give the level that meets the gate, with a row for each channel of the result."""

    @property
    def level_keys(self) -> dict[str, Any]:
        """These are the fields that all blocks with a level have."""
        return {"min_level": Fraction(self.min_level), "gate": Fraction(self.gate or 0)}

    def with_flag(self, *fields: str) -> tuple[str, ...]:
        return (*fields, VALID) if self.gate else fields

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return bool(self.gate) or super().mixes_fields(fields)

    def gated(self, source: Stream, process: Process, blanked: Collection[str]) -> Process:
        """Give the ideal model `process` with the gate, if there is one."""
        if not self.gate:
            return process
        fields = self.fields_after(tuple(source.fields))[:-1]

        def run(columns: Columns) -> Columns:
            given, results = iter(process(columns)), []
            for valid in self.levels(source, columns) >= self.gate:
                results += [next(given) * (valid if f in blanked else 1) for f in fields]
                results.append(valid.astype(float))
            return results

        return run

    def clear_of_the_gate(self, source: Stream, columns: Columns, margin: float) -> Array:
        """Tell at which samples no level is within `margin` of the gate."""
        return np.abs(self.levels(source, columns) - (self.gate or 0)).min(axis=0) >= margin

    def require_reachable(self, highest: Fraction) -> None:
        if self.gate and self.gate > highest:
            raise InputError(
                f"the gate {self.gate:g} never opens; it is a real value, and the level stays "
                f"below {float(highest):.6g}"
            )

    def blank(self, builder: Builder, fields: Iterable[str]) -> None:
        """Put those of `fields` that are kept to 0 below any gate, and drop the others."""
        if self.gate and (kept := tuple(filter(builder.wants, fields))):
            builder.add(Blank(name=builder.name("blank"), fields=kept))
        builder.keep()
