"""HDF5 files, which include MATLAB's from version 7.3."""

import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from beamdsp.files.containers.contents import Contents, Stored, decoding
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MATLAB_GROUPS = ("#refs#", "#subsystem#")
_MOST_CELLS = 4096


def is_hdf5(path: Path) -> bool:
    """The signature stands first, or after a user block of 512, 1024, 2048 ... bytes."""
    with path.open("rb") as file:
        start, size = 0, file.seek(0, os.SEEK_END)
        while start < size:
            file.seek(start)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            start = 2 * start or 512
    return False


@contextmanager
def open_hdf5(path: Path) -> Iterator[Contents]:
    with path.open("rb") as raw:
        contents = Contents("MATLAB 7.3" if raw.read(6) == b"MATLAB" else "HDF5")
    with decoding(contents.kind):
        file = _opened(path, contents.warnings)
    with file:
        with decoding(contents.kind):
            _walk(file, contents)
        yield contents


def _opened(path: Path, warnings: list[str]) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not any(word in str(error) for word in ("lock file", "open for write", "SWMR")):
            raise
        # A file system without locks refuses them too, but with another error.
        in_use = isinstance(error, BlockingIOError) or "lock file" not in str(error)
    for options in ({"swmr": True}, {"swmr": True, "locking": False}, {"locking": False}):
        with suppress(OSError):
            file = h5py.File(path, "r", **options)
            if in_use:
                warnings.append("it is still being written, so this is what it holds so far")
            return file
    raise InputError(
        "a program is still writing it; let that close it, or write in SWMR mode. If the program "
        "has died, run h5clear -s on a copy"
    )


def _walk(file: Any, contents: Contents) -> None:
    """Enter every dataset. A link's turn comes last, so that each is known by its own name."""
    import h5py

    seen: dict[Any, str] = {}
    waiting = deque[tuple[str, Any]]([("", file)])
    linked = deque[tuple[str, Any]]()
    aliases: dict[str, str] = {}
    while waiting or linked:
        name, node = (waiting or linked).popleft()
        if node.id in seen:
            aliases[name] = seen[node.id]
            continue
        seen[node.id] = name
        if why := _matlab_objection(node):
            contents.unusable[name] = why
        elif isinstance(node, h5py.Group):
            for key in node:
                if key in _MATLAB_GROUPS:
                    continue
                inner, link = f"{name}/{key}".lstrip("/"), node.get(key, getlink=True)
                try:
                    queue = waiting if isinstance(link, h5py.HardLink) else linked
                    queue.append((inner, node[key]))
                except KeyError, OSError, RuntimeError:
                    if isinstance(link, h5py.HardLink):
                        raise
                    target = getattr(link, "filename", link.path)
                    contents.unusable[inner] = f"is a link to {target!r}, which cannot be opened"
                    contents.warnings.append(f"{inner!r} {contents.unusable[inner]}")
        elif isinstance(node, h5py.Dataset) and node.shape is not None:
            if "MATLAB_class" in node.attrs or contents.kind != "HDF5":
                waiting.extend(_cells(name, node))
            _add(contents, name, node, file)
    contents.arrays = dict(sorted(contents.arrays.items(), key=lambda entry: entry[0].split("/")))
    for alias, own in aliases.items():
        for name, stored in contents.arrays.items():
            if own and f"{name}/".startswith(f"{own}/"):
                contents.extras[alias + name.removeprefix(own)] = stored


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _matlab_objection(node: Any) -> str | None:
    """MATLAB stores text, objects and empty arrays as arrays of integers."""
    kind = _text(node.attrs.get("MATLAB_class", "double"))
    if kind in ("char", "string"):
        return "is text"
    if "MATLAB_empty" in node.attrs:
        return "is empty"
    if "MATLAB_sparse" in node.attrs or not kind.startswith((*_MATLAB_NUMBERS, "struct", "cell")):
        return "is an object that only MATLAB reads; save its numbers as arrays"
    return None


def _cells(name: str, dataset: Any) -> list[tuple[str, Any]]:
    """What a cell array refers to. Cells count from 1, as in MATLAB."""
    import h5py

    if not h5py.check_ref_dtype(dataset.dtype) or dataset.size > _MOST_CELLS:
        return []
    references = np.ravel(dataset[()])
    return [(f"{name}/{k}", dataset.file[cell]) for k, cell in enumerate(references, 1) if cell]


def _add(contents: Contents, name: str, dataset: Any, file: Any) -> None:
    def load() -> Array:
        with decoding(contents.kind):
            _require_readable(name, dataset)
            if dataset.size and (remark := _unwritten(dataset)):
                contents.warnings.append(
                    f"{name!r} {remark}, and reads as {dataset.fillvalue} there"
                )
            values = np.asarray(dataset[()])
            # MATLAB stores its arrays column by column.
            by_column = "MATLAB_class" in dataset.attrs or contents.kind != "HDF5"
            return values.T if by_column else values

    def attributes() -> dict[str, Any]:
        found = {}
        for path in ("/", name.rpartition("/")[0] or "/", name):
            # A cell has no path, and h5py does not read every type.
            with suppress(KeyError, OSError, TypeError, ValueError, RuntimeError):
                for key, value in file[path].attrs.items():
                    found[key] = value
        return found

    unit = next((_text(dataset.attrs[k]) for k in ("units", "unit") if k in dataset.attrs), "")
    contents.add_lazily(name, dataset.dtype, Stored(dataset.size, load, unit, attributes))


def _require_readable(name: str, dataset: Any) -> None:
    import h5py

    settings = dataset.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        code, _, _, title = settings.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{name!r} is compressed with the filter {_text(title) or code}, which h5py lacks; "
                "point HDF5_PLUGIN_PATH at it, or save the file with gzip"
            )
    # HDF5 would fill the part of a missing source in silence.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        path, folder = Path(source.file_name), Path(dataset.file.filename).parent
        if not any(place.exists() for place in (path, folder / path, folder / path.name)):
            raise InputError(f"{name!r} takes samples from {source.file_name!r}, which is missing")


def _unwritten(dataset: Any) -> str | None:
    """A recorder may make a dataset at its full size, and fill it later."""
    if dataset.is_virtual or dataset.external:
        return None
    if not dataset.id.get_storage_size():
        return "has room for samples that were never written"
    if dataset.chunks:
        sizes = zip(dataset.shape, dataset.chunks, strict=True)
        if dataset.id.get_num_chunks() < math.prod(math.ceil(n / chunk) for n, chunk in sizes):
            return "was written only in part"
    return None
