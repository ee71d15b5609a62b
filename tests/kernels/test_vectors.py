"""The passes over long vectors, against NumPy."""

import numpy as np
import pytest

from femretina.kernels.vectors import combine, largest_relative_size
from femretina.stepping.history import History


@pytest.mark.parametrize("size", [7, 1001])
def test_a_history_of_any_length_gives_its_weighted_sums(size):
    random = np.random.default_rng(size)
    solutions = random.normal(size=(6, size))
    history = History(solutions[0], capacity=4, weighted_sums=combine)
    for time, y in enumerate(solutions[1:], start=1):
        history.push(time, y)
    weights, sums = [random.normal(size=count) for count in (2, 4)], np.empty((2, size))
    history.combine(*zip(weights, sums, strict=True))
    for own, found in zip(weights, sums, strict=True):
        np.testing.assert_allclose(found, own @ solutions[::-1][: len(own)], atol=1e-13)


@pytest.mark.parametrize("place", [0, 17, 100])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_the_largest_relative_size_misses_no_entry_and_no_nan(place, bad):
    error, y, sizes = np.random.default_rng(place).normal(size=(3, 101))
    scales = np.where(np.arange(101) % 3, 1.0, np.inf)
    expected = np.abs(error) / (np.abs(y) + scales)
    assert largest_relative_size(error, y, scales, sizes) == pytest.approx(expected.max())
    assert sizes == pytest.approx(expected)
    error[place] = bad
    assert largest_relative_size(error, y, scales, sizes) == np.inf
