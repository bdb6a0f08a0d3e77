"""Raw binary samples of one type, with the channels interleaved."""

from pathlib import Path

import numpy as np

from beamdsp.files.capture import Capture, Selection, from_channels
from beamdsp.models.errors import InputError


def read_raw(path: Path, request: Selection) -> Capture:
    try:
        dtype = np.dtype(request.dtype)
    except TypeError, ValueError, SyntaxError:
        dtype = np.dtype(object)
    if dtype.kind not in "iufc":
        raise InputError(
            f"--dtype {request.dtype!r} is no type of number; try int16, uint16, '>i2', float32 "
            "or complex64"
        )
    if request.columns:
        raise InputError(
            "raw binary has no columns to choose; its channels are interleaved in order"
        )
    count, size = request.count or 1, path.stat().st_size
    if dtype.kind == "c":
        count = max(count // 2, 1)
    if size % (count * dtype.itemsize):
        raise InputError(
            f"it is cut off, or of another type: {size} bytes are no whole number of rows of "
            f"{count} {dtype.name}"
        )
    rows = np.fromfile(path, dtype).reshape(-1, count)
    return from_channels(f"raw {request.dtype}", rows, request)
