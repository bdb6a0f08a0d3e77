"""Between codes and the bytes of `tdata`."""

import numpy as np

from beamdsp.gateware.interface.slots import Slot, total_width
from beamdsp.models.fixed.integers import NATIVE_BITS, Array


def pack(words: Array, slots: list[Slot]) -> Array:
    """The bytes of each row of `words`, the most significant first. Padding extends each word."""
    packed = np.empty((len(words), total_width(slots) // 8), np.uint8)
    for slot, column in zip(slots, words.T, strict=True):
        size, stop = slot.padded_width // 8, (total_width(slots) - slot.lsb) // 8
        if slot.format.width <= NATIVE_BITS:
            octets = column.astype("<i8").view(np.uint8).reshape(-1, 8)
            for k in range(size):  # NumPy copies a long column much faster than many short rows
                packed[:, stop - 1 - k] = octets[:, k]
        else:
            joined = b"".join((int(code) % (1 << 8 * size)).to_bytes(size) for code in column)
            packed[:, stop - size : stop] = np.frombuffer(joined, np.uint8).reshape(-1, size)
    return packed


def padding_mask(slots: list[Slot]) -> Array:
    """The bits of `tdata` that belong to no word."""
    used = sum((1 << slot.format.width) - 1 << slot.lsb for slot in slots)
    return ~np.frombuffer(used.to_bytes(total_width(slots) // 8), np.uint8)


def unpack(packed: Array, slots: list[Slot], first_byte: int = 0) -> Array:
    """The words in rows of bytes, in which `tdata` starts with its least significant byte.

    Words are read with their padding, so a wrong extension shows.
    """
    rows, size = packed.shape
    # Each word is read as eight bytes, so the last needs some to spare.
    spacious = np.concatenate([packed.ravel(), np.zeros(8, np.uint8)])
    if not rows:
        return np.zeros((0, len(slots)), np.int64)
    columns = []
    for slot in slots:
        start, signed = first_byte + slot.lsb // 8, slot.format.signed
        if slot.padded_width <= NATIVE_BITS:
            eights: Array = np.ndarray(rows, "<i8" if signed else "<u8", spacious, start, (size,))
            beyond = 64 - slot.padded_width
            columns.append((eights << beyond >> beyond).view(np.int64))
        else:
            octets = packed[:, start : start + slot.padded_width // 8]
            codes = [int.from_bytes(row.tobytes(), "little", signed=signed) for row in octets]
            columns.append(np.array(codes, object))
    return np.stack(columns, axis=1)
