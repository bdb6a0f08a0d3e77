"""The keys that every kind of stage has."""

from typing import Annotated

from pydantic import Field

from beamdsp.models.fixed.rounding import Overflow, Rounding
from beamdsp.models.keys import FormatKey, Identifier, Keys, Width


class StageKeys(Keys):
    other_keys = ("from",)

    kind: str
    name: Identifier
    fields: Annotated[tuple[Identifier, ...], Field(min_length=1)] | None = None
    output: FormatKey | None = None
    output_bits: Width | None = None
    coefficient_bits: Width | None = None
    state_bits: Width | None = None
    rounding: Rounding = "even"
    overflow: Overflow = "saturate"
    tunable: bool = False
    headroom_bits: Annotated[int, Field(ge=1, le=16)] = 1
