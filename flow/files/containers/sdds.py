"""SDDS files, and the turn-by-turn files of CERN's machines that go by that name."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from beamdsp.files.capture import told_apart
from beamdsp.files.containers.contents import Contents, Stored, decoding
from beamdsp.files.numerals import parse_column
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError

_END_OF_HEADER = re.compile(rb"(?s)&data\b.*?&end[^\n]*\n")
# CERN's writers use types that the standard lacks, and only CERN's library reads them.
_CERN_DIALECT = re.compile(rb"type=\"?(llong|boolean|char)\b|modifier=")
_LHC_PLANES = {"X": "horPositionsConcentratedAndSorted", "Y": "verPositionsConcentratedAndSorted"}


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError("reading SDDS needs an extra: pip install 'beamdsp[sdds]'") from None


@contextmanager
def open_sdds(path: Path) -> Iterator[Contents]:
    data, contents = path.read_bytes(), Contents("SDDS")
    end = _END_OF_HEADER.search(data)
    if not end:
        raise InputError("this SDDS file is cut off in its header, before &data")
    with decoding("SDDS"):
        if _CERN_DIALECT.search(data, 0, end.end()):
            for name, values in _library("sdds").read(path).values.items():
                contents.add(name, values)
        else:
            logging.getLogger("pysdds").addHandler(logging.NullHandler())
            file = _library("pysdds").read(BufferedReader(BytesIO(data)))
            _add_pages(contents, file)
            if file.mode == "ascii" and _lacks_rows(file, data[end.end() :]):
                contents.warnings.append("it is cut off: it has fewer rows than it announces")
        _split_monitors(contents)
    yield contents


def _add_pages(contents: Contents, file: Any) -> None:
    """A name stands for all pages in a row, and `page2/NAME` for one of them."""
    for entry in (*file.columns, *file.arrays, *file.parameters):
        pages = [np.atleast_1d(page) for page in entry.data]
        if not pages:
            continue
        if entry.type in ("string", "character"):
            contents.add(entry.name, np.concatenate([page.ravel() for page in pages]).astype(str))
            continue
        unit = entry.nm.get("units", "")
        if len({page.shape[1:] for page in pages}) == 1:
            contents.add(entry.name, np.concatenate(pages), unit)
        for number, page in enumerate(pages, 1):
            contents.extras[f"page{number}/{entry.name}"] = Stored(page.size, page.view, unit)
    if file.n_pages > 1:
        contents.kind = f"SDDS of {file.n_pages} pages"
        for entry in file.parameters if file.columns or file.arrays else ():
            if entry.name in contents.arrays:
                contents.extras[entry.name] = contents.arrays.pop(entry.name)


def _lacks_rows(file: Any, body: bytes) -> bool:
    """pysdds takes a short last page in silence. Its count of rows stands just above them."""
    if not file.columns or not file.n_pages or file.data.no_row_counts:
        return False
    rows = len(file.columns[0].data[-1])
    lines = [words for line in body.splitlines() if (words := line.partition(b"!")[0].split())]
    return len(lines) <= rows or lines[-rows - 1] != [b"%d" % rows]


def _split_monitors(contents: Contents) -> None:
    """The LHC packs all of a plane into one array. `X/MONITOR` has a column for each bunch."""
    counts = [contents.arrays.get(name) for name in ("nbOfCapBunches", "nbOfCapTurns")]
    if "bpmNames" not in contents.texts or not all(counts):
        return
    monitors = told_apart(contents.texts["bpmNames"].load().tolist())
    shape = len(monitors), *(int(count.load().item()) for count in counts if count)
    contents.extras |= contents.arrays
    contents.arrays = {}
    for plane, name in _LHC_PLANES.items():
        if name in contents.extras:
            packed = contents.extras[name].load().reshape(shape)
            for monitor, positions in zip(monitors, packed, strict=True):
                contents.add(f"{plane}/{monitor}", positions.T)


@contextmanager
def open_turn_by_turn(path: Path) -> Iterator[Contents]:
    """Text with a line for each monitor: its plane, its name, its place, and then the turns."""
    contents = Contents("turn-by-turn SDDS text")
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            cells = line.split()
            if not cells or cells[0].startswith("#"):
                continue
            if len(cells) < 4 or cells[0] not in ("0", "1"):
                raise InputError(f"line {number}: it needs a plane, a monitor, a place and turns")
            place = f"line {number}, turn {{}}".format
            turns = parse_column(cells[3:], place, ".", 10, exact=False)
            name = f"{'XY'[int(cells[0])]}/{cells[1]}"
            contents.add(f"{name}/line{number}" if name in contents.arrays else name, turns)
    if len({stored.size for stored in contents.arrays.values()}) > 1:
        contents.warnings.append("its monitors differ in their number of turns; is it cut off?")
    yield contents
