"""WAV files of integers or floats, in a RIFF, RIFX or RF64 container."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamdsp.files.capture import Capture, Selection, from_channels
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_PCM, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF


@dataclass(frozen=True)
class _Format:
    is_float: bool
    channels: int
    rate: int
    word_bytes: int
    bits: int
    """The bits in use, which stand at the top of a word."""


def read_wav(path: Path, request: Selection) -> Capture:
    data = path.read_bytes()
    order = ">" if data.startswith(b"RIFX") else "<"
    try:
        format, start, size = _header(data, order)
    except struct.error:
        raise InputError("this WAV file is damaged or cut off before its samples begin") from None
    frame = format.channels * format.word_bytes
    length, present, warnings = size // frame, (len(data) - start) // frame, []
    # A recorder that is stopped leaves its sizes at zero, or at the largest that there is.
    if size == 0 and struct.unpack_from(f"{order}I", data, 4)[0] != len(data) - 8:
        length = present
    elif length > present and size != _UNKNOWN_SIZE:
        warnings.append(
            f"it is cut off after {present} of the {length} samples that its header announces"
        )
    stored = np.frombuffer(data, np.uint8, min(length, present) * frame, start)
    if format.is_float:
        kind, full_scale = "WAV of floats", 1
        samples = stored.view(f"{order}f{format.word_bytes}")
    else:
        kind, full_scale = f"{format.bits}-bit WAV", 1 << format.bits - 1
        samples = _integers(stored, format, order)
    rows = samples.reshape(-1, format.channels)
    capture = from_channels(kind, rows, request, rate=format.rate, full_scale=full_scale)
    return replace(capture, warnings=warnings)


def _header(data: bytes, order: str) -> tuple[_Format, int, int]:
    """Return the format of the samples, where they start, and the bytes that are announced."""
    start, format = 12, None
    while True:
        name, size = struct.unpack_from(f"{order}4sI", data, start)
        start += 8
        if name == b"data":
            break
        if name == b"fmt ":
            format = _format(data[start : start + size], order)
        start += size + size % 2
    if not format:
        raise InputError("this WAV file is damaged: no format comes before its samples")
    if data.startswith(b"RF64"):  # its sizes have 64 bits, and stand in its first chunk
        (size,) = struct.unpack_from("<Q", data, 28)
    return format, start, size


def _format(chunk: bytes, order: str) -> _Format:
    tag, channels, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        valid_bits, _, tag = struct.unpack_from(f"{order}HII", chunk, 18)
        bits = valid_bits or bits
    if tag not in (_PCM, _FLOATS):
        raise InputError(f"this WAV file is compressed (format {tag:#x}); save it as PCM or floats")
    sizes = (4, 8) if tag == _FLOATS else range(1, 9)
    if not channels or frame / channels not in sizes or bits > 8 * frame // channels:
        raise InputError(
            f"this WAV file is damaged: it states {channels} channels of {bits} bits in {frame} "
            "bytes"
        )
    size = frame // channels
    return _Format(tag == _FLOATS, channels, rate, size, bits or 8 * size)


def _integers(stored: Array, format: _Format, order: str) -> Array:
    size = format.word_bytes
    if size == 1:  # bytes are offset binary
        return (stored.astype(np.int16) - 128) >> 8 - format.bits
    native = 1 << (size - 1).bit_length()
    if native > size:
        low_bytes = (native - size, 0) if order == "<" else (0, native - size)
        stored = np.pad(stored.reshape(-1, size), ((0, 0), low_bytes))
    return stored.view(f"{order}i{native}") >> 8 * native - format.bits
