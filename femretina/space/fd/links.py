"""A difference scheme as conductances between the neighbouring nodes of a grid.

The current along a link is its conductance times the drop in u between its two nodes. What leaves
one node enters the other, so any such scheme is symmetric and conserves charge exactly. Schemes
differ only in the areas and volumes that they give to the links and nodes.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from femretina.base.arrays import Floats, Indices
from femretina.space.fd.grid import SphericalGrid

# In the order of a conductivity's components. The papers' polar angle is the longitude.
RADIAL, POLAR, LATITUDINAL = range(3)


class GridLinks(ABC):
    """The links between neighbouring nodes of a grid, with the sizes that a scheme gives them.

    Each node has a radial link from the node below it, which for the innermost sphere is the
    origin. It has a polar link to the next longitude, and a latitudinal one to any next latitude.

    Attributes
    ----------
    starts, ends : (links,)
        The two nodes of each link.
    directions : (links,)
        RADIAL, POLAR or LATITUDINAL, in that order.
    shape_mm : (links,)
        The link's area over its length. Times a conductivity in S/m, it is a conductance in mS.
    volumes_mm3 : (nodes,)
    """

    shape_mm: Floats
    volumes_mm3: Floats

    def __init__(self, grid: SphericalGrid) -> None:
        self.grid, numbers = grid, grid.numbers
        inward = np.concatenate([np.full((*grid.shape[:2], 1), grid.origin), numbers[..., :-1]], 2)
        starts = [inward, numbers, numbers[:-1]]
        ends = [numbers, np.roll(numbers, -1, axis=1), numbers[1:]]
        self.starts: Indices = np.concatenate(starts, axis=None)
        self.ends: Indices = np.concatenate(ends, axis=None)
        self.directions = np.repeat([RADIAL, POLAR, LATITUDINAL], [nodes.size for nodes in starts])

    @abstractmethod
    def node_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each node's volume that is retina between these depths."""

    @abstractmethod
    def link_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each link's area that is retina between these depths."""

    def matrix(self, conductivities: Floats) -> sparse.csr_array:
        """Return -∇·(σ∇u) times each node's volume, in mS, from each link's σ in S/m."""
        links = np.flatnonzero(conductivities)
        shape = (len(links), len(self.volumes_mm3))
        ones, rows = np.ones(len(links)), np.arange(len(links))
        to_end, to_start = (
            sparse.csr_array((ones, (rows, nodes[links])), shape=shape)
            for nodes in (self.ends, self.starts)
        )
        drop = to_end - to_start
        return (drop.T @ sparse.diags_array((conductivities * self.shape_mm)[links]) @ drop).tocsr()

    def _outer_product(self, by_latitude: Floats, by_radius: Floats) -> Floats:
        """Return a product of two factors at every latitude, longitude and radius, flattened."""
        return np.kron(np.repeat(by_latitude, self.grid.longitude_count), by_radius)
