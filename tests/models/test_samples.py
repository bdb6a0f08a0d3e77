"""Long impulse responses are dropped past a limit on memory, and come back the same."""

import weakref
from fractions import Fraction

import numpy as np
from scipy.signal import lfilter

from beamdsp.models.proof import samples
from beamdsp.models.proof.response import UNIT, Poles, Transfer


def test_a_dropped_response_comes_back_the_same(monkeypatch):
    monkeypatch.setattr(samples, "MOST_BYTES", 8 << 20)
    leak = Fraction(1, 2**13)
    average = Transfer((leak,), (Poles(leak - 1, Fraction(0)),))
    steps = [average, lambda response: response.upsampled(2), average, average, average]
    responses, arrays, copies = [UNIT], [], []
    for step in steps:
        responses.append(step(responses[-1]))
        arrays.append(weakref.ref(responses[-1].samples))
        copies.append(responses[-1].samples.copy())

    assert sum(copy.nbytes for copy in copies) > 2 * samples.MOST_BYTES
    assert sum(array().nbytes for array in arrays if array() is not None) <= samples.MOST_BYTES
    for place in (2, 0, 4, 1, 3):
        assert np.array_equal(responses[place + 1].samples, copies[place])
    stuffed = responses[2].samples * float(responses[2].scale)
    np.testing.assert_allclose(
        responses[3].samples[: len(stuffed)] * float(responses[3].scale),
        lfilter([float(leak)], [1, float(leak - 1)], stuffed),
    )


def test_an_array_goes_with_its_owner():
    owner = samples.Samples(np.ones(1 << 17), lambda: np.ones(1 << 17))
    array = weakref.ref(owner.get())
    assert array() is not None
    del owner
    assert array() is None
