"""The meshes of a flat retina, whose columns are parallel to the z axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femretina.base.arrays import Indices
from femretina.meshes.axisymmetric_mesh import AxisymmetricMesh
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
        points_mm = self.points_mm[self.retina_nodes]
        order = np.lexsort([-self.patch.heights_mm(points_mm), points_mm[:, 0]])
        return self.retina_nodes[order].reshape(len(np.unique(points_mm[:, 0])), -1)
