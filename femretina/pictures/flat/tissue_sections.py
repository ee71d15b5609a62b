"""Plane sections through a mesh, coloured by tissue. A grid is pyvista's, with a `tissue` array."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import tissue_name, tissue_number
from femretina.pictures.colours import tissue_colour
from femretina.pictures.plots import draw_scale_bar

_OFF_AXIS_MM = 1e-4  # so that no section passes exactly through a node
_ELEMENT_COLOUR = "#00000038"


def draw_section(
    axes: Axes,
    grid: Any,
    own_tissues: tuple[str, ...],
    sides: tuple[Floats, Floats],
    *,
    finest_mm: float | None = None,
) -> Floats:
    """Draw the section through the origin whose rightward and upward unit vectors are `sides`.

    With `finest_mm`, elements are outlined, but for thinner ones, whose lines would run together.
    Return the corners of the retina's elements in it, as (corners, 2).
    """
    normal = np.cross(*sides)
    section = grid.slice(normal, origin=_OFF_AXIS_MM * normal)
    flat_mm = np.asarray(section.points) @ np.transpose(sides)
    polygons = [flat_mm[corners] for corners in section.irregular_faces]
    numbers = np.asarray(section["tissue"])
    colours = [tissue_colour(tissue_name(number, own_tissues), own_tissues) for number in numbers]
    axes.add_collection(PolyCollection(polygons, facecolors=colours, edgecolors=colours, lw=0.3))
    if finest_mm is not None:
        areas_mm2 = np.asarray(section.compute_cell_sizes()["Area"])
        lengths_mm = np.array([np.ptp(polygon, axis=0).max() for polygon in polygons])
        outlined = [polygons[k] for k in np.flatnonzero(areas_mm2 > finest_mm * lengths_mm)]
        lines = PolyCollection(outlined, facecolors="none", edgecolors=_ELEMENT_COLOUR, lw=0.25)
        axes.add_collection(lines)
    axes.set_aspect("equal")
    axes.autoscale_view()
    in_retina = np.flatnonzero(numbers == tissue_number("retina"))
    return np.vstack([np.empty((0, 2)), *(polygons[k] for k in in_retina)])


def draw_wall(
    axes: Axes, grid: Any, own_tissues: tuple[str, ...], *, with_elements: bool = False
) -> None:
    """Draw a section of the coats at the fovea, which are too thin to see in the whole eye."""
    x, _, z = np.eye(3)
    corners_mm = draw_section(
        axes, grid, own_tissues, (z, x), finest_mm=0 if with_elements else None
    )
    if len(corners_mm):
        near_axis = np.abs(corners_mm[:, 1]) <= np.abs(corners_mm[:, 1]).min() + 0.1
        retina_mm = corners_mm[near_axis, 0].max()
        reach = 0.09 * retina_mm
        axes.set(xlim=(retina_mm - 0.8 * reach, retina_mm + 1.4 * reach))
        axes.set(ylim=(-2.2 * reach, 2.2 * reach), xticks=[], yticks=[])
        draw_scale_bar(axes, 0.5 if reach > 0.4 else 0.1, "mm")
    axes.set_title("The wall on the axis", size="medium")
