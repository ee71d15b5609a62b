"""The extracellular equations of a column, whole or reduced, as its populations' densities change.

With a factor f_k on the density of population k, whose cytoplasm adds C_k to the conduction matrix,

    (A + Σ_k (f_k - 1) C_k) φ = -B F,

where B has the shape (nodes, levels), and F is diagonal with each level's factor. A search solves
this hundreds of times, which is too slow on the whole mesh. So it is projected onto a small basis,
by Galerkin's method. The basis holds the solutions at f = 1 and their first derivatives by each
f_k, so the projection matches the moments there, as a Padé approximant does.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femretina.base.arrays import Floats

type SymmetricMatrix = sparse.csr_array | Floats

_MIN_EIGENVALUE = 1e-9  # of the Gram matrix of unit vectors: less is a repeat of other vectors


@dataclass(frozen=True, eq=False)
class ExtracellularSystem:
    """The matrices A, C_k and B in mS, and one lead's weights. Their rows are nodes or modes."""

    conduction_mS: SymmetricMatrix
    cytoplasm_mS: Mapping[str, SymmetricMatrix]
    across_mS: Floats
    lead_uV_per_mV: Floats

    def potentials(self, densities: Mapping[str, float], level_factors: Floats) -> Floats:
        """Return φ for each level's mV, as (rows, levels)."""
        matrix = self.conduction_mS
        for name, factor in densities.items():
            if factor != 1:
                matrix = matrix + (factor - 1) * self.cytoplasm_mS[name]
        if isinstance(matrix, np.ndarray):
            return -np.linalg.solve(matrix, self.across_mS * level_factors)
        return -splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve(self.across_mS * level_factors)

    def reduced(self) -> "ExtracellularSystem":
        """Return the projection of a system on nodes, for the cost of one factorisation."""
        matrix = sparse.csc_array(self.conduction_mS)
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        solutions = factors.solve(np.column_stack([self.across_mS, self.lead_uV_per_mV]))
        derivatives = [factors.solve(each @ solutions) for each in self.cytoplasm_mS.values()]
        basis = _orthonormal(np.hstack([solutions, *derivatives]), matrix)
        return ExtracellularSystem(
            basis.T @ (matrix @ basis),
            {name: basis.T @ (each @ basis) for name, each in self.cytoplasm_mS.items()},
            basis.T @ self.across_mS,
            basis.T @ self.lead_uV_per_mV,
        )


def _orthonormal(vectors: Floats, metric: sparse.csc_array) -> Floats:
    """Return a basis of some columns' span, which is orthonormal in a positive definite metric."""
    gram = vectors.T @ (metric @ vectors)
    scales = np.maximum(gram.diagonal(), 1e-300) ** -0.5
    eigenvalues, eigenvectors = np.linalg.eigh(scales[:, None] * gram * scales)
    kept = eigenvalues > _MIN_EIGENVALUE
    return vectors @ (scales[:, None] * eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))
