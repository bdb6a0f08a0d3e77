"""WAV files, which SciPy decodes."""

import struct
import warnings
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np

from beamdsp.files.capture import Capture, Request, from_channels
from beamdsp.models.errors import InputError

_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF


def read_wav(path: Path, request: Request) -> Capture:
    from scipy.io import wavfile

    data = bytearray(path.read_bytes())
    try:
        bits, remarks = _mend(data)
        with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
            rate, samples = wavfile.read(BytesIO(data))
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises almost anything on a damaged header
        raise InputError(f"this WAV file is damaged, or not PCM or floats: {error}") from None
    if samples.dtype.kind == "f":
        kind, full_scale = "WAV of floats", 1
    else:
        stored = 8 * samples.dtype.itemsize
        if samples.dtype.kind == "u":  # bytes are offset binary
            samples = samples.astype(np.int16) - 128
        # SciPy keeps a shorter word at the top of its integer.
        bits = min(bits, stored) or stored
        samples = samples >> stored - bits
        kind, full_scale = f"{bits}-bit WAV", 1 << bits - 1
    rows = samples if samples.ndim == 2 else samples[:, None]
    capture = from_channels(kind, rows, request, rate=rate, full_scale=full_scale)
    return replace(capture, warnings=remarks)


def _mend(data: bytearray) -> tuple[int, list[str]]:
    """Set the sizes that a stopped recorder left wrong. Gives a sample's bits, and any warning."""
    order = ">" if data.startswith(b"RIFX") else "<"
    start, bits, frame = 12, 0, 1
    while True:
        if start + 8 > len(data):
            raise ValueError("it ends before its samples begin")
        name, size = struct.unpack_from(f"{order}4sI", data, start)
        start += 8
        if name == b"data":
            break
        if name == b"fmt ":
            tag, *_, frame, bits = struct.unpack_from(f"{order}HHIIHH", data, start)
            if tag == _EXTENSIBLE:
                bits = struct.unpack_from(f"{order}H", data, start + 18)[0] or bits
        start += size + size % 2
    is_long = data.startswith(b"RF64")  # its sizes have 64 bits, and stand in its first chunk
    if is_long:
        (size,) = struct.unpack_from("<Q", data, 28)
    present = (len(data) - start) // frame
    remarks = []
    is_unfinished = size == 0 and struct.unpack_from(f"{order}I", data, 4)[0] != len(data) - 8
    if is_unfinished or size // frame > present:
        if size not in (0, _UNKNOWN_SIZE):
            remarks.append(
                f"it is cut off after {present} of the {size // frame} samples that its header "
                "announces"
            )
        size = present * frame
    size -= size % frame
    del data[start + size :]
    if is_long:
        struct.pack_into("<QQ", data, 20, len(data) - 8, size)
    else:
        struct.pack_into(f"{order}I", data, 4, len(data) - 8)
        struct.pack_into(f"{order}I", data, start - 4, size)
    return bits, remarks
