"""Type aliases for NumPy arrays, cache blocking of long arrays, and interpolation of many rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Indices = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]

_BLOCK_ENTRIES = 65536  # 512 kB of doubles


def blocks(size: int) -> list[slice]:
    """Split an array of this size into slices that fit the processor's cache.

    Several operations on one slice after another then read the main memory only once.
    """
    return [slice(start, start + _BLOCK_ENTRIES) for start in range(0, size, _BLOCK_ENTRIES)]


def interpolate_rows(x: Floats, known_x: Floats, rows: Floats) -> Floats:
    """Return `numpy.interp` of each row of an array with the shape (..., known x)."""
    if rows.ndim == 1:
        return np.interp(x, known_x, rows)
    places = np.interp(x, known_x, np.arange(len(known_x)))
    before = places.astype(np.intp)
    after = np.minimum(before + 1, len(known_x) - 1)
    at_before = rows[..., before]
    return at_before + (places - before) * (rows[..., after] - at_before)
