import json
import re
from itertools import pairwise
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
    "ila without radix": ila("HEX", "{bits:04x}").replace(
        "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX\n", ""
    ),
    "signal tap": "Groups:\nu|adc[15..0] =, u|adc[15],  hexadecimal\n\nData:\n"
    "time unit: ns, u|adc[15..0], u|adc[15], \n-1, XXXXh, X, \n" + rows("{k}, {bits:04X}h, 0, "),
    "signal tap binary": "Data:\ntime unit: s, a:b|adc[15..0], a:b|en, \n"
    + rows("{k}, {bits:016b}, 1, "),
    "signal tap list": "Signal Legend:\nKey\tSignal Name\n0 = adc[15..0]\n\nData Table:\n"
    "\tSignals->\t0\nsample\n" + rows("{k}\t\t{bits:04X}h"),
    "tfs": '@ TITLE %s "a, b"\n@ Q1 %le 0.31\n* NAME TURN X\n$ %s %d %le\n'
    + rows(' "BPM {k}" {k} {v}', VOLTS),
    "picoscope": "Time;Channel A\n(ms);(V)\n\n" + rows("{k};{v}", VOLTS).replace(".", ","),
    "keysight": "x-axis,1\nsecond,Volt\n-1E-3,\n" + rows("{t:+E},{v:+.9E}", VOLTS) + "8E-3,\n",
    "siglent": "Record Length,Analog:8\nSample Interval,CH1:1E-3\nSource,CH1\nSecond,Volt\n"
    + rows("{t},{v}", VOLTS),
    "yokogawa": "Model,DL\nBlockSize,8\nHResolution,1E-3\nHOffset,0\nDate,2024/01/01\n"
    + rows(",{v}", VOLTS),
    "numbered channel": "time,1\n" + rows("{t},{v}"),
    "clock times": "date,x\n" + rows("2024-09-29 12:00:0{k},{v}"),
    "labview": "Channels\t1\nSamples\t8\nX0\t0\nX_Value\tVoltage\tComment\n" + rows("\t{v}", VOLTS),
    "remarks": "n,x\n" + rows("{k},{v}\n#remark {k}"),
    "one row": ",".join(map(str, CODES)) + "\n",
    "named row": "adc " + " ".join(map(str, VOLTS)) + "\n",
    "bare hex": "adc1\n" + rows("{bits:04x}"),
    "bare binary": rows("{bits:016b}"),
    "coe": "memory_initialization_radix=16;\nmemory_initialization_vector=\n"
    + rows("{bits:04x},")[:-2]
    + ";\n",
    "mif": "WIDTH=16;\nDEPTH=8;\nDATA_RADIX=DEC;\nCONTENT BEGIN\n" + rows("{k} : {v};") + "END;\n",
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
        ("turn,x\n0,\n1,\n2,\n", "line 2.*'turn', an index"),
        ("x\n1\n#NV\n3\n", "line 3.*not a number"),
        ("", "line 1.*empty"),
        ("x\n", "line 1.*without a row of numbers"),
        ("x\n1\n40000\n", "line 3.*out of range"),
        ("a,b\n5,2\n3,4\n", "--column among 'a', 'b'"),
        ("n;x\n0;1,234\n1;2,345\n", "line 2.*--decimal"),
        ("in s,C1\n0,\n1,\n2,\n", "line 2.*a time"),
        ("n,x\n0,1\n1,2\n2,(3)\n3,(4)\n4,5\n", "line 4.*not a number"),
        ("n/a,1,2,3\n", "line 1, value 1.*not a number"),
        ("x\n1\n-∞\n3\n", "line 3.*over the instrument's range; --clip"),
        ("x\n1\n\n\n2\n65000\n", "line 6.*--sign signed"),
        ("x\n0.5+1j\n2-1j\n", "complex.*two fields"),
        ("n,x\n0,10\n1,1f\n2,30\n3,40\n", "line 3.*--radix hex"),
        ("Sample in Buffer,Sample in Window,d[7:0]\n0,0,12\n1,1,34\n", "line 2.*add --radix"),
        ("Sample in Buffer,d[7:0]\nRadix - UNSIGNED,ASCII\n0,a\n", "needed, and it has 0"),
        ("* X Y\n$ %le\n1 2\n", "line 2.*1 types for 2 names"),
    ],
)
def test_a_bad_table_names_the_file_the_line_and_the_cause(cli, text, cause):
    Path("in.csv").write_text(text)
    done = cli("run", "tune_notch", "--input", "in.csv", "-o", "out.csv")
    assert done.status == 2
    assert re.search(f"^error: in.csv: .*{cause}", done.err)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("in s", 1e-3),
        ("sec", 1e-3),
        ("X(S)", 1e-3),
        ("t/ms", 1),
        ("Zeit [µs]", 1e3),
        ("timeStamp_ns", 1e6),
        ("Elapsed time (milliseconds)", 1),
        ("时间", 1e-3),
        ("Sample #", 1),
        ("TURN", 1),
    ],
)
def test_a_time_or_an_index_is_no_channel(name, step, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(f"{name},adc\n" + "".join(f"{k * step:g},{v}\n" for k, v in enumerate(CODES)))
    samples = beamdsp.read_samples(path, ONE)
    assert (samples.codes.ravel().tolist(), samples.warnings) == (CODES, [])
    with pytest.raises(beamdsp.InputError, match="2 columns are needed, and it has 1: 'adc'"):
        read(path, TWO)


def test_a_ramp_without_a_name_is_never_taken_or_left_in_silence(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(rows("{k},{v}"))
    assert "read as time or an index" in beamdsp.read_samples(path, ONE).warnings[0]
    assert "read as a channel" in beamdsp.read_samples(path, TWO).warnings[0]
    assert not beamdsp.read_samples(path, TWO, columns=[0, 1]).warnings


def test_columns_of_one_name_are_told_apart(tmp_path):
    path, names = tmp_path / "a.csv", "Time (s),Voltage (V),Voltage (V)\n"
    path.write_text("Channel Data,CH 1,CH 2\n" + names + rows("{t},0,{v}", VOLTS))
    with pytest.raises(beamdsp.InputError, match="among 'CH 1', 'CH 2'"):
        read(path)
    assert "in volts" in beamdsp.read_samples(path, ONE, columns=["ch 2"]).summary
    assert read(path, columns=["CH 2"]) == [CODES]
    path.write_text("Probe,10,1\n" + names + rows("{t},0,{v}", VOLTS))
    with pytest.raises(beamdsp.InputError, match=re.escape("'1/Voltage (V)', '2/Voltage (V)'")):
        read(path)
    assert read(path, columns=["2/Voltage (V)"]) == read(path, columns=[2]) == [CODES]


def test_run_and_analyze_say_what_they_read(cli):
    Path("in.dat").write_text("Time (s),A (V),B (V)\n" + rows("{t},0.25,{v}", VOLTS))
    said = "Read 8 samples of 'B (V)' from in.dat (CSV) as real values in volts"
    left = "; left out 'Time (s)', 'A (V)'"
    ran = cli("run", "fir32", "-i", "in.dat", "--column", "b", "-o", "out.csv")
    assert ran.out.splitlines()[0] == f"{said}, rounded to Q1.15 (16 bits){left}"
    assert cli("analyze", "in.dat", "--column", "b").out.splitlines()[0] == said + left
    assert (
        json.loads(cli("analyze", "in.dat", "--column", "b", "--json").out)["read"] == said + left
    )


def test_a_file_shorter_than_its_header_says_is_read_with_a_warning(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(TABLES["scope"].rsplit("\n", 3)[0] + "\n")
    samples = beamdsp.read_samples(path, ONE)
    assert samples.codes.ravel().tolist() == CODES[:6]
    assert "line 11: it is cut off after 6 of the 8" in samples.warnings[0]


def test_over_range_marks_clip_and_mixed_prefixes_become_volts(cli):
    text = "Time,A,B\n(ms),(mV),(V)\n\n0,∞,0.5\n1,-250,-Infinity\n2,125,+9.9E+37\n"
    Path("a.csv").write_text(text + "".join(f"{k},{k},0\n" for k in range(3, 9)))
    samples = beamdsp.read_samples("a.csv", TWO, clip=True)
    assert samples.codes[:3].tolist() == [[32767, 16384], [-8192, -32768], [4096, 32767]]
    assert "'A' is converted from mV" in samples.summary
    assert samples.warnings == ["a.csv: 3 values were clipped"]
    assert "--clip" in cli("analyze", "a.csv", "--column", "A").err
    assert "mean 3.66667" in cli("analyze", "a.csv", "--column", "A", "--clip").out


def test_whole_volts_are_not_codes(tmp_path):
    (tmp_path / "a.csv").write_text("CH1 (V)\n0\n-1\n0\n")
    assert read(tmp_path / "a.csv") == [[0, -32768, 0]]
    (tmp_path / "a.csv").write_text("CH1 (V)\n0\n-100\n0\n")
    assert "--values codes" in beamdsp.read_samples(tmp_path / "a.csv", ONE).warnings[0]


def test_the_radix_row_gives_the_sign(tmp_path):
    path, values = tmp_path / "a.csv", [0, 2047, 2048, 4095]
    head = "Sample in Buffer,Sample in Window,adc[11:0]\nRadix - UNSIGNED,UNSIGNED,"
    path.write_text(f"{head}UNSIGNED\n" + rows("{k},{k},{v}", values))
    assert read(path) == [values]
    assert read(path, sign="signed") == [[0, 2047, -2048, -1]]
    path.write_text(f"{head}HEX\n" + rows("{k},{k},{v:03x}", values))
    assert "signed 12-bit words (see --sign)" in beamdsp.read_samples(path, ONE).summary
    assert read(path, sign="unsigned") == [values]
    path.write_text(ila("UNSIGNED", "{bits}"))
    samples = beamdsp.read_samples(path, ONE)
    assert samples.codes.ravel().tolist() == CODES
    assert "marked unsigned" in samples.warnings[0]


@settings(max_examples=examples(40))
@given(
    words=st.lists(st.integers(0, 2**80 - 1), min_size=2, max_size=4),
    cuts=st.sets(st.integers(1, 79), max_size=5),
    low=st.integers(0, 64),
    radix=st.sampled_from(["HEX", "BINARY", "UNSIGNED", "SIGNED"]),
)
def test_any_bits_of_a_bus_however_it_is_split(words, cuts, low, radix, tmp_path_factory):
    def bits(word, low, end):
        return f"{word:080b}"[80 - end : 80 - low]

    def signed(text):
        return int(text, 2) - (int(text[0]) << len(text))

    show = {"HEX": lambda b: f"{int(b, 2):x}", "BINARY": str, "UNSIGNED": lambda b: int(b, 2)}
    spans = list(pairwise([0, *sorted(cuts), 80]))
    lines = [
        ["Sample in Buffer,Sample in Window", *(f"u/bus[{b - 1}:{a}]" for a, b in spans)],
        ["Radix - UNSIGNED,UNSIGNED", *[radix] * len(spans)],
        *(
            [k, k, *(show.get(radix, signed)(bits(w, *s)) for s in spans)]
            for k, w in enumerate(words)
        ),
    ]
    path = tmp_path_factory.getbasetemp() / "bus.csv"
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    found = read(path, columns=[f"bus[{low + 15}:{low}]"])
    assert found == [[signed(bits(word, low, low + 16)) for word in words]]


def test_single_bits_are_joined_and_a_packed_probe_is_explained(tmp_path):
    path = tmp_path / "a.csv"
    names = ", ".join(f"adc[{bit}]" for bit in range(15, -1, -1))
    lines = (f"{k}, {', '.join(f'{v & 0xFFFF:016b}')}, {k % 2}," for k, v in enumerate(CODES))
    path.write_text(f"Data:\ntime unit: ns, {names}, valid,\n" + "\n".join(lines))
    samples = beamdsp.read_samples(path, ONE)
    assert samples.codes.ravel().tolist() == CODES
    assert "'valid' is 0" in samples.warnings[0]
    path.write_text(ila("HEX", "{bits:04x}0001").replace("[15:0]", "[31:0]"))
    for design in (ONE, TWO):
        with pytest.raises(beamdsp.InputError, match=re.escape("--column 'adc[15:0]'")):
            read(path, design)
    assert read(path, TWO, columns=["adc[31:16]", "adc[15:0]"]) == [CODES, [1] * 8]


@settings(max_examples=examples(25))
@given(
    seed=st.integers(0, 999),
    separator=st.sampled_from([",", ";", "\t", " "]),
    interruption=st.sampled_from(["", "\n", "# note\n", "% 1,2,3\n"]),
    pattern=st.sampled_from(["{:.0f}", "{:.1f}", "{:.18e}", '"{:.0f}"']),
    fault=st.sampled_from([None, "40000", "oops", ""]),
)
def test_long_tables_keep_their_values_and_lines(
    seed, separator, interruption, pattern, fault, tmp_path_factory, monkeypatch
):
    monkeypatch.setattr("beamdsp.files.tables.rows._CHARACTERS_AT_ONCE", 200)
    monkeypatch.setattr("beamdsp.files.tables.reader._MOST_LINES", 400)
    random = np.random.default_rng(seed)
    values, at = random.integers(-32768, 32768, (600, 2)), random.integers(450, 600)
    cells = [[str(k), *map(pattern.format, row)] for k, row in enumerate(values)]
    cells[at][2] = cells[at][2] if fault is None else fault
    lines = [separator.join(row) + "\n" for row in [["n", "a", "b"], *cells]]
    lines.insert(random.integers(2, 450), interruption)
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_text("".join(lines))
    if fault is None:
        assert read(path, TWO) == values.T.tolist()
    else:
        with pytest.raises(beamdsp.InputError, match=f"line {at + 2 + bool(interruption)}[:,]"):
            read(path, TWO)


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
