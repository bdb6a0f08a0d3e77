"""Where the words lie in `tdata`."""

from dataclasses import dataclass

from beamdsp.models.chain.chain import MARKER, Chain
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.signal import Signal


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


def input_slots(chain: Chain, lanes: int) -> list[Slot]:
    columns = [(channel, field, chain.input.format) for channel, field in chain.source.columns]
    if chain.marked:
        columns.append((0, MARKER, Format(1, 0, signed=False)))
    return lay_out(columns, lanes)


def output_slots(signal: Signal, lanes: int) -> list[Slot]:
    return lay_out([(c, field, signal.fields[field].format) for c, field in signal.columns], lanes)
