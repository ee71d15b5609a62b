"""The peaks of a signal of shape (n,), as SciPy's `find_peaks` gives them, which is slow to import.

A peak is a sample, or the middle of a run of equal ones, with lower samples on both sides. Its
prominence is how far the signal falls on both sides before it ends or rises higher.
"""

import math

import numpy as np

from femretina.base.arrays import Floats, Indices


def find_peaks(values: Floats, min_prominence: float = 0.0) -> Indices:
    """Return the indices of the peaks that have at least this prominence."""
    slopes = np.diff(values)
    changes = np.flatnonzero(slopes)
    rises = slopes[changes] > 0
    turns = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = (changes[turns] + 1 + changes[turns + 1]) // 2
    if min_prominence <= 0 or not len(peaks):
        return peaks
    heights = values[peaks]
    valleys = np.minimum.reduceat(values, np.append(0, peaks))  # before each, and after the last
    before, after = _bases(heights, valleys[:-1]), _bases(heights[::-1], valleys[:0:-1])[::-1]
    return peaks[heights - np.maximum(before, after) >= min_prominence]


def _bases(heights: Floats, valleys: Floats) -> list[float]:
    """Return for each peak the lowest of the valleys since the last higher peak."""
    bases = []
    unpassed = [(math.inf, math.inf)]  # the height and base of each peak that none has yet reached
    for height, base in zip(heights.tolist(), valleys.tolist(), strict=True):
        while len(unpassed) > 1 and unpassed[-1][0] <= height:
            base = min(base, unpassed.pop()[1])
        unpassed.append((height, base))
        bases.append(base)
    return bases
