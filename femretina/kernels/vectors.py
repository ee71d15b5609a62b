"""Sums and norms of long vectors, each in one pass through the memory. vectors.c has the loops."""

import math
from collections.abc import Sequence
from ctypes import CDLL, c_double, c_long, c_void_p
from functools import cache
from pathlib import Path

from femretina.base.arrays import Floats
from femretina.kernels.compiler import load_library
from femretina.kernels.inputs import address


def combine(rows: Floats, weights: Floats, sums: Sequence[Floats]) -> None:
    """Write `weights @ rows` into the arrays `sums`, one for each row of the weights."""
    count, size = rows.shape
    out = (c_void_p * len(sums))(*(address(each, size) for each in sums))
    _library().combine(
        size, count, address(rows, rows.size), len(sums), address(weights, len(sums) * count), out
    )


def largest_relative_size(error: Floats, y: Floats, scales: Floats, sizes: Floats) -> float:
    """Write |error| / (|y| + scales) into `sizes`. Return the largest, or infinity for a NaN."""
    results = (c_double * 2)()
    arrays = (address(each, len(sizes)) for each in (error, y, scales, sizes))
    _library().relative_sizes(len(sizes), *arrays, results)
    # Fast-math code cannot be trusted to notice a NaN itself, but its sum keeps one.
    return results[0] if math.isfinite(results[1]) else math.inf


@cache
def _library() -> CDLL:
    source = Path(__file__).with_suffix(".c")
    library = load_library("vectors", lambda: source.read_text(encoding="utf-8"), vectorised=True)
    library.combine.argtypes = [c_long, c_long, c_void_p, c_long, c_void_p, c_void_p]
    library.relative_sizes.argtypes = [c_long, *[c_void_p] * 5]
    library.combine.restype = library.relative_sizes.restype = None
    return library
