"""The keys that every kind of stage has."""

from typing import Annotated, Literal

from pydantic import Field

from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.rounding import Overflow, Rounding
from beamdsp.models.keys import Identifier, Keys, Width

Structure = Literal["literal", "sparse", "factored", "delta", "fir", "merged"]


class StageKeys(Keys):
    other_keys = ("from",)

    kind: str
    name: Identifier
    fields: Annotated[tuple[Identifier, ...], Field(min_length=1)] | None = None
    output: Format | None = None
    output_bits: Width | None = None
    coefficient_bits: Width | None = None
    state_bits: Width | None = None
    rounding: Rounding = "even"
    overflow: Overflow = "saturate"
    structure: Structure | None = None
    tunable: bool = False
    headroom_bits: Annotated[int, Field(ge=1, le=16)] = 1

    @property
    def is_literal(self) -> bool:
        return self.structure in (None, "literal")

    @property
    def chooses_rounding(self) -> bool:
        return not self.is_literal and "rounding" not in self.model_fields_set

    @property
    def inner_rounding(self) -> Rounding:
        """Dropping bits takes no logic, and the proof makes up for it with one more of them."""
        return "floor" if self.chooses_rounding else self.rounding
