"""Sharing a mesh among ranks."""

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.meshes.eye_mesh import TaggedMesh
from femretina.space.positions import radial_columns

# A retina node carries cell states and voltages besides the potential.
_RETINA_WEIGHT = 3.0


def partition_mesh(mesh: TaggedMesh, ranks: int) -> tuple[Indices, Indices]:
    """Return the rank of each element and of each node, by recursive bisection of radial columns.

    Unlike DOLFINx's graph partitioners, this balances the retina's work, and it keeps each column
    of the thin layers on one rank. Columns cut in pieces double the linear solver's iterations.
    """
    directions, columns = radial_columns(mesh.points_mm, mesh.shape)
    weights = np.ones(len(columns))
    weights[mesh.retina_nodes] = _RETINA_WEIGHT
    column_ranks = _bisect(directions, np.bincount(columns, weights), ranks)[columns]
    element_ranks = column_ranks[mesh.elements].max(axis=1)
    # A rank can only own a node of one of its own elements.
    node_ranks = np.full_like(column_ranks, ranks - 1)
    np.minimum.at(node_ranks, mesh.elements, element_ranks[:, None])
    return element_ranks, node_ranks


def _bisect(points: Floats, weights: Floats, parts: int) -> Indices:
    """Divide points into parts of equal weight, cutting across the widest coordinate each time."""
    owner = np.zeros(len(points), dtype=np.int32)
    if parts == 1 or len(points) < 2:
        return owner
    order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    lower_parts = parts // 2
    cut = np.searchsorted(np.cumsum(weights[order]), weights.sum() * lower_parts / parts)
    lower, upper = order[:cut], order[cut:]
    owner[lower] = _bisect(points[lower], weights[lower], lower_parts)
    owner[upper] = lower_parts + _bisect(points[upper], weights[upper], parts - lower_parts)
    return owner
