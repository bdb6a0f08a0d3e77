"""Writes a design's results as CSV, NumPy or HDF5."""

import os
import zipfile
from collections.abc import Mapping
from decimal import Context, Decimal
from pathlib import Path

import numpy as np

from beamdsp.files.atomic import replacing
from beamdsp.models.chain.conversion import DOUBLE_BITS, real_values
from beamdsp.models.chain.results import Fields, by_stream
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.compare import as_table

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_BY_NAME = (".npz", ".h5", ".hdf5")
_SUFFIXES = (*_SEPARATORS, ".npy", *_BY_NAME)
_CELLS_AT_ONCE = 1 << 17


def check_destination(
    path: str | os.PathLike[str], source: str | None = None, outputs: int = 1
) -> None:
    """Refuse before the work is done, not after."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the output's name must end in one of {', '.join(_SUFFIXES)}")
    if outputs > 1 and Path(path).suffix.lower() not in _BY_NAME:
        raise InputError(
            f"{path}: a table holds one output, and the design has {outputs}; pick one with "
            "--field, or write an .npz or .h5 file"
        )
    require_other_file(path, source)


def require_other_file(path: str | os.PathLike[str], source: str | None) -> None:
    if (
        source
        and os.path.exists(path)
        and os.path.exists(source)
        and os.path.samefile(path, source)
    ):
        raise InputError(f"{path} is also the input; choose another name, so that it is not lost")


def write_results(
    path: str | os.PathLike[str], fields: Fields, formats: Mapping[str, Format], codes: bool
) -> list[str]:
    """Returns any warnings."""
    check_destination(path, outputs=len(by_stream(fields)))
    suffix = Path(path).suffix.lower()
    with replacing([Path(path)]) as (draft,):
        if suffix in _SEPARATORS:
            _write_text(draft, fields, formats, codes, _SEPARATORS[suffix])
            return []
        arrays = {
            field: _machine_codes(array, formats[field])
            if codes
            else real_values(array, formats[field])
            for field, array in fields.items()
        }
        if suffix == ".npy":
            with draft.open("wb") as file:
                np.save(file, as_table(arrays))
        elif suffix == ".npz":
            with zipfile.ZipFile(draft, "w") as archive:  # np.savez takes no array named "file"
                for field, array in arrays.items():
                    with archive.open(f"{field}.npy", "w", force_zip64=True) as member:
                        np.save(member, array)
        else:
            _write_hdf5(draft, arrays, formats)
    return [
        f"{path} holds doubles, which round {field} in {format}; use --codes or CSV for every bit"
        for field, format in formats.items()
        if not codes and format.width > DOUBLE_BITS and fields[field].dtype.kind != "f"
    ]


def _machine_codes(codes: Array, format: Format) -> Array:
    if codes.dtype != object:
        return codes
    if format.width > 64:
        raise InputError(f"codes of {format} do not fit 64-bit integers; write them to a .csv file")
    return codes.astype(np.int64 if format.signed or format.width < 64 else np.uint64)


def _write_hdf5(path: Path, arrays: Fields, formats: Mapping[str, Format]) -> None:
    import h5py

    # Through a Python file, so that a full disk is an OSError and not a crash inside HDF5.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        for field, array in arrays.items():
            file.create_dataset(field, data=array).attrs["format"] = formats[field].name


def _write_text(
    path: Path, fields: Fields, formats: Mapping[str, Format], codes: bool, separator: str
) -> None:
    length, channels = next(iter(fields.values())).shape
    columns = [(channel, field) for channel in range(channels) for field in fields]
    with path.open("w", newline="\n") as file:
        file.write(separator.join(f + f"_{c}" * (channels > 1) for c, f in columns) + "\n")
        step = max(_CELLS_AT_ONCE // len(columns), 1)
        for start in range(0, length, step):
            cells = [
                _cells(fields[f][start : start + step, c], formats[f], codes) for c, f in columns
            ]
            file.write("\n".join(map(separator.join, zip(*cells, strict=True))) + "\n")


def _cells(column: Array, format: Format, codes: bool) -> list[str]:
    if codes:
        return [*map(str, column.tolist())]
    if format.width <= DOUBLE_BITS or column.dtype.kind == "f":
        return [*map(repr, real_values(column, format).tolist())]
    exact, lsb = Context(prec=2000), format.lsb
    return [
        f"{exact.divide(Decimal(code * lsb.numerator), lsb.denominator):f}"
        for code in column.tolist()
    ]
