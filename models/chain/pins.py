"""Pins: blocks that a stage keeps, and the check that they still suit its input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

from beamdsp.models.blocks.base import Block
from beamdsp.models.chain.input import Input
from beamdsp.models.errors import StalePin
from beamdsp.models.fixed.formats import Format
from beamdsp.models.keys import show_frequency
from beamdsp.models.proof.stream import Stream
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.keys import Structure

# The proved range of a signal may differ this much from one release to the next.
_RANGE_MARGIN = 1e-3


@dataclass(frozen=True)
class Origin:
    """All that a stage's blocks are derived from, besides its own keys."""

    rate: Fraction
    """Zero after a triggered window."""
    channels: int
    fields: tuple[str, ...]
    input_format: Format
    """Of the whole chain."""
    unit: Format
    """The format whose LSB a default output keeps."""
    low: tuple[float, ...]
    high: tuple[float, ...]
    """The ideal range of each field."""

    @classmethod
    def of(cls, input: Input, source: Stream, reference: Reference) -> Self:
        words = source.fields.values()
        return cls(
            source.rate or Fraction(0),
            source.channels,
            tuple(source.fields),
            input.format,
            reference.format,
            tuple(float(f"{float(word.bounds.low):.6g}") for word in words),
            tuple(float(f"{float(word.bounds.high):.6g}") for word in words),
        )

    def change(self, now: Self) -> str | None:
        """What differs now, in words."""
        facts = {
            "sample rate": (self._rate, now._rate, self.rate != now.rate),
            "channel count": (self.channels, now.channels, self.channels != now.channels),
            "fields": (", ".join(self.fields), ", ".join(now.fields), self.fields != now.fields),
            "input format": (
                self.input_format,
                now.input_format,
                self.input_format != now.input_format,
            ),
            "unit": (self.unit, now.unit, self.unit != now.unit),
        }
        for what, (before, after, differs) in facts.items():
            if differs:
                return f"was pinned for the {what} {before}, and now has {after}"
        for low, high, new_low, new_high in zip(
            self.low, self.high, now.low, now.high, strict=True
        ):
            margin = _RANGE_MARGIN * max(-low, high)
            has_grown = new_low < low - margin or new_high > high + margin
            if has_grown or new_high - new_low < (high - low) / 2:
                return (
                    f"was pinned for an input from {low:g} to {high:g}, and now has "
                    f"{new_low:g} to {new_high:g}"
                )
        return None

    @property
    def _rate(self) -> str:
        return show_frequency(self.rate) if self.rate else "of a trigger"


@dataclass(frozen=True)
class Pin:
    blocks: tuple[Block, ...] = ()
    origin: Origin | None = None
    """What they were derived from. The first lock files do not say."""
    upstream_may_differ: bool = False
    """Whether the input or an earlier stage may have been edited since."""
    objection: str | None = None
    """Why it is known to be stale already."""
    structure: Structure = "literal"
    merged: tuple[str, ...] = ()
    """The stages that were built as one with it, and itself."""
    owed: Mapping[str, Mapping[str, Fraction]] = field(default_factory=dict)
    """The stages that it reads owed these gains, by field."""


def stale_pins(reasons: Sequence[tuple[str, str]]) -> StalePin:
    """`reasons` has the name of each stage whose pin is stale, and why."""
    causes = "; ".join(f"stage {name!r} {reason}" for name, reason in reasons)
    names = " and ".join(repr(name) for name, _ in reasons)
    return StalePin(
        f"{causes}. Undo that edit, or delete the `pinned` tables of {names} to derive the widths "
        "again"
    )
