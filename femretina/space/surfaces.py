"""The named surfaces of a mesh that is spread over the ranks, as DOLFINx's measure and tags.

Rank 0 gathers the mesh, finds the sides of each surface (see `femretina.meshes.named_surfaces`),
and sends them to all. A rank keeps those of its own elements, as (element, local facet) pairs.
DOLFINx integrates over any such pair as it does over the boundary, so no `dS` is ever needed.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl

from femretina.base.arrays import Indices
from femretina.base.backend import dolfinx
from femretina.base.parallel import from_root
from femretina.forms.measures import NamedMeasure, RegionNames
from femretina.meshes.eye_mesh import SurfaceGroup, surface_number
from femretina.meshes.named_surfaces import ElementSides, tag_facets
from femretina.meshes.retina_shape import RetinaShape
from femretina.space.discretisation import MeshPart


class KnownSurfaces(NamedTuple):
    """The surfaces that the elements alone do not show. Their nodes are the whole mesh's."""

    retina_faces: Mapping[str, Indices]
    own: Sequence[SurfaceGroup]


class _WholeSurfaces(NamedTuple):
    sides: dict[str, Indices]
    missing: dict[str, str]
    tagged_sides: Indices
    tags: Indices
    numbers: dict[str, tuple[int, ...]]


class DistributedSurfaces:
    """One rank's part of each named surface. Making it is collective, and so is `facet_tags`.

    Attributes
    ----------
    ds : NamedMeasure
        `ds(name)` covers a surface, and `ds` alone the whole boundary.
    numbers : dict of str to tuple of int
        The values of `facet_tags` that together make up each surface.
    """

    def __init__(
        self,
        mesh: Any,
        part: MeshPart,
        shape: RetinaShape,
        known: KnownSurfaces | None,
        weight: Any,
    ) -> None:
        self._mesh = mesh
        parts = mesh.comm.gather(part)
        whole = from_root(mesh.comm, lambda: _find_surfaces(_joined(parts), shape, known))
        self.numbers = whole.numbers
        self._element_numbers = np.asarray(mesh.topology.original_cell_index)
        self._sides = {name: self._own(sides)[1] for name, sides in whole.sides.items()}
        is_own, self._tagged_sides = self._own(whole.tagged_sides)
        self._tags = whole.tags[is_own]

        regions = RegionNames(
            "surface", {name: k for k, name in enumerate(self._sides)}, whole.missing
        )
        data = [(k, sides.ravel()) for k, sides in enumerate(self._sides.values())]
        plain = ufl.Measure("ds", mesh, regions.number("outermost"), subdomain_data=data)
        self.ds = NamedMeasure(plain, regions, weight)

    def sides(self, name: str) -> Indices:
        """Return a surface's (element, local facet) pairs on this rank, as (facets, 2).

        Facet k of an element is opposite its corner k. Each facet is on one rank alone.
        """
        self.ds.regions.number(name)
        return self._sides[name]

    @cached_property
    def facet_tags(self) -> Any:
        """DOLFINx's tags of all the rank's facets that are in a surface, ghosts included."""
        topology = self._mesh.topology
        topology.create_entities(topology.dim - 1)
        topology.create_connectivity(topology.dim - 1, topology.dim)
        of_elements = topology.connectivity(topology.dim, topology.dim - 1).array
        facets = of_elements.reshape(-1, topology.dim + 1)[*self._tagged_sides.T]
        facets, first = np.unique(facets, return_index=True)
        return dolfinx.mesh.meshtags(self._mesh, topology.dim - 1, facets, self._tags[first])

    def _own(self, sides: Indices) -> tuple[Indices, Indices]:
        """Return which of the whole mesh's sides are this rank's, and their local pairs."""
        elements, facets = np.divmod(sides, self._mesh.topology.dim + 1)
        own = np.flatnonzero(np.isin(elements, self._element_numbers))
        order = np.argsort(self._element_numbers)
        local = order[np.searchsorted(self._element_numbers, elements[own], sorter=order)]
        return own, np.column_stack([local, facets[own]]).astype(np.int32)


def _joined(parts: Sequence[MeshPart]) -> MeshPart:
    """Return the whole mesh that these parts make up."""
    nodes = max(part.node_numbers.max(initial=0) for part in parts) + 1
    count = sum(len(part.elements) for part in parts)
    points_mm, tissues = np.zeros((nodes, 3)), np.empty(count, dtype=np.int64)
    elements = np.empty((count, parts[0].elements.shape[1]), dtype=np.int64)
    for part in parts:
        points_mm[part.node_numbers] = part.points_mm
        elements[part.element_numbers] = part.node_numbers[part.elements]
        tissues[part.element_numbers] = part.tissue_numbers
    return MeshPart.whole(points_mm, elements, tissues)


def _find_surfaces(
    whole: MeshPart, shape: RetinaShape, known: KnownSurfaces | None
) -> _WholeSurfaces:
    assert known is not None
    every = ElementSides(whole.points_mm, whole.elements, whole.tissue_numbers, shape)
    own = [group for group in known.own if not group.why_lost]
    built_in = every.built_in(known.retina_faces)
    sides = {group.name: every.behind(group.triangles) for group in own} | built_in
    numbers = {group.name: group.number for group in own}
    numbers |= {name: surface_number(name) for name in built_in}
    facets, tags, table = tag_facets({name: every.facets(sides[name]) for name in sides}, numbers)
    tagged_sides, of_facets = every.both_sides(facets)
    missing = {group.name: group.why_lost for group in known.own if group.why_lost}
    return _WholeSurfaces(sides, missing, tagged_sides, tags[of_facets], table)
