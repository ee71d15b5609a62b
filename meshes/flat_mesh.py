"""The meshes of a flat retina, whose columns are parallel to the z axis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femretina.base.arrays import Indices
from femretina.meshes.axisymmetric_mesh import AxisymmetricMesh
from femretina.meshes.depth import RetinaFrame, layered_frame
from femretina.meshes.eye_mesh import EyeMesh
from femretina.meshes.retina_shape import Plane


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatMesh(EyeMesh):
    """A dish in tetrahedra. Of its surfaces, only the retina's outer and inner are named."""

    patch: Plane

    @property
    def shape(self) -> Plane:
        """The patch."""
        return self.patch


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatHalfPlane(AxisymmetricMesh):
    """Half a section of a dish, in triangles."""

    patch: Plane

    @property
    def shape(self) -> Plane:
        """The patch."""
        return self.patch

    @cached_property
    def columns(self) -> Indices:
        """The retina's nodes: a row for each radius, from the outer surface to the inner."""
        return _columns(self)


def flat_frame(mesh: FlatMesh | FlatHalfPlane) -> RetinaFrame:
    """Return the depths and directions in a flat retina."""
    outward = np.tile([0.0, 0.0, mesh.patch.outward_z], (len(mesh.elements), 1))
    return replace(layered_frame(mesh, _columns(mesh)), radial=outward, normal=outward)


def _columns(mesh: FlatMesh | FlatHalfPlane) -> Indices:
    """Return the retina's nodes as (columns, levels), from the outer surface to the inner."""
    points_mm = mesh.points_mm[mesh.retina_nodes]
    x, y, z = points_mm.T
    order = np.lexsort([-mesh.patch.heights_mm(points_mm), y, x])
    return mesh.retina_nodes[order].reshape(-1, len(np.unique(z)))
