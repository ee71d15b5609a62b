"""Sharing a grid among ranks. Each assembles the whole grid, and then keeps only its own part."""

import numpy as np
from scipy import sparse

from femretina.base.arrays import Indices
from femretina.base.backend import PETSc
from femretina.base.parallel import Communicator
from femretina.meshes.eye_mesh import EyeMesh
from femretina.meshes.retina_shape import RetinaShape
from femretina.space.discretisation import MeshPart, PopulationNodes, SynapseSites
from femretina.space.fem.partition import partition_mesh


class GridShare:
    """One rank's share of a grid. Its methods cut what holds for the whole grid down to that.

    Attributes
    ----------
    nodes : (own nodes,)
        The numbers of the rank's own nodes, ascending.
    """

    def __init__(self, mesh: EyeMesh, shape: RetinaShape, comm: Communicator) -> None:
        self._mesh, self._comm = mesh, comm
        self._element_ranks, self._node_ranks = partition_mesh(mesh, comm.size, shape)
        self.nodes: Indices = np.flatnonzero(self._node_ranks == comm.rank)

    def matrix(self, whole: sparse.csr_array, populations: list[PopulationNodes]) -> PETSc.Mat:
        """Return the distributed matrix, whose unknowns go by rank, and then as in `whole`."""
        ranks = np.concatenate(
            [self._node_ranks, *(self._node_ranks[each.nodes] for each in populations)]
        )
        rows = whole[ranks == self._comm.rank][:, np.argsort(ranks, kind="stable")]
        rows.sort_indices()
        sizes = (rows.shape, rows.shape)  # of the rows and of the columns: the rank's, and all
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._comm)

    def population(self, whole: PopulationNodes) -> PopulationNodes:
        """Return the rank's part of a population."""
        _, nodes, kept = np.intersect1d(self.nodes, whole.nodes, return_indices=True)
        part_weights = {part: weights[kept] for part, weights in whole.part_weights.items()}
        return PopulationNodes(nodes, whole.cell_counts[kept], part_weights)

    def synapse_sites(self, whole: SynapseSites) -> SynapseSites:
        """Return the rank's part of a synapse's sites."""
        _, nodes, kept = np.intersect1d(self.nodes, whole.nodes, return_indices=True)
        return SynapseSites(nodes, whole.cell_counts[kept])

    def mesh_part(self) -> MeshPart:
        """Return the rank's tetrahedra."""
        mesh = self._mesh
        elements = np.flatnonzero(self._element_ranks == self._comm.rank)
        nodes, corners = np.unique(mesh.tetrahedra[elements], return_inverse=True)
        return MeshPart(
            nodes,
            mesh.points_mm[nodes],
            elements,
            corners.reshape(-1, 4),
            mesh.tissue_numbers[elements],
        )
