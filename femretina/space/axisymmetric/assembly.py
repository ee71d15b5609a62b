"""The axisymmetric discretisation: the three-dimensional method's forms, on a half-plane.

The assembly is that of `femretina.space.fem.assembly`, with every integrand weighted by 2πx.
"""

from functools import cached_property

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.parallel import Communicator
from femretina.base.stopwatch import Stopwatch
from femretina.meshes.axisymmetric_mesh import AxisymmetricMesh, onto_half_plane
from femretina.meshes.building.cache import MeshBuilder, cached_mesh
from femretina.meshes.depth import RetinaFrame
from femretina.meshes.eye_mesh import TaggedMesh, unit
from femretina.meshes.locating.locate import NodeWeights
from femretina.scenario import Scenario
from femretina.space.discretisation import Discretisation
from femretina.space.fem.assembly import assemble
from femretina.space.fem.interpolation import MeshGeometry
from femretina.space.fem.recipes import MeshRecipe


class HalfPlaneGeometry(MeshGeometry):
    """Locates a point in three dimensions by rotating it onto the half-plane."""

    def __init__(self, scenario: Scenario, mesh: TaggedMesh, frame: RetinaFrame) -> None:
        super().__init__(scenario, mesh, frame)
        self._rings: dict[tuple[object, ...], NodeWeights | None] = {}

    def interpolation(self, point_mm: Floats, population: str | None) -> NodeWeights | None:
        """Return the nodes and weights of the ring through a point, or None if it is outside."""
        on_plane_mm = onto_half_plane(point_mm)
        ring = (population, *on_plane_mm.round(12))  # all points of a ring electrode share one
        if ring not in self._rings:
            self._rings[ring] = super().interpolation(on_plane_mm, population)
        return self._rings[ring]

    def nearest_mm(self, point_mm: Floats) -> Floats:
        """Return the point of the revolved mesh that is nearest to the given one."""
        x, _, z = super().nearest_mm(onto_half_plane(point_mm))
        return np.append(x * unit(point_mm[:2]), z)

    @cached_property
    def surfaces(self) -> AxisymmetricMesh:
        """The mesh, which casts its own rays."""
        assert isinstance(self.mesh, AxisymmetricMesh)
        return self.mesh


def plan(scenario: Scenario) -> MeshBuilder:
    """Return the mesh's settings without building it, and refuse a mesh that is too large."""
    return MeshRecipe(scenario, dimension=2).builder()


def discretise(scenario: Scenario, comm: Communicator, stopwatch: Stopwatch) -> Discretisation:
    """Mesh the half-plane and assemble on it. Collective."""

    def make_geometry() -> MeshGeometry:
        return HalfPlaneGeometry(scenario, *cached_mesh(plan(scenario)))

    return assemble(scenario, comm, stopwatch, make_geometry)
