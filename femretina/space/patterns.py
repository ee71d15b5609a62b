"""Rings and discs of points, flat or laid on a curved surface."""

from collections.abc import Callable

import numpy as np

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import tangents, unit

type Projection = Callable[[Floats], Floats]

_RING_POINTS, DISC_POINTS = 24, 60


def ring_offsets(radius_mm: float) -> Floats:
    angles = 2 * np.pi * np.arange(_RING_POINTS) / _RING_POINTS
    return radius_mm * np.column_stack([np.cos(angles), np.sin(angles)])


def disc_offsets(radius_mm: float | None, count: int = DISC_POINTS) -> Floats:
    """Points that each stand for an equal share of a disc, as a sunflower's seeds do."""
    if not radius_mm:
        return np.zeros((1, 2))
    seeds = np.arange(count)
    angles, radii_mm = seeds * np.pi * (3 - np.sqrt(5)), radius_mm * np.sqrt((seeds + 0.5) / count)
    return radii_mm[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def along_arcs(axis: Floats, offsets_rad: Floats) -> Floats:
    """The directions that lie at these angles from an axis, along its two tangents."""
    angles = np.hypot(*offsets_rad.T)[:, None]
    return np.cos(angles) * axis + np.sin(angles) * unit(offsets_rad @ tangents(axis))


def spread(axis: Floats, offsets_mm: Floats, project: Projection) -> Floats:
    """Points on a curved surface that are these distances from an axis through the centre."""
    across, distances_mm = unit(offsets_mm @ tangents(axis)), np.hypot(*offsets_mm.T)
    points = project(axis[None])
    for _ in range(4):
        sines = distances_mm / np.linalg.norm(points, axis=1)
        if not np.all(sines < 1):
            return np.full((len(offsets_mm), 3), np.nan)
        points = project(np.sqrt(1 - sines**2)[:, None] * axis + sines[:, None] * across)
    return points
