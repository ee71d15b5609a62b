"""Three-dimensional views, as surfaces and lines that any renderer can draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyvista

from femretina.base.arrays import Floats
from femretina.meshes.anatomy.chamber import Chamber
from femretina.meshes.anatomy.optics import nasal_x
from femretina.meshes.eye_mesh import area_vectors, tissue_name, tissue_number, unit
from femretina.meshes.retina_shape import RetinaShape
from femretina.pictures.colours import ColourScale
from femretina.pictures.frames import Frames
from femretina.pictures.landmarks import AreaOutline, Landmarks, landmarks_of
from femretina.pictures.solid.currents import Streamline, streamlines

_AXIS = np.array([0.0, 0.0, 1.0])
_SUPERIOR = np.array([0.0, 1.0, 0.0])
_OFF_AXIS_MM = 1e-4  # so that no cut passes exactly through a node
_TITLES = {
    "cutaway": "{leading} inside the {whole}",
    "surface": "{leading} on the {whole}'s surface",
    "streamlines": "Current through the {whole}, over the {name}",
    "retina": "{leading} on the retina",
    "anatomy": "The {whole}'s tissues",
}


@dataclass(eq=False)
class Scene:
    """One view of the eye by an orthographic camera. Surfaces and edges are pyvista data.

    Attributes
    ----------
    toward_camera, up
        Unit vectors from the eye to the camera, and toward the top of the picture.
    centre_mm, reach_mm
        The middle of what is in view, and half its height.
    labels, outlines, currents
        The named points, the closed lines and the streamlines to draw over the surfaces.
    coloured, scale
        A surface whose `values` have a column for each time, and their colours.
    plain
        Surfaces of one colour each, by tissue.
    edges
        The lines between the tissues, in the planes where the eye is cut.
    """

    title: str
    toward_camera: Floats
    up: Floats
    centre_mm: Floats
    reach_mm: float
    labels: dict[str, Floats]
    outlines: list[AreaOutline]
    coloured: Any = None
    scale: ColourScale | None = None
    plain: dict[str, Any] = field(default_factory=dict)
    edges: Any = None
    currents: list[Streamline] = field(default_factory=list)

    def flattened(self, points_mm: Floats) -> Floats:
        """Project points to the picture: rightward and upward, in mm from its centre."""
        right = unit(np.cross(self.up, self.toward_camera))
        return (points_mm - self.centre_mm) @ np.transpose(
            [right, np.cross(self.toward_camera, right)]
        )


def build_scene(frames: Frames, view: str, times_s: Sequence[float], *, tilt: float = 0.0) -> Scene:
    """Return a three-dimensional view, with the cornea on the left, or with a dish upright.

    The eye is cut along its axis, and through whatever is stimulated. `tilt` turns the camera of
    the streamlines away from that plane's normal.
    """
    scenario = frames.run.scenario
    grid = frames.grid(times_s)
    marks = landmarks_of(scenario, grid)
    up = _up_in_cut(marks)
    normal = np.cross(_AXIS, up)
    is_dish = bool(scenario.eye.dish)
    usual_camera = _dish_camera(view, normal) if is_dish else _eye_camera(view, normal, up, tilt)
    camera = frames.request.camera
    toward = unit(np.array(usual_camera if camera is None else camera, dtype=float))
    if normal @ toward < 0:  # the half that is cut away is the one nearer to the camera
        normal = -normal
    top = _AXIS if is_dish else up
    faces_retina = view == "retina" and not is_dish
    superior_is_up = (faces_retina or abs(toward @ top) > 0.95) and abs(toward[1]) < 0.95
    centre_mm, reach_mm = _frame(grid, marks, view, frames.request.zoom)
    scene = Scene(
        title=_TITLES[view].format(
            name=frames.name, leading=frames.leading_name, whole=frames.whole
        ),
        toward_camera=toward,
        up=_SUPERIOR if superior_is_up else top,
        centre_mm=centre_mm,
        reach_mm=reach_mm,
        labels=dict(marks.places),
        outlines=marks.outlines,
    )

    origin_mm = _OFF_AXIS_MM * (normal + up)
    if view == "surface":
        scene.coloured = _boundary(grid)
    elif view == "retina":
        scene.coloured = _boundary(cells_layer(grid, marks.shape))
        scene.outlines = marks.retinal_outlines
        if is_dish:
            scene.labels = {}
        elif toward[2] <= -0.9:  # the camera looks through the cornea
            del scene.labels["cornea"]
    elif view == "anatomy":
        cut_open(scene, grid, scenario.conductivity.own_tissues, normal, origin_mm)
        return scene
    else:
        scene.coloured = _boundary(grid.clip(normal, origin=origin_mm))
        cuts = [normal]
        if view == "cutaway" and not (scenario.electrodes or is_dish):  # only a quarter is cut away
            quarter = grid.clip(-normal, origin=origin_mm).clip(up, origin=origin_mm)
            scene.coloured = scene.coloured.merge(_boundary(quarter), merge_points=False)
            cuts.append(up)
        scene.edges = _tissue_edges(grid, cuts, origin_mm, reach_mm)

    values, areas_mm2 = _in_view(scene)
    # A small spot on the retina is the point of that view, so its colours span every value.
    # So do a dish's, whose baths may hold almost no field.
    scene.scale = frames.scale(values, None if view == "retina" or is_dish else areas_mm2)
    if view == "streamlines":
        middle_mm = centre_mm - (centre_mm @ normal) * normal + origin_mm
        sides_mm = min(1.2 * reach_mm, 0.31 * grid.length) * np.array([_AXIS, up])
        scene.currents = streamlines(grid, scenario, middle_mm, sides_mm)
        scene.scale = scene.scale.paler()
        if is_dish and not scene.currents:
            scene.title = f"No current flows through the baths; the colours are the {frames.name}"
    return scene


def cut_open(
    scene: Scene, grid: Any, own_tissues: tuple[str, ...], normal: Floats, origin_mm: Floats
) -> None:
    """Put into a scene the tissues that lie behind a plane, each in its own colour."""
    half = grid.clip(normal, origin=origin_mm)
    for number in np.unique(grid["tissue"]).tolist():
        scene.plain[tissue_name(number, own_tissues)] = _boundary(tissue_grid(half, number))
    scene.edges = _tissue_edges(grid, [normal], origin_mm, scene.reach_mm)


def _tissue_edges(grid: Any, normals: list[Floats], origin_mm: Floats, reach_mm: float) -> Any:
    """Return the lines between the tissues in some planes, lifted so that no cut hides them."""
    surfaces = [_boundary(tissue_grid(grid, k)) for k in np.unique(grid["tissue"]).tolist()]
    return pyvista.merge(
        [
            surface.slice(normal, origin=origin_mm + 0.002 * reach_mm * normal)
            for normal in normals
            for surface in surfaces
        ]
    )


def _eye_camera(view: str, normal: Floats, up: Floats, tilt: float) -> Floats:
    """Return the usual direction to the camera, from the cut's normal and its upward direction."""
    return {
        "cutaway": normal + 0.45 * up - 0.25 * _AXIS,
        "surface": normal + 0.25 * up - 0.45 * _AXIS,
        "streamlines": normal + tilt * (0.35 * up - _AXIS),
        "anatomy": normal + 0.15 * up - 0.3 * _AXIS,
        "retina": -_AXIS,
    }[view]


def _dish_camera(view: str, normal: Floats) -> Floats:
    """Return the usual direction to the camera. An open dish's field is largest on its floor."""
    rise = {"cutaway": 0.2, "surface": -0.8, "streamlines": 0.0, "anatomy": 0.2}
    return _AXIS if view == "retina" else normal + rise[view] * _AXIS


def _up_in_cut(marks: Landmarks) -> Floats:
    """Return the direction that spans the cut with the axis: nasal, or through the focus."""
    nasal = np.array([nasal_x(marks.scenario.eye.side), 0, 0])
    if marks.focus is None:
        return nasal
    centre_mm, _ = marks.focus
    if np.hypot(centre_mm[0], centre_mm[1]) <= 0.1:
        return nasal
    aside = unit(centre_mm * (1, 1, 0))
    return aside if aside @ nasal >= 0 else -aside


def _frame(grid: Any, marks: Landmarks, view: str, zoom: float | None) -> tuple[Floats, float]:
    """Return the view's centre and half-height. An electrode's field is small, so it zooms in."""
    centre_mm = np.array(grid.center)
    reach_mm = 0.34 * grid.length
    if marks.scenario.eye.dish:
        centre_mm, reach_mm = _frame_of_dish(
            marks.scenario.eye.chamber, view, is_whole=zoom is not None
        )
    shows_electrode = marks.scenario.electrodes and view not in {"anatomy", "surface"}
    if zoom is None and marks.focus and shows_electrode:
        zoom = max(reach_mm / max(3 * marks.focus[1], 0.12 * reach_mm), 1)
    if zoom and zoom > 1:
        target_mm = marks.focus[0] if marks.focus else marks.places[marks.pole]
        centre_mm += (target_mm - centre_mm) * min(zoom - 1, 1)
    return centre_mm, reach_mm / (zoom or 1)


def _frame_of_dish(chamber: Chamber, view: str, *, is_whole: bool) -> tuple[Floats, float]:
    """Return the centre and half-height that show a dish, or just the patch in a wide one."""
    radius_mm, height_mm = chamber.patch.radius_mm, chamber.top_z_mm - chamber.floor_z_mm
    if view == "retina":
        return np.zeros(3), 1.15 * radius_mm
    if chamber.is_sealed or is_whole or view in {"surface", "anatomy"}:
        middle_mm = (chamber.top_z_mm - height_mm / 2) * _AXIS
        return middle_mm, 1.05 * float(np.hypot(chamber.bath_radius_mm, height_mm / 2))
    reach_mm = 1.6 * radius_mm
    return min(0.7 * reach_mm, height_mm / 2) * _AXIS, reach_mm


def _in_view(scene: Scene) -> tuple[Floats, Floats]:
    """Return the values (faces, 3, times) of the faces in view, and their projected areas."""
    surface = scene.coloured
    faces = surface.regular_faces
    corners_mm = np.asarray(surface.points)[faces]
    areas_mm2 = area_vectors(corners_mm) @ scene.toward_camera
    nearest_mm = np.abs(scene.flattened(corners_mm)).max(axis=2).min(axis=1)
    seen = (areas_mm2 > 0) & (nearest_mm <= max(scene.reach_mm, nearest_mm.min()))
    values = np.reshape(surface["values"], (surface.n_points, -1))[faces[seen]]
    return values, areas_mm2[seen, None, None]


def cells_layer(grid: Any, shape: RetinaShape) -> Any:
    """Return the retina at the depths that have values. Elements that touch a hole keep NaN."""
    retina = tissue_grid(grid, tissue_number("retina"))
    corners = retina.cells_dict[pyvista.CellType.TETRA]
    known = np.isfinite(np.reshape(retina["values"], (retina.n_points, -1))[:, 0])
    # A hole is a column with no value at all.
    directions = shape.columns(np.asarray(retina.points)).round(5)
    _, column = np.unique(directions, axis=0, return_inverse=True)
    is_hole = (np.bincount(column, known) == 0) & (np.bincount(column) > 1)
    return retina.extract_cells((known | is_hole[column])[corners].all(axis=1))


def tissue_grid(grid: Any, number: int) -> Any:
    """Return the elements of one tissue."""
    return grid.extract_cells(np.asarray(grid["tissue"]) == number)


def _boundary(grid: Any) -> Any:
    return grid.extract_surface(algorithm="dataset_surface").triangulate()
