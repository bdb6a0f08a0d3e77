"""SigMF recordings: raw samples, and the JSON file that describes them."""

import hashlib
import json
import re
import tarfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from beamdsp.files.capture import Capture, Selection, from_channels, listing
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError

META, DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
Count = Annotated[int, Field(ge=0)]


class _Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    rate: Annotated[float, Field(ge=0)] | None = Field(None, alias="core:sample_rate")
    channels: Annotated[int, Field(ge=1)] = Field(1, alias="core:num_channels")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: Count = Field(0, alias="core:trailing_bytes")
    offset: Count = Field(0, alias="core:offset")
    sha512: str | None = Field(None, alias="core:sha512")


class _Segment(BaseModel):
    start: Count = Field(0, alias="core:sample_start")
    header_bytes: Count = Field(0, alias="core:header_bytes")


class _Metadata(BaseModel):
    whole: _Global = Field(alias="global")
    captures: list[_Segment] = []


def read_sigmf(path: Path, request: Selection) -> Capture:
    """`path` is the file of metadata."""

    def samples(dataset: str | None) -> bytes:
        data = path.parent / PureWindowsPath(dataset).name if dataset else path.with_suffix(DATA)
        if not data.is_file():
            raise InputError(f"its samples belong in {data.name}, which is not beside it")
        return data.read_bytes()

    with open_text(path) as file:
        return _recording(file.read(), samples, request)


def read_sigmf_archive(path: Path, request: Selection) -> Capture:
    try:
        with tarfile.open(path) as archive:
            members = {member.name: member for member in archive if member.isfile()}

            def content(name: str) -> bytes:
                file = archive.extractfile(members[name]) if name in members else None
                if file is None:
                    raise InputError(f"this SigMF archive lacks {name}")
                return file.read()

            names = [name for name in members if name.endswith(META) and "/._" not in f"/{name}"]
            if len(names) != 1:
                raise InputError(
                    f"it is an archive of {listing(list(members))}; unpack it, and name one file"
                )
            text = content(names[0]).decode("utf-8-sig", "replace")
            return _recording(text, lambda _: content(names[0].removesuffix(META) + DATA), request)
    except tarfile.TarError as error:
        raise InputError(f"this archive is damaged or cut off: {error}") from None


def _metadata(text: str) -> _Metadata:
    try:
        return _Metadata.model_validate(json.loads(text))
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][-1] if first["loc"] else "the whole"
        raise InputError(f"its SigMF metadata is wrong at {key}: {first['msg'].lower()}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"its SigMF metadata is not valid JSON: {error}") from None


def _recording(text: str, samples: Callable[[str | None], bytes], request: Selection) -> Capture:
    metadata = _metadata(text)
    whole, datatype = metadata.whole, _DATATYPE.fullmatch(metadata.whole.datatype)
    if not datatype or not (datatype[3] or datatype[2][1:] == "8"):
        raise InputError(f"core:datatype is {whole.datatype!r}, not one such as 'ci16_le'")
    order = ">" if datatype[3] == "b" else "<"
    word = np.dtype(f"{order}{datatype[2][0]}{int(datatype[2][1:]) // 8}")
    is_complex = datatype[1] == "c"
    frame = word.itemsize * whole.channels * (2 if is_complex else 1)

    data = bytearray(samples(whole.dataset))
    if whole.sha512 and hashlib.sha512(data).hexdigest() != whole.sha512.strip().lower():
        raise InputError(
            "its data does not match core:sha512, so it is damaged, cut off or edited; fetch it "
            "again, or remove that key"
        )
    del data[max(len(data) - whole.trailing_bytes, 0) :]
    for segment in metadata.captures:
        start = max(segment.start - whole.offset, 0) * frame
        del data[start : start + segment.header_bytes]
    if len(data) % frame or not data:
        raise InputError(
            f"its data is cut off: {len(data)} bytes are no whole number of samples of {frame}"
        )
    values = np.frombuffer(data, word)
    notes = []
    if word.kind == "u" and request.centred:
        middle = 1 << 8 * word.itemsize - 1
        values = values.astype(f"i{2 * word.itemsize}") - middle
        notes.append(f"took {middle} as zero (see --sign)")
    if is_complex:
        values = values.astype(float).view(complex)
    kind, rows = f"SigMF, {whole.datatype}", values.reshape(-1, whole.channels)
    capture = from_channels(kind, rows, request, rate=whole.rate)
    starts = {segment.start - whole.offset for segment in metadata.captures[1:]}
    return replace(
        capture, notes=notes, later_starts=sorted(s for s in starts if 0 < s < len(rows))
    )
