"""The words that travel together, and where they lie in `tdata`."""

from dataclasses import dataclass

from ..models.formats import Format
from .pipeline import Lanes

Bus = dict[tuple[int, str], Lanes]
"""The lanes of each channel and field."""


@dataclass(frozen=True)
class Slot:
    """The place of one word in `tdata`."""

    field: str
    channel: int
    lane: int
    lsb: int
    format: Format

    @property
    def padded_width(self) -> int:
        return -(-self.format.width // 8) * 8


def lay_out(columns: list[tuple[int, str, Format]], lanes: int) -> list[Slot]:
    """Lane by lane, then column by column, from bit 0 up, each word padded to whole bytes."""
    slots: list[Slot] = []
    for lane in range(lanes):
        for channel, field, format in columns:
            slots.append(Slot(field, channel, lane, total_width(slots), format))
    return slots


def total_width(slots: list[Slot]) -> int:
    return slots[-1].lsb + slots[-1].padded_width if slots else 0


def tags(bus: Bus) -> dict[tuple[int, str], str]:
    """The shortest names that tell the words of `bus` apart."""
    channels, fields = (sorted({key[part] for key in bus}) for part in (0, 1))
    return {
        (channel, field): "_".join(
            [f"ch{channels.index(channel)}"] * (len(channels) > 1) + [field] * (len(fields) > 1)
        )
        for channel, field in bus
    }
