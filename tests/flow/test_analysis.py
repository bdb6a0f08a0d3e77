import json
from pathlib import Path

import numpy as np
import pytest

import beamdsp

TIME = np.arange(8192)


@pytest.mark.parametrize("window", ["hann", "hamming", "rectangular"])
@pytest.mark.parametrize("frequency", [0.01234567, 0.3712345, 1001 / 8192])
def test_an_ideal_ten_bit_sine_has_ten_effective_bits(window, frequency):
    codes = np.round(511.4 * np.sin(2 * np.pi * frequency * TIME + 1))
    analysis = beamdsp.analyze(codes, window=window)
    assert analysis.enob == pytest.approx(10, abs=0.05)
    assert analysis.lines[0].frequency == pytest.approx(frequency, abs=1e-7)
    assert analysis.lines[0].amplitude == pytest.approx(511.4, abs=0.1)


@pytest.mark.parametrize("window", ["hann", "hamming", "rectangular"])
def test_lines_come_by_strength_and_side_lobes_are_none(window):
    tones = {0.2103: 1, 0.4206: 1e-3, 0.05: 1e-4}
    x = 5 + sum(size * np.cos(2 * np.pi * f * TIME) for f, size in tones.items())
    analysis = beamdsp.analyze(x, "1 kHz", window=window, pad=4, lines=3)
    assert [line.frequency for line in analysis.lines] == pytest.approx(
        [210.3, 420.6, 50], abs=0.01
    )
    assert analysis.sfdr_db == pytest.approx(60, abs=0.3)
    assert len(analysis.amplitudes) == 4 * len(x) // 2 + 1
    assert analysis.amplitudes.max() == pytest.approx(1, abs=0.03)


@pytest.mark.quick
def test_a_capture_before_and_after_a_chain(cli):
    x = 0.2 * np.sin(2 * np.pi * 0.31 * TIME) + 0.4 * np.sin(2 * np.pi * 20 / 11.3 * TIME)
    np.savetxt(
        "in.csv", np.column_stack([TIME / 11300, x]), delimiter=",", header="time,$x{", comments=""
    )
    (before,) = json.loads(cli("analyze", "in.csv", "--json", "-o", "a.png").out)["channels"]
    (after,) = json.loads(cli("analyze", "in.csv", "--json", "--design", "tune_notch").out)[
        "channels"
    ]
    assert before["lines"][0]["frequency"] == pytest.approx(2600, abs=0.01)
    assert after["lines"][0]["cycles_per_sample"] == pytest.approx(0.31, abs=1e-5)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_hexadecimal_words_get_their_sign(cli):
    codes = np.round(2000 * np.sin(0.1234 * TIME)).astype(int)
    Path("in.mem").write_text("".join(f"{code & 0xFFF:03x}\n" for code in codes))
    assert "ENOB 11.9" in cli("analyze", "in.mem").out


def test_complex_samples_are_analysed_as_i_and_q(cli):
    z = 3 * np.cos(0.5 * TIME[:256]) + 2j * np.sin(0.5 * TIME[:256])
    np.save("z.npy", z)
    np.savetxt("z.txt", z)
    np.savetxt("z.csv", np.column_stack([z.imag, z.real]), delimiter=",", header="q,i")
    for name in ("z.npy", "z.txt", "z.csv"):
        channels = json.loads(cli("analyze", name, "--json", "--lines", 1).out)["channels"]
        found = {channel["name"]: channel["lines"][0]["amplitude"] for channel in channels}
        assert found == pytest.approx({"i": 3, "q": 2}), name
    with pytest.raises(beamdsp.InputError, match="complex"):
        beamdsp.analyze(z)


def test_a_constant_has_no_lines_and_a_short_record_is_refused(cli):
    Path("flat.csv").write_text("7\n" * 50)
    Path("short.csv").write_text("1\n2\n")
    assert "no lines" in cli("analyze", "flat.csv", "-o", "flat.svg").out
    assert cli("analyze", "short.csv").status == 2
