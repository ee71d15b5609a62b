"""Where a three-dimensional view is cut, where it is seen from, and how much of it is in view."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femretina.base.arrays import Floats
from femretina.meshes.anatomy.chamber import Chamber
from femretina.meshes.anatomy.optics import nasal_x
from femretina.meshes.eye_mesh import unit
from femretina.pictures.landmarks import Landmarks
from femretina.pictures.solid.enlargement import WallEnlargement

AXIS = np.array([0.0, 0.0, 1.0])
_MAX_REACH = 2  # of the radius, beyond which an enlarged retina would be lost again
_OFF_AXIS_MM = 1e-4
_SUPERIOR = np.array([0.0, 1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Orientation:
    """The unit vectors of a view.

    Attributes
    ----------
    toward_camera, up
        From the eye to the camera, and toward the top of the picture.
    normal, across
        The normal of the cut, on the camera's side, and the direction that spans it with the axis.
    """

    toward_camera: Floats
    up: Floats
    normal: Floats
    across: Floats

    @property
    def origin_mm(self) -> Floats:
        """A point of the cut. It is just off the axis, so that no cut passes through a node."""
        return _OFF_AXIS_MM * (self.normal + self.across)


def orientation(marks: Landmarks, view: str, camera: Any, tilt: float) -> Orientation:
    """Return a view's directions, as seen from `camera`, or else from the usual direction."""
    across = _up_in_cut(marks)
    normal = np.cross(AXIS, across)
    is_dish = bool(marks.scenario.eye.dish)
    usual = _dish_camera(view, normal) if is_dish else _eye_camera(view, normal, across, tilt)
    toward = unit(np.array(usual if camera is None else camera, dtype=float))
    if normal @ toward < 0:  # the half that is cut away is the one nearer to the camera
        normal = -normal
    top = AXIS if is_dish else across
    faces_retina = view == "retina" and not is_dish
    superior_is_up = (faces_retina or abs(toward @ top) > 0.95) and abs(toward[1]) < 0.95
    return Orientation(toward, _SUPERIOR if superior_is_up else top, normal, across)


def _eye_camera(view: str, normal: Floats, up: Floats, tilt: float) -> Floats:
    """Return the usual direction to the camera, from the cut's normal and its upward direction."""
    return {
        "cutaway": normal + 0.45 * up - 0.25 * AXIS,
        "surface": normal + 0.25 * up - 0.45 * AXIS,
        "streamlines": normal + tilt * (0.35 * up - AXIS),
        "anatomy": normal + 0.15 * up - 0.3 * AXIS,
        "retina": -AXIS,
    }[view]


def _dish_camera(view: str, normal: Floats) -> Floats:
    """Return the usual direction to the camera. An open dish's field is largest on its floor."""
    rise = {"cutaway": 0.2, "surface": -0.8, "streamlines": 0.0, "anatomy": 0.2}
    return AXIS if view == "retina" else normal + rise[view] * AXIS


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


def framing(
    grid: Any, marks: Landmarks, view: str, zoom: float | None, wall: WallEnlargement
) -> tuple[Floats, float]:
    """Return the view's centre and half-height. An electrode's field is small, so it zooms in."""
    centre_mm = np.array(grid.center)
    reach_mm = 0.34 * grid.length
    if marks.scenario.eye.dish:
        chamber = marks.scenario.eye.chamber
        ((_, _, top_z_mm),) = wall.moved(chamber.top_z_mm * AXIS[None])
        drawn = replace(chamber, top_z_mm=top_z_mm)
        centre_mm, reach_mm = _frame_of_dish(drawn, view, is_whole=zoom is not None)
    elif zoom is None and view == "cutaway" and reach_mm > _MAX_REACH * marks.shape.radius_mm:
        centre_mm, reach_mm = np.zeros(3), 1.4 * marks.shape.radius_mm  # the globe, in its orbit
    shows_electrode = marks.scenario.electrodes and view not in {"anatomy", "surface"}
    if zoom is None and marks.focus and shows_electrode:
        zoom = max(reach_mm / max(3 * marks.focus[1], 0.12 * reach_mm), 1)
    if zoom and zoom > 1:
        target_mm = marks.focus[0] if marks.focus else marks.places[marks.pole]
        centre_mm += (wall.moved(target_mm[None])[0] - centre_mm) * min(zoom - 1, 1)
    return centre_mm, reach_mm / (zoom or 1)


def _frame_of_dish(chamber: Chamber, view: str, *, is_whole: bool) -> tuple[Floats, float]:
    """Return the centre and half-height that show a dish, or just the patch in a wide one."""
    radius_mm, height_mm = chamber.patch.radius_mm, chamber.top_z_mm - chamber.floor_z_mm
    if view == "retina":
        return np.zeros(3), 1.15 * radius_mm
    if chamber.is_sealed or is_whole or view in {"surface", "anatomy"}:
        middle_mm = (chamber.top_z_mm - height_mm / 2) * AXIS
        return middle_mm, 1.05 * float(np.hypot(chamber.bath_radius_mm, height_mm / 2))
    reach_mm = 1.25 * radius_mm
    return min(0.6 * reach_mm, height_mm / 2) * AXIS, reach_mm
