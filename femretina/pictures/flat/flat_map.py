"""The retina as a flat map: an azimuthal equidistant projection about the fovea."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from femretina.base.arrays import Floats
from femretina.meshes.anatomy.optics import Optics, nasal_x
from femretina.meshes.eye_mesh import polar_angle_rad, unit
from femretina.meshes.retina_shape import RetinaShape
from femretina.pictures.colours import round_up
from femretina.pictures.plots import TEXT_HALO, draw_scale_bar
from femretina.scenario.schema.places import FOVEA


@dataclass(frozen=True)
class FlatMap:
    """A map on which distance from the fovea is true, in mm or in `degrees` of visual angle."""

    shape: RetinaShape
    optics: Optics
    degrees: bool = False

    @property
    def unit(self) -> str:
        """The unit of the map's axes."""
        return "°" if self.degrees else "mm"

    def __call__(self, points_mm: Floats) -> Floats:
        """Project (..., 3) points of the eye to (..., 2): nasal of the fovea, and above it."""
        if self.degrees:
            distances = self.optics.eccentricity_deg(polar_angle_rad(points_mm))
        else:
            distances = self.shape.distances_mm(points_mm, FOVEA)
        return distances[..., None] * unit(points_mm[..., :2]) * (nasal_x(self.optics.side), 1)

    def frame(self, axes: Axes, centre: Floats, reach: float) -> None:
        """Show a square of half-width `reach`, with rings of eccentricity, labels and a scale."""
        x, y = centre
        step = round_up(reach / 4, (1, 2, 5, 10))
        for ring in np.arange(step, np.hypot(x, y) + reach, step):
            axes.add_patch(Circle((0, 0), ring, fill=False, color="0.5", linewidth=0.4, alpha=0.6))
        axes.set(aspect="equal", xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        self._label(axes)
        draw_scale_bar(axes, step, self.unit)

    def _label(self, axes: Axes) -> None:
        # An examiner who faces a left eye has the nose on the left.
        is_left = self.optics.side == "left"
        axes.xaxis.set_inverted(is_left)
        left, right = ("nasal", "temporal") if is_left else ("temporal", "nasal")
        axes.set_xlabel(f"{left}  ←  retina, from the fovea ({self.unit})  →  {right}")
        axes.set_ylabel(f"above the fovea ({self.unit})")

    def mark(self, axes: Axes, text: str, point_mm: Floats) -> None:
        """Mark a point of the eye with a cross and a label."""
        x, y = self(point_mm)
        axes.plot(x, y, "+", color="black", markersize=5)
        axes.annotate(text, (x, y), (5, 5), textcoords="offset points", path_effects=TEXT_HALO)


class DishMap(FlatMap):
    """A flat patch as it is seen from above, in the dish's own x and y."""

    def __call__(self, points_mm: Floats) -> Floats:
        """Project (..., 3) points of the dish to (..., 2)."""
        return points_mm[..., :2]

    def _label(self, axes: Axes) -> None:
        axes.set(xlabel="x (mm)", ylabel="y (mm)")
