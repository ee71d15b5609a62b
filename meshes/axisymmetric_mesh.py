"""The mesh of an axisymmetric eye: triangles on the meridional half-plane y = 0, x ≥ 0.

Points keep all three coordinates, so that other code can treat both kinds of mesh alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.meshes.eye_mesh import TaggedMesh, polar_angle_rad, unit
from femretina.meshes.faces import TRIANGLE_EDGES

ON_AXIS_MM = 1e-9  # a node with a smaller x is on the axis


@dataclass(frozen=True, eq=False)
class AxisymmetricMesh(TaggedMesh):
    """Half a section of an eye that is the same all round the z axis.

    Its methods that take `directions`, of shape (rays, 3), return a point on each ray from the
    eye's centre, or NaN where the ray misses.
    """

    points_mm: Floats  # (nodes, 3)
    triangles: Indices  # (elements, 3)
    tissue_numbers: Indices  # (elements,)

    @property
    def elements(self) -> Indices:
        """The triangles."""
        return self.triangles

    @property
    def radius_mm(self) -> float:
        """The mean radius of the retina's outer surface."""
        return round(float(np.linalg.norm(self.points_mm[self.columns[:, 0]], axis=1).mean()), 9)

    @property
    def retina_faces(self) -> dict[str, Indices]:
        """The edges of "retina_outer" and "retina_inner"."""
        edges = np.stack([self.columns[:-1], self.columns[1:]], axis=1)
        return {"retina_outer": edges[..., 0], "retina_inner": edges[..., -1]}

    @cached_property
    def columns(self) -> Indices:
        """The retina's nodes: a row for each ray from the centre, from outer surface to inner."""
        nodes = self.retina_nodes
        angles_rad = polar_angle_rad(self.points_mm[nodes])
        nodes_per_column = np.count_nonzero(angles_rad < 1e-9)  # as many as lie on the axis
        rows = nodes[np.argsort(angles_rad)].reshape(-1, nodes_per_column)
        radii_mm = np.linalg.norm(self.points_mm[rows], axis=2)
        return np.take_along_axis(rows, np.argsort(-radii_mm, axis=1), axis=1)

    def on_eye(self, directions: Floats) -> Floats:
        """Return points on the eye's own surface, which an orbit may surround."""
        return unit(directions) * self._radii_mm(self._eye_boundary, directions)[:, None]

    def outermost(self, directions: Floats) -> Floats:
        """Return points on the skin, or on the eye where it is bare."""
        return unit(directions) * self._radii_mm(self._whole_boundary, directions)[:, None]

    def in_retina(
        self, directions: Floats, depth: float, height_mm: float | Floats = 0.0
    ) -> Floats:
        """Return points at a depth from 0 (outer) to 1 (inner), then `height_mm` further inward."""
        outer_mm = self._radii_mm(self.columns[:, 0], directions)
        inner_mm = self._radii_mm(self.columns[:, -1], directions)
        return unit(directions) * (outer_mm + depth * (inner_mm - outer_mm) - height_mm)[:, None]

    @cached_property
    def _eye_boundary(self) -> Indices:
        return self._boundary_nodes(self.triangles[self.is_eye])

    @cached_property
    def _whole_boundary(self) -> Indices:
        return self._boundary_nodes(self.triangles)

    def _boundary_nodes(self, triangles: Indices) -> Indices:
        """Return the boundary's nodes in order, from the back of the eye to the front."""
        nodes = np.unique(boundary_edges(self.points_mm, triangles))
        points_mm = self.points_mm[nodes]
        angles_rad = polar_angle_rad(points_mm).round(9)
        # The lids' margin lies along one ray, and there the boundary runs inward.
        return nodes[np.lexsort([-np.linalg.norm(points_mm, axis=1), angles_rad])]

    def _radii_mm(self, nodes: Indices, directions: Floats) -> Floats:
        """Return where rays meet the smooth curve through these nodes, or NaN beyond its end."""
        points_mm = self.points_mm[nodes]
        nodes_rad, rays_rad = polar_angle_rad(points_mm), polar_angle_rad(directions)
        radii_mm = np.interp(rays_rad, nodes_rad, np.linalg.norm(points_mm, axis=1))
        return np.where(rays_rad <= nodes_rad[-1] + 1e-6, radii_mm, np.nan)


def onto_half_plane(point_mm: Floats) -> Floats:
    """Rotate a point about the z axis onto the half-plane y = 0, x ≥ 0."""
    return np.array([np.hypot(*point_mm[:2]), 0.0, point_mm[2]])


def boundary_edges(points_mm: Floats, triangles: Indices) -> Indices:
    """Return the edges that only one triangle has, except those on the axis."""
    sides = np.sort(triangles[:, TRIANGLE_EDGES].reshape(-1, 2), axis=1)
    edges, counts = np.unique(sides, axis=0, return_counts=True)
    return edges[(counts == 1) & (points_mm[edges, 0].max(axis=1) > ON_AXIS_MM)]
