import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import examples
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.io import savemat
from test_sample_files import SAVED, damaged

import beamdsp
from beamdsp.files.coefficients.reader import inline_file

TAPS = [-0.0625, 0.3125, 0.5, 0.3125]
B, A = signal.butter(3, 0.2)
SOS = signal.butter(5, 0.2, output="sos")
WHOLE = [-16, 80, 128, 80]
FCF = "% Coefficient Format: {}\n% Filter Length : 4\n{}\nNumerator:\n{}"


def words(pattern, bits):
    return "".join(pattern.format(tap % (1 << bits), k) + "\n" for k, tap in enumerate(WHOLE))


TEXTS = {
    "coe.txt": "radix=10;\ncoefdata=-16,\n80,\n128,\n80;\n",
    "a.memb": words("{:010b}", 10),
    "a.mem": "// taps\n@0\n" + words("{:03X}", 12),
    "binary.mem": words("{:012b}", 12),
    "decimal.mem": "-16\n80\n128\n80\n",
    "binary.txt": "coefficient set 1\n" + words("{:09b}", 9),
    "hex.dat": words("{:04x}", 16),
    "xilinx.mif": words("{:018b}", 18),
    "intel.mif": "-- taps\nDEPTH = 4; WIDTH = 10;\nADDRESS_RADIX = BIN; % a\nnote %\n"
    "CONTENT\nBEGIN\n[0..11] : 050;\n10 : 80; -- peak\n0 : 3F0 50;\nEND;\n",
    "a.h": "#define N 4\n/* {9} */ static const int16_t fir[N] = {\n0xFFF0, // first\n"
    "80, (int16_t)0200, +80L,\n};\nfloat state[N] = {0};\n",
    "matlab.h": "const int BL = 4;\nconst real64_T B[4] = {-16.0, 8e1f, 128., 80};\n",
    "a.fcf": FCF.format("Hexadecimal", "% Numerator : s12,8 -> [-8 8)", words("{:03x}", 12)),
    "b.fcf": FCF.format("Binary", "", words("{:016b}", 16)),
    "c.fcf": FCF.format(
        "Hexadecimal", "", "".join(struct.pack(">d", x).hex() + "\n" for x in WHOLE)
    ),
    "list.py": "lowpass = np.array([-16,\n 80, 128,\n 80])\n",
    "numbered.txt": "".join(f"h[{k}] = {tap}\n" for k, tap in enumerate(WHOLE)),
    "pyfda.json": '{"N": 3, "ba": [[-16, 80, 128, 80], [1, 0, 0, 0]], "sos": []}\n',
    "a.coe": "; taps\nradix = 10;\ncoefdata = -16,\n80, 128,\n80;\n",
    "b.coe": "Radix=16;\nCoefficient_Width=10;\nCoefData=3f0,050,080,050;\n",
    "c.coe": "radix=2; coefdata=111110000,001010000,010000000,001010000;\n",
    "row.csv": "-16,80,128,80\n",
    "column.txt": "% FIR\nNumerator:\n-16\n80\n128\n80\n",
    "noted.csv": 'tap,note\n-16,"edge, left"\n80,\n128,peak\n80\n',
    "noted.tsv": "where\tk\tvalue\nleft edge\t1\t-16\nside\t2\t80\npeak\t3\t128\nside\t4\t80\n",
    "noted.txt": "tap note\n-16 edge\n80 side\n128 peak\n80 side\n",
    "no header.csv": "-16,0;edge\n80,0;side\n128,0;peak\n80,0;side\n",
    "commas.csv": "0,-16\n1,80\n2,128\n3,80\n",
    "index last.csv": "note,tap,index\nedge; left,-16,0.0\nside,80,1.0\npeak,128,2.0\n,80,3.0\n",
    "spacer.csv": "k,,h\n0,,-16\n1,,80\n2,,128\n3,,80\n",
    "centred.csv": "n,h\n-2,-16\n-1,80\n0,128\n1,80\n",
    "names.csv": "name,value\nh1,80\nh0,-16\nh2,128\nh3,80\n",
    "index.json": '{"index": [0, 1, 2, 3], "value": [-16, 80, 128, 80]}\n',
    "counted.csv": "k;h\n0;-16\n1;80\n2;128\n3;80\n",
}


def stage_from(folder, name, kind="fir", more="", save=str.encode):
    text = """name = "dut"\nsample_rate = 1\n[input]\nformat = "Q1.15"\n"""
    (folder / "dut.toml").write_bytes(
        save(f'{text}[[stage]]\nkind = "{kind}"\nfile = "{name}"\n{more}')
    )
    return beamdsp.load(folder / "dut.toml").chain.stages[0]


def keys_from(path, kind="fir", **keys):
    """The keys that take the place of `file`, without sizing a design."""
    stage = {"kind": kind, "file": path.name} | keys
    inline_file(stage, path.parent)
    return {key: np.array(value).tolist() for key, value in stage.items() if key != "kind"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saved", ["plain", "windows", "utf-16", "empty rows", "no last newline"])
@pytest.mark.parametrize("name", TEXTS)
def test_whole_taps_from_text(name, saved, tmp_path):
    (tmp_path / name).write_bytes(SAVED[saved](TEXTS[name]))
    assert keys_from(tmp_path / name, coefficient_fraction_bits=8) == {"taps": TAPS}


@pytest.mark.parametrize("saved", ["plain", "windows", "utf-16"])
def test_a_design_file_takes_its_taps_from_beside_it(saved, tmp_path):
    (tmp_path / "a.coe").write_text(TEXTS["a.coe"])
    sized = stage_from(tmp_path, "a.coe", more="coefficient_fraction_bits = 8", save=SAVED[saved])
    assert list(sized.stage.taps) == TAPS


@settings(max_examples=examples(100))
@given(data=st.data(), bits=st.integers(2, 48), radix=st.sampled_from("bxd"))
def test_words_of_any_width_keep_their_sign(data, bits, radix, tmp_path_factory):
    taps = data.draw(st.lists(st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), min_size=1))
    texts = [f"{tap % 2**bits:{radix}}" for tap in taps]
    base, name = {"b": (2, "BIN"), "x": (16, "HEX"), "d": (10, "UNS")}[radix]
    files = {
        "w.coe": f"radix={base};\ncoefdata={','.join(texts)};",
        "w.mif": f"WIDTH={bits};DEPTH={len(taps)};DATA_RADIX={name};"
        f"CONTENT BEGIN 0:{' '.join(texts)};END;",
    }
    for file, text in files.items():
        path = tmp_path_factory.getbasetemp() / file
        path.write_text(text)
        assert keys_from(path, coefficient_word_bits=bits) == {"taps": taps}


@pytest.mark.parametrize(
    ("name", "text", "doubt"),
    [
        ("a.coe", "radix=10;\ncoefdata=1,2,\n3", "line 3: it may be cut off"),
        ("a.mem", "3fff0\n00050\n00080\n00050\n3fff0\n", "coefficient_word_bits = 18"),
        ("a.h", "uint16_t h[] = {0xFFF0, 80, 0xFFF0};", "coefficient_word_bits = 16"),
        ("a.h", "int h[5] = {1, 2, 1};", "room for 5 values, and gives 3"),
        ("a.mif", "WIDTH=16;DEPTH=2;DATA_RADIX=UNS;CONTENT BEGIN 0:65024 7;END;", "bits = 16"),
        ("a.csv", "0.25\n\n0.25\n", "line 2: an empty cell"),
        ("a.csv", "tap\n0.1\n0.2\n,\n0.1\n", "line 4: an empty cell"),
        ("a.txt", "fff0\n00a0\n\nfff0\n", "line 3: an empty cell"),
        ("a.tsv", "0.1\t\t0.3\n", "line 1: an empty cell"),
        ("a.csv", "0,\n1,\n2,\n3,\n", "as an index does"),
        ("a.h", "q15_t h[] = {1, 2, 1};", "coefficient_fraction_bits = 15"),
        ("a.txt", "% Numerator : s8,6\n16\n32\n", "coefficient_fraction_bits = 6"),
        ("a.h", "// Numerator : s8,6\nint h[] = {1, 300};", "300 does not fit s8,6"),
        ("a.h", "// Numerator : s16,15\nint8_t h[] = {1, 64};", "have 8 bits"),
        ("a.mif", "WIDTH=8;DEPTH=4;CONTENT BEGIN 0:1;2:1;END;", "2 of its 4 words"),
    ],
)
def test_a_doubt_is_one_warning(name, text, doubt, cli):
    Path(name).write_text(text)
    with pytest.warns(UserWarning, match=doubt):
        stage_from(Path(), name)
    done = cli("check", "dut.toml")
    (line,) = (line for line in done.err.splitlines() if name in line)
    assert (done.status, line.startswith(f"warning: {name}: "), doubt in line) == (0, True, True)


@pytest.mark.parametrize(
    "text",
    [
        "a,b,note\n1,0.1,first\n-0.5,0.2,\n,0.3,last\n",
        "name,value\nb0,0.1\nb1,0.2\nb2,0.3\na1,-0.5\n",
        "a,b\n1,0.1\n-0.5,0.2\n,0.3\n",
        "# a b\n1 0.1\n-0.5 0.2\n0 0.3\n",
        "# a, b\n1,-0.5,0\n0.1,0.2,0.3\n",
        ",Den,Num\n0,1,0.1\n1,-0.5,0.2\n2,0,0.3\n",
        "k;a[k];b[k]\n0;1;0,1\n1;-0,5;0,2\n2;;0,3\n",
        "% a\n1\n-0.5\n% b\n0.1\n0.2\n0.3\n",
        "a = [1, -0.5];\nb = [0.1, 0.2, 0.3];\n",
        "b0 = 0.1\nb1 = 0.2\nb2 = 0.3\na1 = -0.5\n",
        "float lp_a[] = {1, -.5f};\nfloat lp_b[] = {.1, .2, .3};\n",
    ],
)
def test_a_and_b_go_by_their_names(text, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    keys = keys_from(tmp_path / "f.csv", "iir")
    assert (keys["b"], np.trim_zeros(keys["a"])) == ([0.1, 0.2, 0.3], [1, -0.5])


@pytest.mark.parametrize(
    "text",
    [
        "% Coefficient Format: Hexadecimal\n% Numerator : s8,5\n% Denominator : s8,6\n"
        "% Scale Values : s8,7\nSOS Matrix:\n20 40 20 40 e0 10\n\nScale Values:\n20\n",
        "const real64_T NUM[2][3] = {{0.25, 0, 0}, {1, 2, 1}};\nconst int NL[2] = {1, 3};\n"
        "const real64_T DEN[2][3] = {{1, 0, 0}, {1, -0.5, 0.25}};\n",
        "int b_len[] = {1, 3, 1};\nfloat b[3][3] = {{0.125}, {1, 2, 1}, {2}};\n"
        "int a_len[] = {1, 3, 1};\nfloat a[3][3] = {{1}, {1, -0.5, 0.25}, {1}};\n",
        "int lp_b_len[] = {1, 3};\nfloat lp_b[2][3] = {0.25, 0, 0, 1, 2, 1};\n"
        "int lp_a_len[] = {1, 3};\nfloat lp_a[2][3] = {1, 0, 0, 1, -0.5, 0.25};\n",
        '{"num": [[0.25, 0, 0], [1, 2, 1]], "den": [[1, 0, 0], [1, -0.5, 0.25]]}',
        "b:\n0.25 0 0\n1 2 1\na:\n1 0 0\n1 -0.5 0.25\n",
        "stage,b0,b1,b2,a1,a2\nlow pass,0.25,0.5,0.25,-0.5,0.25\n",
    ],
)
def test_matlabs_sections_come_with_their_gains(text, tmp_path):
    (tmp_path / "f").write_text(text)
    assert keys_from(tmp_path / "f", "iir") == {"sos": [[0.25, 0.5, 0.25, 1, -0.5, 0.25]]}


@pytest.mark.filterwarnings("error")
@settings(max_examples=examples(50))
@given(data=st.data(), bits=st.sampled_from([8, 16, 32]), fraction=st.integers(-4, 40))
def test_a_header_places_the_point_that_it_states(data, bits, fraction, tmp_path_factory):
    word = st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    whole = [-1, *data.draw(st.lists(word, max_size=2))]
    head = f"/*\n * Numerator   : s{bits},{fraction} -> [-1 1)\n * Input : s12,3\n */\n"
    real = [tap / 2**fraction for tap in whole]
    path = tmp_path_factory.getbasetemp() / "stated.h"
    for c_type, values, keys in [
        (f"int{bits}_T", whole, {}),
        (f"int{bits}_T", whole, {"coefficient_fraction_bits": fraction}),
        (f"uint{bits}_t", [tap % 2**bits for tap in whole], {"coefficient_word_bits": bits}),
        ("real64_T", real, {}),
    ]:
        path.write_text(f"{head}const {c_type} B[] = {{{', '.join(map(str, values))}}};")
        assert keys_from(path, **keys) == {"taps": real}


def test_the_stage_overrules_a_stated_point(tmp_path):
    (tmp_path / "a.h").write_text("// Numerator : s16,15\nshort B[] = {4, 8};")
    with pytest.warns(UserWarning, match="states s16,15"):
        assert keys_from(tmp_path / "a.h", coefficient_fraction_bits=0) == {"taps": [4, 8]}


@pytest.mark.parametrize(
    ("numerator", "b", "a", "doubt"),
    [
        ("s16,16", "8192, 16384, 8192", "16384, -12288, 4096", None),
        ("s16,14", "2048, 4096, 2048", "16384, -12288, 4096", None),
        ("s16,16", "2048, 4096, 2048", "16384, -12288, 4096", "b uses only a part of s16,16"),
        (
            "s16,13",
            "{1024, 0, 0}, {8192, 16384, 8192}, {8192, 0, 0}",
            "{8192, 0, 0}, {8192, -6144, 2048}, {8192, 0, 0}",
            "a begins with 8192, which is not 1 in s16,14",
        ),
        (
            "s16,13",
            "{8192, 0, 0}, {8192, 16384, 8192}",
            "{16384, 0, 0}, {16384, -12288, 4096}",
            None,
        ),
    ],
)
def test_a_recursive_header_is_held_to_its_formats(numerator, b, a, doubt, tmp_path, recwarn):
    head = f"// Numerator : {numerator}\n// Denominator : s16,14\n// Scale Values : s16,16\n"
    (tmp_path / "a.h").write_text(f"{head}short NUM[] = {{{b}}};\nshort DEN[] = {{{a}}};")
    impulse = stage_from(tmp_path, "a.h", "iir").ideal(saturate=False)([np.eye(4)[0]])[0]
    assert impulse == pytest.approx([0.125, 0.34375, 0.3515625, 0.177734375])
    assert [doubt in str(each.message) for each in recwarn] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0.1\n1,0.2\n2,0.2\n3,0.1\n", "first column is an index"),
        (",b0,b1,b2,a1,a2\n0,1,2,1,0.5,\n", "line 2: a value is missing in column 'a2'"),
        ("b:\n1 2 3\n3 2 1\na:\n1 0.5 0.3\n0.2 0.1 0.1\n", "do not begin as sections"),
        ("k,h\n0,0.1\n1,0.2\n2,0.1\n", "needs b and a"),
        ("low,1,0.2,0.1\nhigh,1,0.5,0.3\n", "not a number"),
        ("1,2,oops\n1,0.5\n", "not a number"),
    ],
)
def test_a_bad_recursive_table_names_the_cause(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(beamdsp.InputError, match=cause):
        keys_from(tmp_path / "a.csv", "iir")


def test_several_words_on_a_line_are_all_taps_unless_they_count(tmp_path):
    (tmp_path / "a.mem").write_text("00 01\n02 7f\n7f 02\n01 00\n")
    assert keys_from(tmp_path / "a.mem") == {"taps": [0, 1, 2, 127, 127, 2, 1, 0]}


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_pyfda_files_are_read_and_never_unpickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("table.npy", np.transpose([B, A]).astype(str))
    assert keys_from(Path("table.npy"), "iir") == {"b": B.tolist(), "a": A.tolist()}
    np.savez("filter.npz", ba=[TAPS, [1, 0, 0, 0]], sos=SOS, ft="FIR", N=3, fxq={"Q": Trap()})
    assert keys_from(Path("filter.npz")) == {"taps": TAPS}
    np.save("objects.npy", np.array([Trap()]))
    with pytest.raises(beamdsp.InputError, match="pickled objects"):
        keys_from(Path("objects.npy"))
    assert not Path("sprung").exists()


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
        ("a.coe", "radix=10;\ncoefdata=1,2;\n3;", "line 3: '3' comes after the semicolon"),
        ("a.coe", "radix=16;\ncoefdata=f0,100;", "differ in length.*coefficient_word_bits"),
        ("a.coe", "radix=16;coefficient_width=8;\ncoefdata=1ff;", "line 2.*does not fit 8 bits"),
        ("a.memb", "0101\n0121\n0011\n", "line 2.*not a binary number"),
        ("a.mif", "WIDTH=8;DEPTH=2;\nCONTENT BEGIN\n0:1;\n2:1;\nEND;", "line 4.*outside its DEPTH"),
        ("a.h", "int h[] = {\n1,\nQ15(0.5)};", "line 3: 'Q15.0.5.' is not a plain number"),
        ("a.h", "int h[] = {1, 2,", "line 1: it is cut off"),
        ("a.h", "int lo[] = {1, 2};\nint hi[] = {3, 4};", "several arrays, 'lo', 'hi'"),
        ("a.fcf", FCF.format("Decimal", "", "1\n2\n"), "cut off.*2 of its 4"),
        ("a.txt", "Numerator:\n1\n2\nNumerator:\n3\n", "line 4.*comes twice"),
        ("a.coe", "radix=10;\ncoefdata=1,\nx;", "line 3: 'x' is not a number"),
        ("a.coe", "coefdata=1,2;", "needs radix"),
        ("a.csv", "0.1\nnan\n0.3\n", "line 2.*finite"),
        ("a.csv", "", "empty"),
        ("a.mif", "fffffff0 0 0 0\n00000050 0 0 1\nfffffff0 0 1 0\n", "FIR Compiler.*.coe file"),
        ("a.mem", words("{1:03x} {0:03x}", 12), "counts like an address"),
        ("a.txt", words("0x{1:x}, 0x{0:04x}", 16), "counts like an address"),
        ("a.csv", "index,tap\n0,\n1,\n2,\n", "line 2: a value is missing in column 'tap'"),
        ("a.csv", ";tap\n0;\n1;\n2;\n", "line 2: a value is missing in column 'tap'"),
        ("a.txt", "index tap\n0\n1\n2\n", "line 2: a value is missing in column 'tap'"),
        ("a.json", '{"index": [0, 1, 2], "tap": []}', "only the index"),
        ("a.csv", "k\n0\n1\n2\n", "only the index"),
        ("a.json", '{"taps": [1, null, 1]}', "not a finite number"),
        ("a.csv", "k,h\n0,0.1\n1,\n", "line 3: a value is missing"),
        ("a.csv", "0,0.1\n1,\n2,0.1\n", "line 2: a value is missing"),
        ("a.csv", "h0,h1,h2\n0.1,0.2,\n", "line 2: a value is missing"),
        ("a.csv", "Low pass\n0.1,,0.3\n", "line 2: a value is missing"),
        ("a.csv", '"0.1","","0.3"\n', "line 1: a value is missing"),
        ("a.csv", 'tap\n0.1\n""\n0.3\n', "line 3: a value is missing"),
        ("a.csv", "tap,note\n,edge\n0.5,peak\n0.2,edge\n", "line 2: a value is missing"),
        ("a.csv", "0.2,edge\n,peak\n0.2,edge\n", "line 2: a value is missing"),
        ("a.h", "int h[] = {1,\n, 1};", "line 2: a value is missing"),
        ("a.csv", "k,h\n0,1\n1,3\n2,1\n0,2\n1,5\n2,2\n", "index repeats, starts again"),
        ("a.csv", "k,h\n0,1\n1,3\n3,3\n4,1\n", "leaves some out"),
        ("a.csv", "filter,h\nlow,1\nlow,1\nhigh,1\nhigh,-1\n", "several filters"),
        ("a.csv", "rate,1000\ncutoff,100\n", "no numbers"),
        ("a.txt", "b:\n00010000\na:\n01000000\n", "its words are binary"),
        ("a.csv", "0.1,,0.3\n", "line 1.*missing"),
        ("a.vhd", "constant h : taps := (1,\n2,\n3,\n", "line 1.*not a number"),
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


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=examples(600))
@given(
    data=damaged([text.encode() for text in TEXTS.values()]),
    name=st.sampled_from(["damaged.txt", "damaged.txt", "damaged.coe", "damaged.mem"]),
)
def test_damaged_files_give_taps_or_a_clear_error(data, name, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data)
    try:
        taps = keys_from(path)["taps"]
    except beamdsp.InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
    else:
        assert taps
        assert np.isfinite(taps).all()
