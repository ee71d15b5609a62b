"""Our filters and peaks, against those of SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from femretina import InputError
from femretina.erg import Trace, band_pass
from femretina.signals.butterworth import Butterworth
from femretina.signals.peaks import find_peaks


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 11])
@pytest.mark.parametrize("corner", [1e-5, 0.04, 0.45])
def test_a_filter_gives_scipys_output(kind, order, corner):
    walks = np.random.default_rng(0).normal(size=(2, 100_001)).cumsum(axis=1)
    expected = signal.sosfilt(signal.butter(order, corner, kind, fs=1, output="sos"), walks)
    error = Butterworth(kind, order, corner)(walks) - expected
    assert np.abs(error).max() < 1e-7 * np.abs(walks).max()


@pytest.mark.parametrize("count", [1, 63, 64, 65, 129])
def test_a_filter_is_causal_whatever_the_length(count):
    noise, low_pass = np.random.default_rng(0).normal(size=300), Butterworth("lowpass", 4, 0.1)
    assert low_pass(noise[:count]) == pytest.approx(low_pass(noise)[:count], abs=1e-14)


@pytest.mark.parametrize("order", [-1, 1.5])
def test_a_wrong_order_is_refused(order):
    with pytest.raises(InputError, match="whole number"):
        band_pass(Trace(np.arange(9.0), np.zeros(9)), (0.1, 0.2), order)


@given(st.lists(st.integers(0, 6), max_size=60), st.integers(0, 6))
def test_the_peaks_are_scipys_even_with_ties_and_plateaus(levels, prominence):
    values = np.array(levels, dtype=float)
    expected = signal.find_peaks(values, prominence=prominence)[0]
    assert find_peaks(values, prominence).tolist() == expected.tolist()
