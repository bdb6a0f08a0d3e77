"""Filters by specification: against SciPy and the oracle, and what is said of them."""

import re
from fractions import Fraction

import numpy as np
import oracle
import pytest
from helpers import make
from scipy import signal

import beamdsp
from beamdsp.models.filters.balls import resolved
from beamdsp.models.filters.specifications import IirSpecification
from beamdsp.models.filters.windows import window

LEVELS = {"ripple": 0.5, "attenuation": 50}
FAMILIES = {
    "butterworth": ("butter", ()),
    "bessel": ("bessel", ()),
    "chebyshev1": ("cheby1", ("ripple",)),
    "chebyshev2": ("cheby2", ("attenuation",)),
    "elliptic": ("ellip", ("ripple", "attenuation")),
}


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("response", ["lowpass", "highpass", "bandpass", "bandstop"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_scipys_and_within_its_stated_remainder(family, response, order):
    name, levels = FAMILIES[family]
    cutoff = (60, 410) if response.startswith("band") else 130
    keys = {"family": family, "response": response, "order": order, "cutoff": cutoff}
    keys |= {key: LEVELS[key] for key in levels}
    factored = IirSpecification(**keys).factored(Fraction(1000), 128)
    sections = factored.nearest_pairs()
    rows = signal.iirfilter(order, cutoff, 0.5, 50, response, ftype=name, output="sos", fs=1000)
    ours, theirs = (signal.sosfreqz(sos)[1] for sos in ([s.row for s in sections], rows))
    # SciPy's own round-off reaches 5e-11 here. The oracle below is the exact check.
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)
    assert len(sections) == len(rows)

    true = oracle.response(*oracle.designed_iir(keys, Fraction(1000)), Fraction(1, 7))
    sides = ([[*map(oracle.real, side)] for side in (s.b, s.poles.polynomial)] for s in sections)
    exact = oracle.mp.fprod(oracle.response(b, a, Fraction(1, 7)) for b, a in sides)
    assert abs(exact - true) <= oracle.real(factored.remainder(sections)) < 2**-96


NAMES = "boxcar hann hamming blackman blackmanharris nuttall flattop bartlett triang barthann"
WINDOWS = [*NAMES.split(), "bohman", "cosine", "lanczos", "parzen", "tukey", "hamm", "taylor"]
WINDOWS += [("kaiser", 8), ("gaussian", 2.5), ("tukey", 0.3), ("general_hamming", 0.6)]
WINDOWS += [("tukey", 0), ("tukey", 2), ("chebwin", 60), "hann_periodic"]


@pytest.mark.parametrize("length", [1, 10, 11])
@pytest.mark.parametrize("key", WINDOWS, ids=str)
def test_each_window_is_scipys(key, length):
    ours = np.array(resolved(lambda: window(key, length), 128), float)
    theirs = signal.get_window(key, length, fftbins=False)
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), rtol=0, atol=1e-15)


def fir(**design):
    return {"kind": "fir", "design": design}


def iir(**design):
    return {"kind": "iir", "design": design}


def test_a_designed_filter_shows_the_ripple_and_attenuation_of_its_taps():
    design = make(fir(family="equiripple", length=31, cutoff=200, transition=80))
    taps = np.array(design.chain.steps[0].block.taps.values, float)
    passed, stopped = (
        20 * np.log10(np.abs(signal.freqz(taps, worN=np.linspace(*band, 9000), fs=1000)[1]))
        for band in ((0, 160), (240, 500))
    )
    (stage,) = design.manifest["stages"]
    assert stage["ripple_db"] == pytest.approx(np.ptp(passed), abs=1e-4)
    assert stage["attenuation_db"] == pytest.approx(-stopped.max(), abs=1e-3)
    assert f"attenuation {-stopped.max():.1f} dB from 240 Hz to 500 Hz" in stage["notes"]
    assert not design.manifest["warnings"]


@pytest.mark.parametrize(
    ("stage", "ripple", "attenuation"),
    [
        (iir(family="elliptic", order=3, response="bandpass", cutoff=[80, 99], **LEVELS), 0.5, 50),
        (iir(family="elliptic", order=2, response="highpass", cutoff=0.5, **LEVELS), 0.5, 50),
        (iir(family="butterworth", order=2, cutoff=1e-5), 3.01, 10 * np.log10(17)),
        (iir(family="resonator", centre=70, q=20, response="bandstop"), 3.01, 10 * np.log10(5)),
        (iir(family="chebyshev2", order=6, cutoff=90, attenuation=40), 0.0236, 40),
    ],
)
def test_a_recursive_filter_shows_what_its_family_promises(stage, ripple, attenuation):
    (shown,) = make(stage | {"output_bits": 24}).manifest["stages"]
    assert shown["ripple_db"] == pytest.approx(ripple, abs=0.002)
    assert shown["attenuation_db"] == pytest.approx(attenuation, abs=0.002)


def test_narrow_coefficients_show_in_the_attenuation():
    stage = fir(family="windowed", length=61, cutoff=100, window="blackman")
    wide, narrow = (
        make(stage | keys).manifest["stages"][0] for keys in ({}, {"coefficient_bits": 8})
    )
    assert wide["attenuation_db"] > 73
    assert narrow["attenuation_db"] < 50


@pytest.mark.parametrize(
    ("stage", "fault"),
    [
        (fir(family="equiripple", length=15, cutoff=1, transition=0.5), "falls to -6.0 dB"),
        (fir(family="windowed", length=15, cutoff=1), "-6 dB"),
        (fir(family="windowed", length=15, response="bandstop", cutoff=[100, 102]), "only"),
        (
            fir(family="equiripple", length=20, response="highpass", cutoff=200, transition=90),
            "falls",
        ),
    ],
)
def test_a_filter_that_is_none_draws_a_warning(stage, fault):
    warning = make(stage).manifest["warnings"][0]
    assert "not the filter that was asked for" in warning
    assert fault in warning


@pytest.mark.parametrize(
    ("stage", "cause"),
    [
        (fir(family="equiripple", length=15, cutoff=20, transition=50), "lower transition"),
        (fir(family="equiripple", length=1, cutoff=200, transition=50), "change length"),
        (fir(family="windowed", length=20, response="highpass", cutoff=100), "make length odd"),
        (fir(family="windowed", length=21, cutoff=100, window="haming"), "window is 'haming'"),
        (fir(family="windowed", length=21, cutoff=100, window="kaiser"), "window is 'kaiser'"),
        (fir(family="windowed", length=2, cutoff=100, window="hann"), "length"),
        (iir(family="elliptic", order=2, cutoff=60, ripple=9, attenuation=3), "more than ripple"),
        (iir(family="butterworth", order=2, cutoff=1e-11), "decimate first"),
        (iir(family="resonator", centre=300, q=0.5), "raise q"),
        (iir(family="chebyshev1", order=2, cutoff=60, ripple=3000), "too sharp"),
    ],
)
def test_a_design_that_fails_names_the_key_to_change(stage, cause):
    with pytest.raises(beamdsp.InputError, match=cause) as error:
        make(stage)
    assert "SciPy cannot" not in str(error.value)


def test_an_exchange_that_does_not_converge_names_a_length_that_does():
    keys = {"family": "equiripple", "cutoff": 200, "transition": 200}
    with pytest.raises(beamdsp.InputError, match="does not converge") as error:
        make(fir(length=301, **keys))
    length = int(re.search(r"length = (\d+) would", str(error.value))[1])
    assert not make(fir(length=length, **keys)).manifest["warnings"]
