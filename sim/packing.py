"""Between codes and the bytes of `tdata`, most significant byte first."""

import numpy as np

from ..gateware.bus import Slot, total_width
from ..models.integers import NATIVE_BITS, Array


def _byte_range(slot: Slot, slots: list[Slot]) -> slice:
    stop = (total_width(slots) - slot.lsb) // 8
    return slice(stop - slot.padded_width // 8, stop)


def pack(words: Array, slots: list[Slot]) -> Array:
    """`words` has a row for each clock and a column for each slot. Padding extends each word."""
    packed = np.empty((len(words), total_width(slots) // 8), np.uint8)
    for slot, column in zip(slots, words.T, strict=True):
        size = slot.padded_width // 8
        if slot.format.width <= NATIVE_BITS:
            octets = column.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 8 - size :]
        else:
            joined = b"".join((int(code) % (1 << 8 * size)).to_bytes(size) for code in column)
            octets = np.frombuffer(joined, np.uint8).reshape(-1, size)
        packed[:, _byte_range(slot, slots)] = octets
    return packed


def padding_mask(slots: list[Slot]) -> Array:
    """The bits of `tdata` that belong to no word."""
    used = sum((1 << slot.format.width) - 1 << slot.lsb for slot in slots)
    return ~np.frombuffer(used.to_bytes(total_width(slots) // 8), np.uint8)


def unpack(packed: Array, slots: list[Slot]) -> Array:
    """The inverse of `pack`. Words are read with their padding, so a wrong extension shows."""
    columns = []
    for slot in slots:
        octets, signed = packed[:, _byte_range(slot, slots)], slot.format.signed
        if slot.padded_width <= NATIVE_BITS:
            whole = np.zeros((len(packed), 8), np.uint8)
            whole[:, : octets.shape[1]] = octets
            top = whole.view(">i8" if signed else ">u8").ravel()
            columns.append((top >> 64 - slot.padded_width).astype(np.int64))
        else:
            codes = [int.from_bytes(row.tobytes(), signed=signed) for row in octets]
            columns.append(np.array(codes, object))
    return np.stack(columns, axis=1)
