"""NumPy's `.npy` and `.npz`, and MATLAB's files before version 7.3."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from beamdsp.files.containers.contents import Contents, decoding


@contextmanager
def open_numpy(path: Path) -> Iterator[Contents]:
    contents = Contents("NumPy")
    with decoding("NumPy"), path.open("rb") as file:
        if file.read(2) == b"PK":
            with zipfile.ZipFile(file) as archive:
                for name in archive.namelist():
                    if name.endswith(".npy"):
                        with archive.open(name) as member:
                            _add_npy(contents, name.removesuffix(".npy"), member)
        else:
            _add_npy(contents, "", file)
    yield contents


def _add_npy(contents: Contents, name: str, file: IO[bytes]) -> None:
    file.seek(0)
    try:
        contents.add(name, np.lib.format.read_array(file, allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        contents.unusable[name] = (
            "holds pickled objects, which could run code and are not loaded; save plain arrays"
        )


@contextmanager
def open_matlab(path: Path) -> Iterator[Contents]:
    from scipy.io import loadmat

    contents = Contents("MATLAB")
    with decoding("MATLAB"), warnings.catch_warnings(action="error", category=UserWarning):
        with path.open("rb") as file:
            variables = loadmat(file, simplify_cells=True)
        for name, value in variables.items():
            if not name.startswith("__"):
                _add_variable(contents, name, value)
    yield contents


def _add_variable(contents: Contents, name: str, value: Any) -> None:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        contents.unusable[name] = "is an object that only MATLAB reads; save its numbers as arrays"
    elif isinstance(value, dict):
        for member, inner in value.items():
            _add_variable(contents, f"{name}/{member}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        # Cells count from 1, as in MATLAB.
        for number, inner in enumerate(value if isinstance(value, list) else value.ravel("F"), 1):
            _add_variable(contents, f"{name}/{number}", inner)
    else:
        contents.add(name, value)
