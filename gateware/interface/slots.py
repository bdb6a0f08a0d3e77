"""Where the words lie in `tdata`."""

from dataclasses import dataclass

from beamdsp.gateware.datapath.timing import Timing
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True)
class Slot:
    """The place of one word in `tdata`."""

    field: str
    channel: int
    lane: int
    lsb: int
    format: Format
    stream: str = ""

    @property
    def padded_width(self) -> int:
        return -(-self.format.width // 8) * 8


def lay_out(columns: list[tuple[int, str, Format]], lanes: int, stream: str = "") -> list[Slot]:
    """Lane by lane, then column by column, from bit 0 up, each word padded to whole bytes."""
    slots: list[Slot] = []
    for lane in range(lanes):
        for channel, field, format in columns:
            slots.append(Slot(field, channel, lane, total_width(slots), format, stream))
    return slots


def total_width(slots: list[Slot]) -> int:
    return slots[-1].lsb + slots[-1].padded_width if slots else 0


def _in_a_beat(signal: Stream, interleave: int) -> list[tuple[int, str, Format]]:
    columns = signal.columns[: len(signal.columns) // interleave]
    return [(channel, field, signal.fields[field].format) for channel, field in columns]


def input_slots(chain: Chain, lanes: int, interleave: int = 1) -> list[Slot]:
    columns = [
        (c, field, chain.input.format) for c, field, _ in _in_a_beat(chain.source, interleave)
    ]
    if chain.marked:
        columns.append((0, MARKER, Format(1, 0, signed=False)))
    return lay_out(columns, lanes)


def output_slots(signal: Stream, lanes: int, interleave: int = 1, stream: str = "") -> list[Slot]:
    return lay_out(_in_a_beat(signal, interleave), lanes, stream)


def port_prefix(stream: str) -> str:
    return f"m_axis_{stream}" if stream else "m_axis"


def wire_order(stream: Stream, timing: Timing) -> list[int]:
    """Give the words of a group in the order of their beats and slots.

    Each is a place among the columns of the group's samples, one sample after the other.
    """
    fields, columns = len(stream.fields), len(stream.columns)
    return [
        lane * columns + channel * fields + field
        for channels in timing.channels_in(stream.channels)
        for lane in range(timing.lanes)
        for channel in channels
        for field in range(fields)
    ]


def show_channels(slot: Slot, slots: list[Slot], beats: int) -> str:
    """Name the channel of a slot, or those that it carries in the `beats` of a sample."""
    step = 1 + max(other.channel for other in slots)
    channels = [str(slot.channel + beat * step) for beat in range(beats)]
    if beats == 1 or slot.field == MARKER:
        return channels[0]
    return ", ".join(channels if beats <= 3 else [*channels[:2], "...", channels[-1]]) + " in turn"
