"""The conduction matrix in terms of each domain's own potential, where it is far sparser.

The unknowns u are the extracellular potential φ and the membrane voltages V. The potentials w are
φ and each population's intracellular potential, V + φ. With u = T w, the conduction matrix is

    K' = Tᵀ K T.

Current flows within each domain, so K' has one block for each where K has up to four. Both vectors
have the shape (this rank's unknowns,), and T joins only unknowns of one node.
"""

import numpy as np

from femretina.base.backend import PETSc
from femretina.space.discretisation import Discretisation
from femretina.space.sparsity import from_entries, without_small_entries


class DomainPotentials:
    """The change of unknowns. `to_voltages` is T, and `conduction` is K' in mS. Collective."""

    def __init__(self, space: Discretisation) -> None:
        self.to_voltages = _adding_the_potential(space, times=-1.0)
        self._to_potentials = _adding_the_potential(space, times=1.0)
        product = space.conduction.PtAP(self.to_voltages)
        self.conduction = without_small_entries(product, fraction_of_largest=0)
        self._potentials, self._currents = self.conduction.createVecs()

    def conduct(self, u: PETSc.Vec, currents: PETSc.Vec) -> None:
        """Write K u into `currents`."""
        self._to_potentials.mult(u, self._potentials)
        self.conduction.mult(self._potentials, self._currents)
        self._to_potentials.multTranspose(self._currents, currents)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        matrices = (self.to_voltages, self._to_potentials, self.conduction)
        for owned in (*matrices, self._potentials, self._currents):
            owned.destroy()


def _adding_the_potential(space: Discretisation, times: float) -> PETSc.Mat:
    """Return the matrix that adds a multiple of each node's potential to its other unknowns."""
    nodes = space.node_of_unknowns()
    unknowns = np.arange(len(nodes))
    voltages = unknowns[len(space.node_numbers) :]
    rows, columns = np.append(voltages, unknowns), np.append(nodes[voltages], unknowns)
    values = np.append(np.full(len(voltages), times), np.ones(len(nodes)))
    first_row = space.conduction.getOwnershipRange()[0]
    return from_entries((len(nodes), len(nodes)), (rows, first_row + columns, values), space.comm)
