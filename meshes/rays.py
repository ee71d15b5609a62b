"""Points on the eye's surfaces, found along rays from its centre."""

from functools import cached_property

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.meshes.eye_mesh import EyeMesh, area_vectors, boundary_triangles, unit


class Surface:
    def __init__(self, mesh: EyeMesh, triangles: Indices) -> None:
        corners = mesh.points_mm[triangles]
        corners = corners[np.abs(np.linalg.det(unit(corners))) > 1e-15]
        self._to_weights = np.linalg.inv(corners.transpose(0, 2, 1))
        self._radii_mm = np.linalg.norm(corners, axis=2)
        self._middles = unit(corners.mean(axis=1))
        self._least_cosines = np.einsum("tcx,tx->tc", unit(corners), self._middles).min(axis=1)

    def radii_mm(self, directions: Floats) -> Floats:
        """How far out each ray meets the smooth surface through the nodes. NaN where it misses."""
        radii_mm = np.full(len(directions), np.nan)
        for index, direction in enumerate(unit(directions)):
            near = np.flatnonzero(self._middles @ direction >= self._least_cosines - 1e-9)
            weights = self._to_weights[near] @ direction
            weights /= weights.sum(axis=1, keepdims=True)
            if len(near) and weights.min(axis=1).max() > -0.2:
                best = weights.min(axis=1).argmax()
                radii_mm[index] = weights[best] @ self._radii_mm[near[best]]
        return radii_mm


class Surfaces:
    def __init__(self, mesh: EyeMesh) -> None:
        self._mesh = mesh

    def on_eye(self, directions: Floats) -> Floats:
        """Points on the eye's own surface, which an orbit may surround."""
        return unit(directions) * self._eye.radii_mm(directions)[:, None]

    def in_retina(
        self, directions: Floats, depth: float, height_mm: float | Floats = 0.0
    ) -> Floats:
        """Points at a depth from 0 (outer) to 1 (inner), then moved toward the centre."""
        outer, inner = (surface.radii_mm(directions) for surface in self._retina)
        return unit(directions) * (outer + depth * (inner - outer) - height_mm)[:, None]

    def outermost(self, directions: Floats) -> Floats:
        """Points on the skin, or on the eye where it is bare."""
        return unit(directions) * self._whole.radii_mm(directions)[:, None]

    @cached_property
    def _eye(self) -> Surface:
        return self._outside_of(self._mesh.tetrahedra[self._mesh.is_eye])

    @cached_property
    def _whole(self) -> Surface:
        return self._eye if self._mesh.is_eye.all() else self._outside_of(self._mesh.tetrahedra)

    def _outside_of(self, tetrahedra: Indices) -> Surface:
        faces = boundary_triangles(tetrahedra)
        corners = self._mesh.points_mm[faces]
        return Surface(self._mesh, faces[np.sum(area_vectors(corners) * corners[:, 0], axis=1) > 0])

    @cached_property
    def _retina(self) -> list[Surface]:
        mesh = self._mesh
        if not mesh.surfaces:
            mesh = EyeMesh.with_surfaces(mesh.points_mm, mesh.tetrahedra, mesh.tissue_numbers)
        return [Surface(mesh, mesh.surfaces[name]) for name in ("retina_outer", "retina_inner")]
