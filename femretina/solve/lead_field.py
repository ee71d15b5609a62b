"""What each population and each part of the retina gives to a lead, by reciprocity.

The potential solves A φ = -Σ K V, where K is a population's cytoplasm. So a lead w reads
-Σ zᵀ K V, where z = A⁻¹w is the potential that a unit current through the lead would make.
That is a sum over the mesh's edges, K_ij (z_i - z_j) (V_i - V_j), and each end gets half.
"""

from collections.abc import Iterator

import numpy as np

from femretina.base.arrays import Floats
from femretina.solve.electrodes import instant_potentials
from femretina.solve.tissue import Tissue


class LeadField:
    """Weights are in µV per mV, on this rank's unknowns. Every rank must make each call."""

    def __init__(self, tissue: Tissue, lead_uV_per_mV: Floats) -> None:
        self._tissue, populations = tissue, tissue.space.populations.values()
        self._z = instant_potentials(tissue.space, lead_uV_per_mV[None])[0]
        self._node_of = np.concatenate([np.arange(len(self._z)), *(x.nodes for x in populations)])
        self._whole = -self._through_cells(self._z)

    def by_population(self) -> Iterator[Floats]:
        for cells in self._tissue.cells.values():
            weights = np.zeros_like(self._whole)
            weights[cells.voltages] = self._whole[cells.voltages]
            yield weights

    def of_region(self, shares: Floats) -> Floats:
        """The region holds these shares of the rank's nodes."""
        z, at = self._z, self._node_of
        far_ends = z[at] * self._through_cells(shares) - self._through_cells(shares * z)
        return (shares[at] * self._whole + far_ends) / 2

    def by_node_uV(self, y: Floats) -> Floats:
        z, own = self._z, self._tissue.potentials
        uV = np.bincount(self._node_of, self._whole * y[self._tissue.unknowns], len(z))
        for cells in self._tissue.cells.values():
            mV = np.zeros_like(self._whole)
            mV[cells.voltages] = y[cells.voltages]
            uV += self._conducted(z[self._node_of] * mV)[own] - z * self._conducted(mV)[own]
        return uV / 2

    def _through_cells(self, on_nodes: Floats) -> Floats:
        """K times a nodal field, for each population."""
        flows = self._conducted(np.pad(on_nodes, (0, len(self._node_of) - len(on_nodes))))
        flows[self._tissue.potentials] = 0
        return flows

    def _conducted(self, unknowns: Floats) -> Floats:
        matrix = self._tissue.space.conduction
        given, flows = matrix.createVecs()
        given.array[:] = unknowns
        matrix.mult(given, flows)
        product = flows.array.copy()
        given.destroy()
        flows.destroy()
        return product
