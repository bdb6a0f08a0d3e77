"""Tells a file's format by its content."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from compression import zstd
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from beamdsp.files.containers.coe import is_coe, parse_coe
from beamdsp.files.containers.contents import Contents, decoding
from beamdsp.files.containers.hdf5 import is_hdf5, open_hdf5
from beamdsp.files.containers.memory import is_memory, parse_memory
from beamdsp.files.containers.mif import is_mif, parse_mif
from beamdsp.files.containers.numpy_files import open_matlab, open_numpy
from beamdsp.files.containers.sdds import open_sdds, open_turn_by_turn
from beamdsp.files.containers.words import Words
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError

Opener = Callable[[Path], AbstractContextManager[Contents]]

_START = 1 << 16
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}": lzma.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_OTHER_COMPRESSIONS = {
    rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18": "lz4",
    rb"LZIP\x01": "lzip",
    rb"\x89LZO\0": "lzop",
    rb"\x1f\x9d\x90": "Unix compress",
    rb"7z\xbc\xaf\x27\x1c": "7-Zip",
    rb"Rar!\x1a\x07": "RAR",
    rb"\xff\x06\0\0sNaPpY": "Snappy",
}
# These begin with nothing that raw samples could not begin with.
_COMPRESSED_SUFFIXES = {".br": "Brotli", ".zz": "zlib", ".zlib": "zlib"}
_MOST_LAYERS = 4
_SPREADSHEET = "spreadsheets are not read directly; save the sheet as CSV"
_FOREIGN = {
    rb".{0,21}WAVEDESC": "a LeCroy trace",
    rb"..:WFM#": "a Tektronix waveform",
    rb":?WFMP(RE)?:": "a Tektronix ISF file",
    rb"AG[01]\d.{3}\0": "a Keysight binary waveform",
    rb"RG0\d.{3}\0|\xa5\xa5\x38\0|\xa5\xa5\0\0|\x01\xff\xff\xff\xa5\xa5": "a Rigol waveform",
    rb"TDSm": "a TDMS file",
    rb"PAR1": "a Parquet file",
    rb"root\0": "a ROOT file",
    rb"fLaC|OggS|ID3[\2-\4]": "compressed audio",
    rb"\x80[\4\5]\x95": "a pickle, which could run code",
    rb"\x89PNG|%PDF-": "a picture",
}


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A plain file with the content of `path`, which may be compressed, or a pipe."""
    with ExitStack() as stack:

        def copy(source: IO[bytes], name: str) -> Path:
            target = Path(stack.enter_context(tempfile.TemporaryDirectory()), name)
            with source, target.open("wb") as file:
                shutil.copyfileobj(source, file)
            return target

        if path.is_fifo():
            path = copy(path.open("rb"), path.name)
        for _ in range(_MOST_LAYERS):
            start = start_of(path)
            if not start:
                raise InputError("line 1: it is empty")
            if opener := _by_signature(_COMPRESSIONS, start):
                with decoding("compressed"):
                    path = copy(opener(path), path.stem)
            elif start.startswith(b"PK\3\4"):
                with decoding("zip"), zipfile.ZipFile(path) as archive:
                    if not (member := _only_member(archive.namelist())):
                        break
                    path = copy(archive.open(member), f"member{''.join(Path(member).suffixes)}")
            else:
                _refuse_compressed(start, path.suffix.lower())
                break
        else:
            raise InputError("it is compressed many times over; unpack it first")
        yield path


def _by_signature[T](known: dict[bytes, T], start: bytes) -> T | None:
    return next((known[key] for key in known if re.match(key, start, re.DOTALL)), None)


def _refuse_compressed(start: bytes, suffix: str) -> None:
    name = _by_signature(_OTHER_COMPRESSIONS, start)
    if not name and re.search(rb"[^\s!-~]", start):
        name = _COMPRESSED_SUFFIXES.get(suffix)
    if name:
        raise InputError(
            f"it is compressed with {name}, which is not read; unpack it first, or use gzip, xz, "
            "bzip2, zstd or zip"
        )


def _only_member(names: list[str]) -> str | None:
    """The file to read of a zip archive; None for NumPy's, which is read as it is."""
    files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
    if any(name.endswith(".npy") for name in files):
        return None
    if "[Content_Types].xml" in files or "content.xml" in files:
        raise InputError(_SPREADSHEET)
    if "waveform.csv" in files:  # Vivado's .ila
        return "waveform.csv"
    if len(files) != 1:
        raise InputError(f"it is an archive of {len(files)} files; unpack it, and name one")
    return files[0]


def array_opener(path: Path) -> Opener | None:
    """For a file of named arrays."""
    start = start_of(path)
    if start.startswith((b"\x93NUMPY", b"PK\3\4")):
        return open_numpy
    if is_hdf5(path):
        return open_hdf5
    if re.match(rb"SDDS\d\s", start):
        return open_sdds
    if start.startswith(b"#SDDSASCIIFORMAT"):
        return open_turn_by_turn
    # MATLAB's version 4 has no signature.
    is_old_matlab = path.suffix.lower() == ".mat" and b"\0\0" in start[:20]
    if is_old_matlab or (start.startswith(b"MATLAB ") and b"MAT-file" in start[:24]):
        return open_matlab
    return None


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"


def is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar"


def foreign_name(start: bytes) -> str | None:
    return _by_signature(_FOREIGN, start)


def refuse_foreign(path: Path) -> None:
    """Name a format that is not read, lest it be taken for raw samples or for text."""
    start = start_of(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(_SPREADSHEET)
    if name := foreign_name(start):
        raise InputError(f"it is {name}, which is not read; export it as CSV or HDF5")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("it is only Git LFS's pointer to the file; fetch that with git lfs pull")
    if start.startswith(b"# Created by Octave") and path.read_bytes().count(b"\n# name:") > 1:
        raise InputError("it is Octave's text with several variables; save them with -v7")
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz", ".h5", ".hdf5", ".wav") and (b"\0" in start or len(start) < 8):
        raise InputError(f"it is damaged or cut off: it does not begin as a {suffix} file does")


def text_start(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(_START)
    return text if len(text) < _START else text.rpartition("\n")[0] or text


def read_words(path: Path, base: int | None = None) -> Words | None:
    """Of a text file that sets a memory; None for other text."""
    start, suffix = text_start(path), path.suffix.lower()
    with open_text(path) as file:
        if is_mif(start):
            return parse_mif(file.read())
        if is_coe(start, suffix):
            return parse_coe(file.read())
        if is_memory(start, suffix):
            return parse_memory(file.read(), suffix, base)
    return None
