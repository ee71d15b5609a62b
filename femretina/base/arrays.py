"""Type aliases for NumPy arrays, and interpolation of many rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Indices = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]


def interpolate_rows(x: Floats, known_x: Floats, rows: Floats) -> Floats:
    """Return `numpy.interp` of each row of an array with the shape (..., known x)."""
    if rows.ndim == 1:
        return np.interp(x, known_x, rows)
    places = np.interp(x, known_x, np.arange(len(known_x)))
    before = places.astype(np.intp)
    after = np.minimum(before + 1, len(known_x) - 1)
    at_before = rows[..., before]
    return at_before + (places - before) * (rows[..., after] - at_before)
