"""Where an electrode is: for the mesh around it, the current through it, and the cell under it."""

from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import tangents, unit
from femretina.meshes.optics import Optics
from femretina.scenario import Electrode
from femretina.space.patterns import DISC_POINTS, disc_offsets, ring_offsets, spread

if TYPE_CHECKING:
    from femretina.space.discretisation import Surfaces

_TOUCHING_MM = 0.001


class ElectrodeGeometry:
    """`surfaces` are a mesh's, or those that a mesh is about to be given."""

    def __init__(self, electrode: Electrode, optics: Optics, surfaces: "Surfaces") -> None:
        self._electrode, self._surfaces = electrode, surfaces
        self._is_free = electrode.placement == "free"
        self.is_on_retina = electrode.placement in {"epiretinal", "subretinal"}
        self.radius_mm, self.height_mm = electrode.radius_mm or 0.0, electrode.height_um / 1000
        # The discs face along `normal`, and an array's rows and columns run along `across`.
        self.normal = np.eye(3)[2] if self._is_free else np.array(electrode.direction(optics))
        self._across = tangents(self.normal)

    @cached_property
    def centres_mm(self) -> Floats:
        """Of the contacts."""
        return self._placed(self._electrode.contact_offsets_mm)

    def points_mm(self) -> Floats:
        """Each stands for an equal share of the contacts' area."""
        centres = self._electrode.contact_offsets_mm
        disc = disc_offsets(self.radius_mm, max(DISC_POINTS, 400 // len(centres)))
        return self._placed((centres[:, None] + disc).reshape(-1, 2))

    def rims_mm(self) -> Floats:
        """A closed ring of points for each contact."""
        ring = ring_offsets(self.radius_mm or _TOUCHING_MM)
        offsets = self._electrode.contact_offsets_mm[:, None] + np.vstack([ring, ring[:1]])
        return self._placed(offsets.reshape(-1, 2)).reshape(len(offsets), -1, 3)

    def surroundings(self) -> tuple[Floats, float]:
        """The centres and radius of balls that hold each contact and the gap beneath it."""
        half_mm = self.height_mm / 2
        middle_mm = self._on_surface(self.normal[None], half_mm)
        return (
            middle_mm + self._electrode.contact_offsets_mm @ self._across,
            self.radius_mm + half_mm,
        )

    def from_cell_frame(self, local_mm: Floats) -> Floats:
        """x and y follow the retina's inner surface from under the electrode, and z is above it.

        For a free electrode, the axes are the eye's and the origin is the electrode.
        """
        if self._is_free:
            return np.array(self._electrode.at_mm) + local_mm
        inner_mm = np.linalg.norm(self._surfaces.in_retina(self.normal[None], 1))
        angles = np.hypot(*local_mm[:, :2].T)[:, None] / inner_mm
        rays = np.cos(angles) * self.normal + np.sin(angles) * unit(local_mm[:, :2] @ self._across)
        return self._surfaces.in_retina(rays, 1, local_mm[:, 2])

    def overlaps(self, other: "ElectrodeGeometry") -> bool:
        """Whether two contacts lie on one surface, closer than their radii allow."""
        apart_mm = self.centres_mm[:, None] - other.centres_mm
        if self._is_free or self._electrode.placement != other._electrode.placement:
            is_level = np.abs(apart_mm @ self.normal) < _TOUCHING_MM
        else:
            is_level = abs(self.height_mm - other.height_mm) < _TOUCHING_MM
        # Discs that merely touch are a little closer on a curved surface.
        room_mm = max(0.99 * (self.radius_mm + other.radius_mm), _TOUCHING_MM)
        return bool(np.any(is_level & (np.linalg.norm(apart_mm, axis=2) < room_mm)))

    def _placed(self, offsets_mm: Floats) -> Floats:
        if self._is_free:
            return self.from_cell_frame(offsets_mm @ self._across)
        return spread(self.normal, offsets_mm, lambda rays: self._on_surface(rays, self.height_mm))

    def _on_surface(self, rays: Floats, height_mm: float) -> Floats:
        if self._is_free:
            return np.array([self._electrode.at_mm])
        if not self.is_on_retina:
            return self._surfaces.on_eye(rays)
        depth = float(self._electrode.placement == "epiretinal")
        return self._surfaces.in_retina(rays, depth, height_mm)


def overlapping(electrodes: dict[str, ElectrodeGeometry]) -> list[tuple[str, str]]:
    return [(a, b) for a, b in combinations(electrodes, 2) if electrodes[a].overlaps(electrodes[b])]
