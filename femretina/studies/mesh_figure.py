"""The picture that `femretina mesh` draws: the eye cut open, and its elements in section."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes

from femretina.meshes.anatomy.optics import nasal_x
from femretina.meshes.eye_mesh import EyeMesh, unit
from femretina.meshes.locating.rays import RayCastSurfaces
from femretina.pictures.flat.tissue_sections import draw_section, draw_wall
from femretina.pictures.plots import PAGE_WIDTH_IN, new_figure, save_figure
from femretina.pictures.solid.scenes import Scene, cut_open
from femretina.pictures.solid.solids import draw_scene, images
from femretina.scenario import Eye

_X, _Y, _Z = np.eye(3)
_DPI = 150
_FINEST = 0.004  # of the eye's radius: the thinnest element that a whole section outlines
_MAX_REACH = 1.9  # of the eye's radius, so that a whole head does not dwarf it


def draw_mesh(mesh: EyeMesh, eye: Eye, path: Path) -> None:
    """Draw a mesh's tissues, and save the picture."""
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: mesh.tetrahedra}, mesh.points_mm)
    grid.cell_data["tissue"] = mesh.tissue_numbers
    whole = "dish" if eye.dish else "eye"
    figure = new_figure(PAGE_WIDTH_IN, 5.5 if eye.dish else 9.6, for_file=True)
    figure.suptitle(f"The {whole}, as it is meshed", x=0.01, ha="left", fontweight="bold")
    if eye.dish:
        solid, section = figure.subplots(1, 2)
        camera, centre_mm = unit(_Y + 0.3 * _Z), np.array(grid.center)
        scene = Scene("", camera, _Z, centre_mm, 0.45 * grid.length, labels={}, outlines=[])
        draw_section(section, grid, mesh.own_tissues, (_X, _Z), finest_mm=_FINEST * mesh.radius_mm)
        section.set(xlabel="x (mm)", ylabel="z (mm)", title="Section through the axis")
    else:
        panels = figure.subplot_mosaic("SSSSWW;HHHVVV", height_ratios=[1.1, 1])
        solid, scene = panels["S"], _draw_eye(panels, grid, mesh, eye)
    cut_open(scene, grid, mesh.own_tissues, _Y, 1e-4 * _Y)
    (image,) = images(scene, 5 * _DPI)
    figure.legend(
        handles=draw_scene(solid, scene, image), loc="outside lower center", ncols=6, frameon=False
    )
    solid.set_title("Cut open" if eye.dish else "The lower half, from above")
    save_figure(figure, path, _DPI)


def _draw_eye(panels: dict[str, Axes], grid: Any, mesh: EyeMesh, eye: Eye) -> Scene:
    """Draw an eye's sections, and return the camera and labels for the whole of it."""
    limit_mm = _MAX_REACH * mesh.radius_mm
    low_mm = mesh.points_mm.min(axis=0).clip(min=-limit_mm)
    high_mm = mesh.points_mm.max(axis=0).clip(max=limit_mm)
    nasal = "+x" if nasal_x(eye.side) > 0 else "−x"
    for axes, across, title, label in [
        (panels["H"], 0, "Horizontal section", f"x (mm); {nasal} is nasal in this {eye.side} eye"),
        (panels["V"], 1, "Vertical section", "y (mm); +y is superior"),
    ]:
        draw_section(
            axes,
            grid,
            mesh.own_tissues,
            (_Z, np.eye(3)[across]),
            finest_mm=_FINEST * mesh.radius_mm,
        )
        bounds_mm = np.array([low_mm, high_mm]) + 0.04 * mesh.radius_mm * np.array([[-1], [1]])
        axes.set(xlim=bounds_mm[:, 2], ylim=bounds_mm[:, across])
        axes.set(title=title, xlabel="z (mm); the fovea is on +z", ylabel=label)
    draw_wall(panels["W"], grid, mesh.own_tissues, with_elements=True)

    surfaces = RayCastSurfaces(mesh)
    places = {
        "fovea": surfaces.in_retina(_Z[None], 1)[0],
        "cornea": surfaces.on_eye(-_Z[None])[0],
        "nasal side": surfaces.on_eye(nasal_x(eye.side) * _X[None])[0],
    }
    labels = {name: point_mm for name, point_mm in places.items() if np.isfinite(point_mm).all()}
    reach_mm = 0.56 * float((high_mm - low_mm).max())
    camera = unit(_Y - 0.5 * _X - 0.25 * _Z)
    return Scene("", camera, _X, (low_mm + high_mm) / 2, reach_mm, labels, outlines=[])
