import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import examples, make
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import beamdsp

CODES = [3, -1200, 32767, -32768, 0, 77, 15000, -9]
VOLTS = [code / 32768 for code in CODES]
WIRE = {"kind": "fir", "taps": [1]}
ONE, TWO = make(WIRE), make(WIRE, channels=2)


def rows(pattern, values=CODES):
    return "".join(
        pattern.format(k=k, t=k / 1000, v=v, bits=int(v) & 0xFFFF) + "\n"
        for k, v in enumerate(values)
    )


def ila(radix, cell):
    head = "Sample in Buffer,Sample in Window,TRIGGER,top/adc[15:0]\n"
    return f"{head}Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix}\n" + rows("{k},{k},0," + cell)


TABLES = {
    "bare": rows("{v}"),
    "savetxt": "# x\n" + rows("{v:.18e}", VOLTS),
    "indexed": ",x\n" + rows("{k},{v}"),
    "timed": "Time (ms)\tBPM A\n" + rows("{k}\t{v}", VOLTS),
    "spaces": "turn   x\n" + rows("  {k}   {v}"),
    "quoted": '"n","signal"\n' + rows('"{k}","{v}"'),
    "decimal commas": "Zeit;Wert\n" + rows("{t};{v}", VOLTS).replace(".", ","),
    "scope": "Model,XY\nSample Interval,0.001\nRecord Length,8\n\nTIME,CH1\n"
    + rows("{t},{v}", VOLTS),
    "scope with units": "X,CH1,Start,Increment\nSequence,Volt,0,1e-3\n" + rows("{k},{v},", VOLTS),
    "ila hex": ila("HEX", "{bits:04x}"),
    "ila binary": ila("BINARY", "{bits:016b}"),
    "ila signed": ila("SIGNED", "{v}"),
    "ila unsigned": ila("UNSIGNED", "{bits}"),
}
SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().replace("(MS)", "(ms)").encode(),
    "title": lambda text: f"Mesure été 2024\n\n{text}".encode("cp1252"),
    "date": lambda text: f"2024-09-29 12:00\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
}


def read(path, design=ONE, **options):
    return beamdsp.read_samples(path, design, **options).codes.T.tolist()


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", TABLES)
def test_every_table_reads_the_same_however_it_is_saved(kind, saved, tmp_path):
    (tmp_path / "é 1.csv").write_bytes(SAVED[saved](TABLES[kind]))
    samples = beamdsp.read_samples(tmp_path / "é 1.csv", ONE)
    assert (samples.codes.ravel().tolist(), samples.warnings) == (CODES, [])


@pytest.mark.quick
def test_binary_files_and_memory_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pair = np.array([CODES, CODES[::-1]])
    np.save("a.npy", pair.T)
    np.savez("a.npz", time=np.arange(8) / 1000, data=pair.T / 32768)
    savemat("a.mat", {"x": pair.T, "fs": 1000})
    with h5py.File("a.h5", "w") as file:
        file["run/A"], file["run/B"] = pair
    pair.T.astype(">i2").tofile("a.bin")
    Path("a.mem").write_text(
        "// two\n@0\n" + " ".join(f"{v & 0xFFFF:04X}" for v in pair.T.flat) + "\n"
    )
    options = {"a.h5": {"columns": ["A", "run/B"]}, "a.bin": {"dtype": ">i2"}}
    for name in ("a.npy", "a.npz", "a.mat", "a.h5", "a.bin", "a.mem"):
        assert read(name, TWO, **options.get(name, {})) == pair.tolist(), name
    with pytest.raises(beamdsp.InputError, match="among 'run/A', 'run/B'"):
        read("a.h5")


def test_full_scale_clipping_and_the_rate_warning(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("time,volts\n0,1\n0.01,-2\n0.02,3\n")
    samples = beamdsp.read_samples(path, ONE, full_scale=2, clip=True)
    assert samples.codes.ravel().tolist() == [16384, -32768, 32767]
    assert "100 Hz, but the design's is 1 kHz" in samples.warnings[0]
    assert "1 values were clipped" in samples.warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x\n1\nnan\n3\n", "line 3.*not a finite number"),
        ("x\n1\n2\nfour\n5\n", "line 4.*'four' is not a number"),
        ("n,x\n0,1\n1,2\n2\n3,4\n4,5\n", "line 4.*ragged"),
        ("n,x\n0,1\n1,2\n2,3\n3,", "line 5.*cut off"),
        ("x\nn/a\n2\n3\n", "line 2.*not a number"),
        ("Time (s),x\n0,\n0.1,\n", "line 2.*a time"),
        ("", "line 1.*empty"),
        ("x\n", "line 1.*without a row of numbers"),
        ("x\n1\n40000\n", "line 3.*out of range"),
        ("a,b\n5,2\n3,4\n", "--column among 'a', 'b'"),
        ("n;x\n0;1,234\n1;2,345\n", "line 2.*--decimal"),
        (TABLES["scope"].rsplit("\n", 3)[0] + "\n", "cut off after 6 of the 8"),
    ],
)
def test_a_bad_table_names_the_file_the_line_and_the_cause(cli, text, cause):
    Path("in.csv").write_text(text)
    done = cli("run", "tune_notch", "--input", "in.csv", "-o", "out.csv")
    assert done.status == 2
    assert re.search(f"^error: in.csv: .*{cause}", done.err)
    assert not Path("out.csv").exists()


@st.composite
def damaged(draw, whole):
    data = bytearray(draw(st.sampled_from(whole)))
    pieces = st.one_of(
        st.binary(max_size=3), st.sampled_from([b",", b";", b"\n", b'"', b"e999", b"-", b"@", b"="])
    )
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 5, 10_000]))] = draw(pieces)
    return bytes(data)


@settings(max_examples=examples(600))
@given(
    data=damaged([text.encode() for text in TABLES.values()]),
    suffix=st.sampled_from([".csv", ".csv", ".mem"]),
)
def test_damaged_text_gives_samples_or_a_clear_error(data, suffix, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"damaged{suffix}"
    path.write_bytes(data)
    try:
        (codes,) = read(path)
    except beamdsp.InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
    else:
        assert 0 < len(codes) <= len(data)
        assert all(-32768 <= code <= 32767 for code in codes)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5"])
def test_results_read_back_and_cut_off_files_are_refused(suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    beamdsp.run(ONE, CODES).save(path)
    assert read(path) == [CODES]
    whole = path.read_bytes()
    for size in range(0, len(whole) - 1, 37):
        path.write_bytes(whole[:size])
        with pytest.raises(beamdsp.InputError, match=path.name):
            read(path)
