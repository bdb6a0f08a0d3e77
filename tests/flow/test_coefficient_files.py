import numpy as np
import pytest
from helpers import examples
from hypothesis import given, settings
from scipy import signal
from scipy.io import savemat
from test_sample_files import SAVED, damaged

import beamdsp

TAPS = [-0.0625, 0.3125, 0.5, 0.3125]
B, A = signal.butter(3, 0.2)
SOS = signal.butter(5, 0.2, output="sos")
TEXTS = {
    "a.coe": "; taps\nradix = 10;\ncoefdata = -16,\n80, 128,\n80;\n",
    "b.coe": "Radix=16;\nCoefficient_Width=10;\nCoefData=3f0,050,080,050;\n",
    "c.coe": "radix=2; coefdata=111110000,001010000,010000000,001010000;\n",
    "row.csv": "-16,80,128,80\n",
    "column.txt": "% FIR\nNumerator:\n-16\n80\n128\n80\n",
    "counted.csv": "k;h\n0;-16\n1;80\n2;128\n3;80\n",
}


def stage_from(folder, name, kind="fir", more="", save=str.encode):
    text = """name = "dut"\nsample_rate = 1\n[input]\nformat = "Q1.15"\n"""
    (folder / "dut.toml").write_bytes(
        save(f'{text}[[stage]]\nkind = "{kind}"\nfile = "{name}"\n{more}')
    )
    return beamdsp.load(folder / "dut.toml").chain.stages[0]


@pytest.mark.parametrize("saved", ["plain", "windows", "utf-16", "empty rows", "no last newline"])
@pytest.mark.parametrize("name", TEXTS)
def test_whole_taps_from_text(name, saved, tmp_path):
    (tmp_path / name).write_bytes(SAVED[saved](TEXTS[name]))
    sized = stage_from(tmp_path, name, more="coefficient_fraction_bits = 8", save=SAVED[saved])
    assert list(sized.stage.taps) == TAPS


@pytest.mark.parametrize(
    ("name", "write", "sos"),
    [
        ("a.txt", lambda path: np.savetxt(path, SOS), SOS),
        ("a.csv", lambda path: np.savetxt(path, [B, A], delimiter=","), None),
        (
            "b.csv",
            lambda path: np.savetxt(
                path, np.transpose([B, A]), delimiter=",", header="b,a", comments=""
            ),
            None,
        ),
        (
            "c.csv",
            lambda path: np.savetxt(
                path, SOS[:, [4, 5, 0, 1, 2]], header="a1 a2 b0 b1 b2", comments=""
            ),
            SOS,
        ),
        ("a.npy", lambda path: np.save(path, SOS), SOS),
        ("a.mat", lambda path: savemat(path, {"Num": B, "Den": A}), None),
        (
            "b.mat",
            lambda path: savemat(path, {"SOS": SOS * [2, 2, 2, 1, 1, 1], "G": [0.5, 0.25, 1, 1]}),
            SOS,
        ),
    ],
)
@pytest.mark.quick
def test_recursive_filters(name, write, sos, tmp_path):
    write(tmp_path / name)
    sized, x = stage_from(tmp_path, name, "iir"), np.random.default_rng(0).normal(size=99)
    wanted = signal.lfilter(B, A, x) if sos is None else signal.sosfilt(sos, x)
    assert sized.ideal(saturate=False)([x])[0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.coe", "radix=10;\ncoefdata=1,2,\n3", "line 3: it is cut off"),
        ("a.coe", "radix=10;\ncoefdata=1,\nx;", "line 3: 'x' is not a number"),
        ("a.coe", "coefdata=1,2;", "needs radix"),
        ("a.csv", "0.1\nnan\n0.3\n", "line 2.*finite"),
        ("a.csv", "", "empty"),
        ("a.csv", "0.1\n#DIV/0!\n0.3\n", "line 2.*not a number"),
        ("a.csv", "(0.1)\n0.2\n0.3\n", "line 1.*not a number"),
        ("a.csv", "n/a\n0.2\n0.3\n", "line 1.*not a number"),
        ("a.csv", "about 0.1\n0.2\n0.3\n", "line 1.*not a number"),
        ("a.csv", "b,0.1,0.1\na,1,0.5\n", 'kind = "iir"'),
    ],
)
def test_a_bad_file_names_itself_and_the_cause(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(beamdsp.InputError, match=f"{name}: .*{cause}"):
        stage_from(tmp_path, name)


@settings(max_examples=examples(300))
@given(data=damaged([text.encode() for text in TEXTS.values()]))
def test_damaged_files_give_taps_or_a_clear_error(data, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    name = "damaged.coe" if b"=" in data else "damaged.txt"
    (folder / name).write_bytes(data)
    try:
        taps = stage_from(folder, name).stage.taps
    except beamdsp.InputError as error:
        assert "stage 'fir'" in str(error)  # noqa: PT017
    else:
        assert 0 < len(taps) <= len(data)
        assert np.isfinite(taps).all()
