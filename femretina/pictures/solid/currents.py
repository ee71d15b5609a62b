"""Streamlines of the current through the eye's interior, in a section through its axis.

The current density J = −σ ∇φ is sampled on a square of pixels, and its part in that plane is
followed both ways from a grid of seeds, by the midpoint rule. Lines are then kept, the longest
first, if enough of each lies clear of those already kept. The sampled field has the shape
(2, pixels, pixels), and places in it are (n, 2) arrays of pixel coordinates.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyvista
from scipy.ndimage import distance_transform_edt, map_coordinates

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import gradients, signed_volumes, tissue_number, unit
from femretina.scenario import Scenario
from femretina.scenario.schema.section import extremes

_INTERIOR = ("vitreous", "aqueous", "lens", "bath")
_TO_UA_PER_CM2 = 0.1  # from S/m times µV/mm, which is nA/mm²
_SOLVER_NOISE = 1e-4  # of the mean gradient
_MIN_CLEAR_FRACTION = 0.45  # of a line that is kept
_MIN_TURN_COSINE = 0.2  # between steps: a line that turns more sharply has met a sink

# Lengths in pixels of the section.
_WIDTH = 320
_SEED_GAP = 9
_LINE_GAP = 11
_STEP = 0.7


@dataclass(frozen=True, eq=False)
class Streamline:
    """A line's (n, 3) points in the direction of flow, and the current density at each."""

    points_mm: Floats
    uA_per_cm2: Floats


def streamlines(
    grid: Any, scenario: Scenario, centre_mm: Floats, sides_mm: Floats
) -> list[Streamline]:
    """Return evenly spaced streamlines of a grid whose `values` are the potential in µV.

    They lie in the square that reaches the two vectors `sides_mm` from its centre, and each runs
    from wall to wall.
    """

    def in_space(places: Floats) -> Floats:
        return centre_mm + (2 * places / (_WIDTH - 1) - 1) @ sides_mm

    pixels = np.indices((_WIDTH, _WIDTH)).reshape(2, -1).T
    in_plane = _current_density(grid, scenario, in_space(pixels.astype(float))) @ unit(sides_mm).T
    field = in_plane.T.reshape(2, _WIDTH, _WIDTH)
    is_seed = np.all(pixels % _SEED_GAP == _SEED_GAP // 2, axis=1) & in_plane.any(axis=1)
    seeds = pixels[is_seed].astype(float)
    if not len(seeds):
        return []
    upstream = _integrate(field, seeds, -_STEP)
    downstream = _integrate(field, seeds, _STEP)
    paths = np.vstack([upstream[:0:-1], downstream])  # the seed is in both, so one drops it
    lines = [path[np.isfinite(path[:, 0])] for path in paths.transpose(1, 0, 2)]
    found = []
    for line in _evenly_spaced(lines):
        densities = np.linalg.norm(_interpolate(field, line), axis=1)
        found.append(Streamline(in_space(line[::2]), densities[::2]))
    return found


def _evenly_spaced(lines: list[Floats]) -> list[Floats]:
    """Keep the longest lines that do not crowd one another."""
    kept = []
    is_crowded = np.zeros((_WIDTH, _WIDTH), dtype=bool)
    long_enough = [line for line in lines if len(line) > 2 * _LINE_GAP]
    for line in sorted(long_enough, key=len, reverse=True):
        pixels = tuple(line.round().astype(int).clip(0, _WIDTH - 1).T)
        if np.mean(~is_crowded[pixels]) > _MIN_CLEAR_FRACTION:
            is_off_line = np.ones_like(is_crowded)
            is_off_line[pixels] = False
            is_crowded |= distance_transform_edt(is_off_line) < _LINE_GAP
            kept.append(line)
    return kept


def _interpolate(field: Floats, places: Floats) -> Floats:
    return np.transpose([map_coordinates(component, places.T, order=1) for component in field])


def _integrate(field: Floats, seeds: Floats, step: float) -> Floats:
    """Return the path from each seed as (steps, seeds, 2), which is NaN once the path has ended."""
    paths = np.full((3 * _WIDTH, len(seeds), 2), np.nan)
    paths[0] = seeds
    active = np.arange(len(seeds))
    previous = unit(_interpolate(field, seeds))
    for here, after in pairwise(paths):
        midpoints = here[active] + step / 2 * unit(_interpolate(field, here[active]))
        direction = unit(_interpolate(field, midpoints))  # zero outside the interior
        goes_on = np.sum(direction * previous, axis=1) > _MIN_TURN_COSINE
        active = active[goes_on]
        previous = direction[goes_on]
        after[active] = here[active] + step * previous
    return paths


def _current_density(grid: Any, scenario: Scenario, points_mm: Floats) -> Floats:
    """Return J in µA/cm² at (n, 3) points, or zero outside the interior and the user's tissues.

    The elements' gradients are averaged to the nodes by volume. That is done in each tissue
    separately, since the current refracts between them.
    """
    density = np.zeros_like(points_mm)
    # An evenly lit retina that is sealed in a chamber drives no current through its baths.
    least_uV_per_mm = (
        _SOLVER_NOISE * np.ptp(grid["values"]) / grid.length if scenario.eye.dish else 0
    )
    own = scenario.conductivity.own_tissues
    for name in (*_INTERIOR, *own):
        tissue = grid.extract_cells(np.asarray(grid["tissue"]) == tissue_number(name, own))
        if not tissue.n_cells:
            continue
        corners = tissue.cells_dict[pyvista.CellType.TETRA]
        corners_mm = np.asarray(tissue.points)[corners]
        by_element = gradients(corners_mm, np.ravel(tissue["values"])[corners])
        volumes = np.repeat(np.abs(signed_volumes(corners_mm)), 4)
        sums = [np.bincount(corners.ravel(), volumes * np.repeat(part, 4)) for part in by_element.T]
        tissue.clear_data()
        tissue["gradient"] = np.transpose(sums / np.bincount(corners.ravel(), volumes))
        sampled = pyvista.PolyData(points_mm).sample(tissue)
        inside = np.asarray(sampled["vtkValidPointMask"]) > 0
        conductivity = np.mean(extremes(scenario.conductivity.of(name).radial))
        uV_per_mm = np.asarray(sampled["gradient"])[inside]
        uV_per_mm[np.linalg.norm(uV_per_mm, axis=1) < least_uV_per_mm] = 0
        density[inside] = -_TO_UA_PER_CM2 * conductivity * uV_per_mm
    return density
