"""Files that hold several records, such as trigger windows or monitors."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pysdds
import pytest
from helpers import examples
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from test_binary_files import refused, write_sigmf
from test_sample_files import CODES, ONE, TWO, read, rows

import beamdsp


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_tfs(path, table):
    types = " ".join("%le" if kind.kind in "if" else "%s" for kind in table.dtypes)
    body = table.to_csv(sep=" ", header=False, index=False)
    Path(path).write_text(f"* {' '.join(table)}\n$ {types}\n{body}")


def arrays_of(table):
    return {name: np.array(table[name].tolist()) for name in table}


def write_hdf5(path, table):
    with h5py.File(path, "w") as file:
        for name in table:
            file[f"run/{name}"] = table[name].tolist()


WRITERS = {
    "a.csv": lambda path, table: table.to_csv(path, index=False),
    "commas.csv": lambda path, table: table.to_csv(path, index=False, sep=";", decimal=","),
    "a.tfs": write_tfs,
    "a.npz": lambda path, table: np.savez(path, **arrays_of(table)),
    "a.mat": lambda path, table: savemat(path, arrays_of(table)),
    "a.h5": write_hdf5,
    "a.sdds": lambda path, table: pysdds.write(
        pysdds.SDDSFile.from_df([table], mode="binary"), path, overwrite=True
    ),
}


@pytest.mark.parametrize("path", WRITERS)
@settings(max_examples=examples(12))
@given(
    seed=st.integers(0, 999),
    count=st.integers(2, 5),
    length=st.integers(4, 30),
    axis=st.sampled_from(["turn", "time"]),
    tag=st.sampled_from([None, "name", "bunch"]),
    alternate=st.booleans(),
)
def test_records_are_never_joined_in_silence(path, seed, count, length, axis, tag, alternate):
    codes = np.random.default_rng(seed).integers(-32768, 32768, (count, length))
    owner, index = np.indices(codes.shape)
    names = {None: range(1, 6), "name": ["M.E", "M.D", "M.C", "M.B", "M.A"], "bunch": range(7, 12)}
    known = np.array(names[tag])
    columns = {axis: index / 1000 if axis == "time" else index, "x": codes}
    columns |= {tag: known[owner]} if tag else {}
    order = "F" if alternate else "C"
    WRITERS[path](path, pd.DataFrame({name: x.ravel(order) for name, x in columns.items()}))

    if tag and alternate:
        refused(f"'{axis}' repeats for each '{tag}'.* {count} records", path, columns=["x"])
    else:
        (warning,) = beamdsp.read_samples(path, ONE, columns=["x"]).warnings[:1]
        assert f"{count} records, which are joined; pick one with --record" in warning
    both = beamdsp.read_samples(path, TWO, columns=["x"], records=[known[count - 1], known[0]])
    assert (both.codes.T.tolist(), both.warnings) == (codes[[-1, 0]].tolist(), [])
    assert read(path, columns=["x"], records="all") == [codes.ravel(order).tolist()]


def test_analyze_gives_each_monitor_its_own_tune(cli):
    turn = np.repeat(np.arange(1, 65), 2)
    x = np.cos(2 * np.pi * 0.31 * turn + np.tile([0, 0.3], 64))
    write_tfs("a.tfs", pd.DataFrame({"name": ["A", "B"] * 64, "x": x, "turn": turn, "id": 1}))
    channels = json.loads(cli("analyze", "a.tfs", "--column", "x", "--json").out)["channels"]
    assert [(own["name"], own["samples"]) for own in channels] == [("A/x", 64), ("B/x", 64)]
    assert [own["lines"][0]["frequency"] for own in channels] == pytest.approx([0.31] * 2, 1e-4)


def test_a_log_names_its_monitors_beside_times_of_day():
    Path("a.csv").write_text("time,bpm,x\n" + rows("12:00:0{k},A,0\n# ok\n12:00:0{k},B,{v}"))
    refused("'time' repeats for each 'bpm'", "a.csv")
    assert read("a.csv", records="b") == [CODES]


def test_a_trigger_window_is_picked_by_its_number(cli):
    head = "Sample in Buffer,Sample in Window,TRIGGER,adc[15:0]\nRadix - UNSIGNED,HEX,HEX,SIGNED\n"
    lines = (f"{k},{k % 16:x},{int(k % 16 == 0)},{k * k}\n" for k in range(48))
    Path("a.csv").write_text(head + "".join(lines))
    assert "'Sample in Window' starts again at line 19, so it seems" in cli("analyze", "a.csv").err
    assert read("a.csv", records=2) == [[k * k for k in range(16, 32)]]
    done = cli("run", "fir32", "-i", "a.csv", "--record", 3, "-o", "out.csv")
    assert ("Wrote 16 samples" in done.out, "record" in done.err) == (True, False)
    refused("'4' is not one of its records: 1 to 3", "a.csv", records=4)
    refused("given 2 times, and the input has 1 channel", "a.csv", records=[1, 2])


def test_the_segments_of_mad_x_name_the_monitor():
    head = '@ NAME %s "TRACK"\n* NUMBER TURN X\n$ %d %d %le\n'
    Path("one.tfs").write_text(head + rows("#segment {k} 8 1 0 MON.A\n 1 {k} {v}"))
    samples = beamdsp.read_samples("one.tfs", ONE, columns=["x"])
    assert (samples.codes.ravel().tolist(), samples.warnings) == (CODES, [])
    turn = "#segment 1 8 2 0 A\n 1 {k} 0\n 2 {k} 1\n#segment 2 8 2 1 B\n 1 {k} 2\n 2 {k} {v}"
    Path("four.tfs").write_text(head + rows(turn))
    refused("'A/1', 'A/2', 'B/1', 'B/2'", "four.tfs", columns=["x"])
    assert read("four.tfs", columns=["x"], records="B/2") == [CODES]


@pytest.mark.parametrize(
    "text",
    [
        ",x\n" + rows("{k},{v}") * 2,
        rows("{k},{v}") * 2,
        "Time,x\n" + rows("12:00:0{k},{v}") * 2,
        "timestamp,x\n" + rows("172760000000000000{k},{v}") * 2,
        "cycle,turn,x\n" + rows("1,{k},{v}") + rows("2,{k},{v}"),
        "Data:\ntime unit: ns, adc[15..0]\n" + rows("{k}, {bits:04X}h") * 2,
    ],
)
def test_other_axes_that_start_again(text):
    Path("a.csv").write_text(text)
    assert any("2 records" in each for each in beamdsp.read_samples("a.csv", ONE).warnings)
    assert read("a.csv", records=2) == [CODES]


def test_the_first_column_of_an_array_and_the_segments_of_sigmf():
    np.save("a.npy", np.transpose([[*range(8)] * 2, CODES + CODES[::-1]]))
    assert "2 records" in beamdsp.read_samples("a.npy", ONE, columns=[":1"]).warnings[0]
    assert read("a.npy", columns=[":1"], records=2) == [CODES[::-1]]
    segments = [{"core:sample_start": start} for start in (0, 3)]
    write_sigmf("ri16_le", np.array(CODES, "<i2").tobytes(), segments)
    assert "2 segments are joined" in beamdsp.read_samples("a.sigmf-meta", ONE).summary
    assert read("a.sigmf-meta", records=2) == [CODES[3:]]


def test_a_new_start_is_seen_beyond_the_first_rows_and_errors_keep_their_line():
    lines = [f"{k % 5000},{40000 * (k == 5002)}\n" for k in range(6000)]
    Path("a.csv").write_text("turn,x\n" + "".join(lines))
    assert "again at line 5002" in beamdsp.read_samples("a.csv", ONE, clip=True).warnings[0]
    refused("line 5004, column 'x': 40000", "a.csv", records=2)


@pytest.mark.parametrize(
    "times",
    [
        [0, 0.001, 0.001, 0.003, 0.004, 0.005, 0.006, 0.007],
        [1727600000000000000 + k for k in range(8)],
        ["12:00:00", "12:00:01", "12:00:01", "12:00:01", *["12:00:02"] * 3, "12:00:03"],
        [0, 0.001, 0.002, "?", 0.004, 0.005, 0.006, 0.007],
        [0] * 8,
    ],
)
def test_a_coarse_or_damaged_time_leaves_one_signal(times):
    lines = (f"{time},{code},{'ab'[code % 2]}\n" for time, code in zip(times, CODES, strict=True))
    Path("a.csv").write_text("time,x,state\n" + "".join(lines))
    samples = beamdsp.read_samples("a.csv", ONE)
    assert samples.codes.ravel().tolist() == CODES
    assert not any("record" in warning for warning in samples.warnings)


def test_a_sawtooth_is_a_signal_and_a_falling_time_draws_a_warning():
    Path("a.csv").write_text("time,sample\n" + "".join(f"{k}e-3,{k % 5}\n" for k in range(20)))
    assert read("a.csv") == [[0, 1, 2, 3, 4] * 4]
    np.savez("a.npz", time=np.arange(20) / 1000, sample=np.arange(20) % 5)
    assert read("a.npz") == [[0, 1, 2, 3, 4] * 4]
    np.savez("a.npz", turn=np.arange(20), x=[])
    refused("'x' is empty, which leaves only 'turn'", "a.npz")
    refused("it holds one record", "a.csv", records=2)
    Path("a.csv").write_text("turn,x\n" + rows("-{k},{v}"))
    assert "'turn' goes back at line 3" in beamdsp.read_samples("a.csv", ONE).warnings[0]
