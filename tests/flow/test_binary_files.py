"""Sample files that other libraries have written."""

import bz2
import gzip
import hashlib
import json
import lzma
import struct
import subprocess
import sys
import tarfile
import wave
import zipfile
from compression import zstd
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pysdds
import pytest
import sdds
from helpers import examples, make
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile
from test_sample_files import CODES, ONE, TABLES, TWO, VOLTS, WIRE, damaged, read

import beamdsp

IQ = make(WIRE, fields=["i", "q"])
PAIR = np.array([CODES, CODES[::-1]])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(cause, path, design=ONE, **options):
    with pytest.raises(beamdsp.InputError, match=cause):
        read(path, design, **options)


def write_wav(path, words, size):
    with wave.open(path, "wb") as file:
        file.setparams((len(words), size, 1000, 0, "NONE", ""))
        flat = (np.transpose(words) + (128 if size == 1 else 0)).ravel().tolist()
        file.writeframes(b"".join(word.to_bytes(size, "little", signed=size > 1) for word in flat))


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_wav_of_any_width_fills_the_input(size):
    write_wav("capture.dat", PAIR << 16 >> 32 - 8 * size, size)
    wanted = PAIR >> 8 << 8 if size == 1 else PAIR
    samples = beamdsp.read_samples("capture.dat", TWO)
    assert (samples.codes.T.tolist(), samples.warnings) == (wanted.tolist(), [])
    assert read("capture.dat", columns=[1]) == [wanted[1].tolist()]


def test_wav_at_full_scale_as_codes_and_with_a_dtype():
    wavfile.write("floats.wav", 1000, np.array([*VOLTS, 1], np.float32))
    assert read("floats.wav") == [[*CODES, 32767]]
    write_wav("a.wav", [[0x7FFFFF, 300]], 3)
    assert read("a.wav") == [[32767, 1]]
    assert read("a.wav", values="codes", clip=True) == [[32767, 300]]
    samples = beamdsp.read_samples("a.wav", ONE, dtype="int16")
    assert (len(samples.codes), "--dtype is not used" in samples.warnings[0]) == (2, True)


def test_extensible_wav_has_fewer_bits_than_it_stores():
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    format = struct.pack("<4sIHHIIHHHHI", b"fmt ", 40, 0xFFFE, 1, 1000, 4000, 4, 32, 22, 16, 0)
    data = (np.array(CODES, "<i4") << 16).tobytes()
    body = b"WAVE" + format + pcm + b"LIST\1\0\0\0x\0data" + struct.pack("<I", len(data)) + data
    Path("a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert read("a.wav", values="codes") == [CODES]


def test_a_cut_off_wav_gives_its_whole_samples_and_a_warning():
    write_wav("a.wav", PAIR, 2)
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[:-5])
    samples = beamdsp.read_samples("a.wav", TWO)
    assert samples.codes.T.tolist() == PAIR[:, :6].tolist()
    assert "after 6 of the 8" in samples.warnings[0]


def wav_bytes(container, words, size, tag=1):
    """A file of one channel. An RF64 file states its sizes in a chunk of their own."""
    order, ending = (">", "big") if container == b"RIFX" else ("<", "little")
    data = b"".join(word.to_bytes(size, ending, signed=True) for word in words)
    fields = tag, 1, 1000, 1000 * size, size, 8 * size
    format = struct.pack(f"{order}4sIHHIIHH", b"fmt ", 16, *fields)
    sizes, long_sizes = (36 + len(data), len(data)), b""
    if container == b"RF64":
        long_sizes = struct.pack("<4sIQQQI", b"ds64", 28, 72 + len(data), len(data), len(words), 0)
        sizes = 0xFFFFFFFF, 0xFFFFFFFF
    whole, samples = (struct.pack(f"{order}I", size) for size in sizes)
    return container + whole + b"WAVE" + long_sizes + format + b"data" + samples + data


@settings(max_examples=examples(40))
@given(
    container=st.sampled_from([b"RIFF", b"RIFX", b"RF64"]),
    size=st.integers(2, 6),
    codes=st.lists(st.integers(-32768, 32767), min_size=1),
)
def test_wav_in_every_container(container, size, codes):
    words = [code << 8 * size - 16 for code in codes]
    Path("a.wav").write_bytes(wav_bytes(container, words, size) + b"LIST\0\0\0\0")
    samples = beamdsp.read_samples("a.wav", ONE)
    assert (samples.codes.ravel().tolist(), samples.warnings) == (codes, [])


def test_a_cut_off_rf64_file_warns_and_a_compressed_wav_is_named():
    Path("a.wav").write_bytes(wav_bytes(b"RF64", CODES, 2)[:-3])
    assert "after 6 of the 8" in beamdsp.read_samples("a.wav", ONE).warnings[0]
    Path("a.wav").write_bytes(wav_bytes(b"RIFF", [1, 2], 1, tag=7))
    refused("compressed .* save it as PCM", "a.wav")


def write_sigmf(datatype, data, captures=(), **more):
    keys = {f"core:{key}": value for key, value in {"datatype": datatype, **more}.items()}
    Path("a.sigmf-meta").write_text(json.dumps({"global": keys, "captures": list(captures)}))
    Path("a.sigmf-data").write_bytes(data)


@pytest.mark.parametrize(
    ("datatype", "values", "design", "channels"),
    [
        ("ci16_be", PAIR.T.astype(">i2"), IQ, 1),
        ("cf32_le", (PAIR.T / 32768).astype("<f4"), IQ, 1),
        ("ri32_le", PAIR.T.astype("<i4"), TWO, 2),
    ],
)
def test_sigmf_by_either_file_or_as_an_archive(datatype, values, design, channels):
    write_sigmf(datatype, values.tobytes(), num_channels=channels, sample_rate=2000)
    with tarfile.open("a.sigmf", "w") as archive:
        for name in ("a.sigmf-data", "a.sigmf-meta"):
            archive.add(name, f"a/{name}")
    for name in ("a.sigmf-meta", "a.sigmf-data", "a.sigmf"):
        samples = beamdsp.read_samples(name, design)
        assert samples.codes.T.tolist() == PAIR.tolist()
        assert "2 kHz, but" in samples.warnings[0]


def test_sigmf_skips_what_is_not_samples_and_names_what_is_missing():
    data = np.array(CODES, "<i2").tobytes()
    segments = [{"core:sample_start": start, "core:header_bytes": 3} for start in (0, 2)]
    write_sigmf("ri16_le", b"abc" + data[:4] + b"def" + data[4:] + b"g", segments, trailing_bytes=1)
    assert read("a.sigmf-meta") == [CODES]
    write_sigmf("ri16_le", data[:-1])
    refused("cut off", "a.sigmf-meta")
    Path("a.sigmf-data").unlink()
    refused("a.sigmf-data, which is not beside it", "a.sigmf-meta")


@pytest.mark.parametrize(
    ("datatype", "dtype", "middle"),
    [("cu8", "u1", 128), ("cu16_be", ">u2", 2**15), ("cu32_le", "<u4", 2**31)],
)
def test_unsigned_sigmf_has_its_zero_in_the_middle(datatype, dtype, middle):
    write_sigmf(datatype, (np.array([0, 0, 127, -128, -1, 1]) + middle).astype(dtype).tobytes())
    assert read("a.sigmf-meta", IQ) == [[0, 127, -1], [0, -128, 1]]


def test_unsigned_sigmf_stays_as_it_is_stored_where_that_is_wanted():
    write_sigmf("ru8", bytes([128, 255, 0]))
    assert read("a.sigmf-meta", full_scale=128) == [[0, 32512, -32768]]
    assert read("a.sigmf-meta", sign="unsigned") == [[128, 255, 0]]
    for input in ({"format": "UQ8.0"}, {"format": "Q1.7", "coding": "offset_binary"}):
        design = {"name": "dut", "sample_rate": 1, "input": input, "stage": [WIRE]}
        assert read("a.sigmf-meta", design) == [[128, 255, 0]]


def test_sigmf_is_held_to_its_checksum():
    data = np.array(CODES, "<i2").tobytes() + b"end"
    keys = {"sha512": hashlib.sha512(data).hexdigest().upper(), "trailing_bytes": 3}
    write_sigmf("ri16_le", data, **keys)
    assert read("a.sigmf-meta") == [CODES]
    write_sigmf("ri16_le", data[2:], **keys)
    refused("does not match core:sha512", "a.sigmf-data")


def write_sdds(mode, *pages):
    frames = [pd.DataFrame({"Time": np.arange(len(x)) / 1000, "BPM": "a b", "x": x}) for x in pages]
    pysdds.write(pysdds.SDDSFile.from_df(frames, mode=mode), "a.out", overwrite=True)


@pytest.mark.parametrize("mode", ["ascii", "binary"])
def test_sdds_columns_and_pages(mode):
    write_sdds(mode, VOLTS)
    samples = beamdsp.read_samples("a.out", ONE)
    assert (samples.codes.ravel().tolist(), samples.warnings) == (CODES, [])
    assert samples.summary.endswith("left out 'Time', 'BPM'")
    write_sdds(mode, VOLTS[:3], VOLTS[3:])
    assert read("a.out") == [CODES]
    assert read("a.out", columns=["page2/x"]) == [CODES[3:]]


def test_cut_off_sdds_and_a_missing_extra(monkeypatch):
    frame = pd.DataFrame({"x": VOLTS})
    pysdds.write(pysdds.SDDSFile.from_df([frame], mode="ascii"), "a.sdds")
    Path("a.sdds").write_text(Path("a.sdds").read_text().rsplit("\n", 3)[0] + "\n")
    assert "cut off" in beamdsp.read_samples("a.sdds", ONE).warnings[0]
    monkeypatch.setitem(sys.modules, "pysdds", None)
    refused(r"pip install 'beamdsp\[sdds\]'", "a.sdds")


def test_the_lhcs_turn_by_turn_files_give_each_monitor():
    positions = (np.array([PAIR, PAIR[::-1]]) / 32768).astype(np.float32)  # monitor, bunch, turn
    entries = {
        "acqStamp": 1,
        "nbOfCapBunches": 2,
        "nbOfCapTurns": 8,
        "bpmNames": ["BPM.A", "BPM.B"],
        "horPositionsConcentratedAndSorted": positions.ravel(),
    }
    kinds = [sdds.classes.Parameter] * 3 + [sdds.classes.Array] * 2
    types = "llong", "long", "long", "string", "float"
    definitions = [kind(*both) for kind, *both in zip(kinds, entries, types, strict=True)]
    sdds.write(sdds.SddsFile("SDDS1", None, definitions, list(entries.values())), "a.sdds")
    assert read("a.sdds", TWO, columns=["X/BPM.B"]) == PAIR[::-1].tolist()
    refused("among 'X/BPM.A', 'X/BPM.B'", "a.sdds")
    turns = " ".join(map(str, VOLTS))
    Path("b.sdds").write_text(f"#SDDSASCIIFORMAT v1\n0 BPM.A 1.5 {'0 ' * 8}\n1 BPM.A 1.5 {turns}\n")
    assert read("b.sdds", columns=["Y/BPM.A"]) == [CODES]
    Path("b.sdds").write_text(Path("b.sdds").read_text().replace("\n1 ", "\n0 "))
    refused("among 'X/BPM.A', 'X/BPM.A/line3'", "b.sdds")


def write_matlab(**variables):
    """As MATLAB 7.3 does: transposed, with each class as an attribute."""
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, (kind, values) in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def test_matlab_text_and_objects_are_not_samples():
    text = "char", np.array([*b"a long description"], np.uint16)
    write_matlab(note=text, when=("datetime", np.arange(6, dtype=np.uint32)))
    refused("no array of numbers; 'note' is text; 'when' is an object", "a.mat")
    write_matlab(note=text, x=("int16", PAIR.T))
    assert read("a.mat", TWO) == PAIR.tolist()
    refused("'note' is text", "a.mat", columns=["note"])


def test_matlab_cells_and_structures_in_both_versions():
    savemat("old.mat", {"s": {"runs": np.array([PAIR[0], "text", PAIR[1]], object)}})
    with h5py.File("new.mat", "w") as file:
        cells = [file.create_dataset(f"#refs#/{k}", data=PAIR[k // 2, :, None]) for k in range(3)]
        file.create_dataset("s/runs", data=[cell.ref for cell in cells], dtype=h5py.ref_dtype)
        file["s/runs"].attrs["MATLAB_class"] = np.bytes_("cell")
    for name in ("old.mat", "new.mat"):
        assert read(name, columns=["runs/3"]) == [PAIR[1].tolist()]


@pytest.mark.parametrize("parts", [("real", "imag"), ("r", "i"), ("I", "Q")])
def test_compound_numbers_after_a_user_block_are_i_and_q(parts):
    with h5py.File("a.bin", "w", userblock_size=4096) as file:
        file["z"] = np.rec.fromarrays(PAIR.astype(np.int16), names=parts)
    assert read("a.bin", IQ) == PAIR.tolist()
    assert read("a.bin", columns=["z/Q" if "Q" in parts else "z.q"]) == [PAIR[1].tolist()]


def test_links_are_followed_or_explained():
    Path("run").mkdir()
    with h5py.File("run/data.h5", "w") as file:
        file["adc/x"] = CODES
    with h5py.File("run/main.h5", "w") as file:
        file["entry/detector"] = h5py.ExternalLink("data.h5", "/adc")
        file["entry/loop"], file["plot"] = h5py.SoftLink("/entry"), h5py.SoftLink("/entry/detector")
    with h5py.File("run/virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((8,), int)
        layout[:] = h5py.VirtualSource("data.h5", "adc/x", (8,))
        file.create_virtual_dataset("x", layout)
    assert read("run/main.h5") == read("run/virtual.h5") == [CODES]
    assert read("run/main.h5", columns=["entry/detector/x"]) == [CODES]
    Path("run/data.h5").unlink()
    refused("'entry/detector' is a link to 'data.h5', which cannot be opened", "run/main.h5")
    refused("from 'data.h5', which is missing", "run/virtual.h5")


WRITER = """
import h5py, sys
with h5py.File("a.h5", "w", libver=sys.argv[1]) as file:
    file.create_dataset("x", data=[5, -7, 9], maxshape=(None,))
    if sys.argv[2] == "swmr":
        file.swmr_mode = True
    file.flush()
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("mode", [("latest", "swmr"), ("earliest", ""), ("latest", "")])
def test_a_file_that_is_still_being_written(mode):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, *mode], **pipes) as writer:
        writer.stdout.readline()
        if mode == ("latest", ""):
            refused("still writing it", "a.h5")
        else:
            samples = beamdsp.read_samples("a.h5", ONE)
            assert samples.codes.ravel().tolist() == [5, -7, 9]
            assert "still being written" in samples.warnings[0]


def test_room_that_was_never_filled_draws_a_warning():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", (64,), int, chunks=(8,))[:8] = CODES
    assert "only in part" in beamdsp.read_samples("a.h5", ONE).warnings[0]


def test_channels_in_rows_are_read_as_such_and_said():
    np.save("a.npy", PAIR)
    np.savetxt("a.txt", np.tile(PAIR, 10))
    for name in ("a.npy", "a.txt"):
        samples = beamdsp.read_samples(name, TWO)
        assert samples.codes[:8].T.tolist() == PAIR.tolist()
        assert "its rows are the channels" in samples.summary


def test_compressed_files_and_vivados_archive():
    Path("a.csv.gz").write_bytes(gzip.compress(TABLES["scope"].encode()))
    with zipfile.ZipFile("a.ila", "w") as archive:
        archive.writestr("waveform.csv", TABLES["ila hex"])
        archive.writestr("waveform.vcd", "")
    assert read("a.csv.gz") == read("a.ila") == [CODES]


@pytest.mark.parametrize(
    "compress",
    [
        *(lambda data, level=level: bz2.compress(data, level) for level in range(1, 10)),
        lambda data: gzip.compress(data, 1),
        lambda data: gzip.compress(data[:9]) + gzip.compress(data[9:]),
        lambda data: lzma.compress(data, preset=0),
        lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
        lambda data: zstd.compress(data[:9]) + zstd.compress(data[9:], 19),
        lambda data: gzip.compress(bz2.compress(data)),
    ],
)
def test_compression_at_any_level_and_in_layers(compress):
    Path("a").write_bytes(compress(TABLES["scope"].encode()))
    assert read("a") == [CODES]


@pytest.mark.parametrize("dtype", [None, "uint8"])
@pytest.mark.parametrize(("start", "name"), [("04224d18", "lz4"), ("377abcaf271c", "7-Zip")])
def test_other_compression_is_named_and_never_read_as_samples(start, name, dtype):
    Path("a.bin").write_bytes(bytes.fromhex(start) + bytes(64))
    refused(f"compressed with {name}", "a.bin", dtype=dtype)


@pytest.mark.parametrize(
    ("start", "cause"),
    [(b"#9000001234WAVEDESC", "LeCroy"), (b"TDSm", "TDMS"), (b"\xd0\xcf\x11\xe0", "as CSV")],
)
def test_a_format_that_is_not_read_is_named(start, cause):
    Path("a.bin").write_bytes(start + bytes(64))
    refused(cause, "a.bin")


def test_a_known_header_among_raw_samples_draws_a_warning():
    Path("a.bin").write_bytes(b"TDSm" + bytes(64))
    assert "a TDMS file" in beamdsp.read_samples("a.bin", ONE, dtype="int16").warnings[0]


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_wav(str(folder / "a.wav"), [CODES], 3)
    np.savez(folder / "a.npz", x=CODES)
    np.save(folder / "a.npy", CODES)
    for mode in ("ascii", "binary"):
        frame = pd.DataFrame({"x": VOLTS})
        pysdds.write(pysdds.SDDSFile.from_df([frame], mode=mode), str(folder / mode))
    return [path.read_bytes() for path in sorted(folder.iterdir())]


@settings(max_examples=examples(300))
@given(data=st.data())
def test_damaged_files_give_samples_or_a_clear_error(data, whole_files):
    Path("damaged").write_bytes(data.draw(damaged(whole_files)))
    with suppress(beamdsp.InputError):
        (codes,) = read("damaged")
        assert codes
