"""What an output format is derived from, where none is stated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.fixed.formats import Format


@dataclass(frozen=True)
class Reference:
    """It starts as the chain's input format, and changes wherever the signal's unit does."""

    format: Format
    """An output keeps this LSB, and grows its integer bits."""
    phase: Format | None = None
    """After `polar`, the same for the field `phase`, which has a unit of its own."""
    phase_is_stated: bool = False
    ports: Mapping[str, Format] | None = None
    """For a `round` stage: the formats that the stage before it would have as an output."""
    fields: Mapping[str, Format] | None = None
    """After a formula, each field has a unit of its own. `format` is the finest of these."""
    power: Fraction = Fraction(1)
    """The signal goes as this power of the input, so it takes this many times the bits."""

    def of_field(self, field: str) -> Reference:
        """Give the reference of a stage that reads only this field."""
        own = (self.fields or {}).get(field)
        return replace(self, format=own, fields=None) if own else self
