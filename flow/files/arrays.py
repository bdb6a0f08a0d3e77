"""Binary files: NumPy, HDF5, MATLAB and raw samples."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from beamdsp.files.capture import Capture, Column, Request, find, listing, require_count
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".mat")

_AXES = ("t", "time", "index")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_arrays(path: Path) -> Iterator[Mapping[str, Any]]:
    """The numeric arrays in a file, by name. Those of HDF5 are read only when they are used."""
    with path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise InputError("it is empty")
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            if start.startswith((b"\x93NUMPY", b"PK")):
                yield _numeric(_numpy_arrays(path))
            elif _HDF5_SIGNATURE in (start[:8], start[512:]):
                import h5py

                with h5py.File(path, "r") as file:
                    found: dict[str, Any] = {}
                    file.visititems(found.__setitem__)
                    arrays = _numeric(
                        {k: v for k, v in found.items() if isinstance(v, h5py.Dataset)}
                    )
                    # MATLAB stores its arrays column by column.
                    yield (
                        {k: v[()].T for k, v in arrays.items()}
                        if start.startswith(b"MATLAB")
                        else arrays
                    )
            elif path.suffix.lower() == ".mat":
                from scipy.io import loadmat

                yield _numeric(_flattened(loadmat(path, simplify_cells=True)))
            else:
                raise InputError(f"it does not begin as a {path.suffix} file does")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise almost anything on a damaged file
        raise InputError(f"it is damaged, cut off or holds no plain arrays: {error}") from None


def _numpy_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            return dict(loaded)
    return (
        {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"": loaded}
    )


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            arrays |= _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            arrays[prefix + name] = np.asarray(value)
    return arrays


def _numeric(arrays: Mapping[str, Any]) -> dict[str, Any]:
    numeric = {k: v for k, v in arrays.items() if v.dtype.kind in "biufc" and v.shape is not None}
    if not numeric:
        raise InputError("it holds no array of numbers")
    return numeric


def _columns(name: str, array: Array, request: Request) -> list[Column]:
    array = np.asarray(array)
    title = f"{name!r}" if name else "the array"
    if array.ndim > 2 or not array.size:
        raise InputError(f"{title} is shaped {array.shape}; it needs a row for each sample")
    if array.dtype.kind == "c":
        if len(request.fields) != 2:
            raise InputError(f"{title} is complex, which needs an input with two fields, i and q")
        array = np.stack([array.real, array.imag], axis=-1).reshape(len(array), -1)
    if array.ndim < 2 or (len(array) == 1 and array.shape[1] != request.count):
        array = array.reshape(-1, 1)
    if array.shape[1] > max(len(array), request.count or 0, 64):
        raise InputError(f"{title} is shaped {array.shape}; transpose it, so that rows are samples")
    array = array.astype(np.uint8) if array.dtype.kind == "b" else array
    if array.shape[1] == 1:
        return [Column(name or "0", array[:, 0])]
    return [Column(f"{name}:{k}".lstrip(":"), array[:, k]) for k in range(array.shape[1])]


def _picked(arrays: Mapping[str, Any], wanted: str, request: Request) -> list[Column]:
    """A whole array, or one column of it, written NAME:NUMBER."""
    names = list(arrays)
    name, _, number = wanted.rpartition(":")
    if wanted not in arrays and number.isdigit() and (name or len(names) == 1):
        key = names[find(name, names) if name else 0]
        columns = _columns(key, arrays[key], request)
        return [columns[find(number, [str(k) for k in range(len(columns))])]]
    key = names[find(wanted, names)]
    return _columns(key, arrays[key], request)


def read_arrays(path: Path, request: Request) -> Capture:
    with open_arrays(path) as arrays:
        long = [name for name, array in arrays.items() if array.size > 1] or list(arrays)
        axes = [name for name in long if name.lower() in _AXES and len(long) > 1]
        names = [name for name in long if name not in axes] or long
        if request.columns:
            columns = [c for wanted in request.columns for c in _picked(arrays, wanted, request)]
        elif len(request.fields) > 1 and set(names) == set(request.fields):
            fields = [_columns(name, arrays[name], request) for name in request.fields]
            columns = [column for channel in zip(*fields, strict=False) for column in channel]
        elif len(names) == 1:
            columns = _columns(names[0], arrays[names[0]], request)
        else:
            raise InputError(f"it has several arrays; choose with --column among {listing(names)}")
        times = [np.ravel(arrays[name]) for name in axes if name.lower() != "index"]
        steps = [float(np.diff(t[:4096].real.astype(float)).mean()) for t in times]
    require_count([column.name for column in columns], request)
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name!r} has {len(column.values)}" for column in columns)
        raise InputError(f"the columns differ in length: {lengths}")
    return Capture(columns, interval=next((step for step in steps if step > 0), None))


def read_raw(path: Path, request: Request) -> Capture:
    """Samples of one type, with the channels interleaved."""
    try:
        dtype = np.dtype(request.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise InputError(
            f"--dtype {request.dtype!r} is no type of number; try int16, uint16, '>i2' or float32"
        )
    if request.columns:
        raise InputError(
            "raw binary has no columns to choose; its channels are interleaved in order"
        )
    count, size = request.count or 1, path.stat().st_size
    if not size:
        raise InputError("it is empty")
    if size % (count * dtype.itemsize):
        raise InputError(
            f"it is cut off, or of another type: {size} bytes are no whole number of rows of "
            f"{count} {dtype.name}"
        )
    rows = np.fromfile(path, dtype).reshape(-1, count)
    return Capture([Column(str(k), rows[:, k]) for k in range(count)])
