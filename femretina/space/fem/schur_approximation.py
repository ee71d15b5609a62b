"""An approximate Schur complement: what the voltages' matrix loses with the potential eliminated.

It serves only to precondition.

Radial current along a cell must return beside it, so V sees its cytoplasm in series with the rest:
σ_j δ_jk - σ_j σ_k / σ, where σ is the sum of every conductivity there. This makes the last term.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.backend import PETSc
from femretina.space.fem.distributed import DistributedMesh
from femretina.space.sparsity import submatrix, without_small_entries

# Some of the current returns sideways instead. Tuned on the presets; it changes only the speed.
_RETURN_PATH = 1.5
_RADIAL_PART = (1, 0, 0)


def schur_correction(
    mesh: DistributedMesh, outside: Floats, insides: Sequence[Floats], nodes: Sequence[Indices]
) -> PETSc.Mat:
    """Assemble the term σ_j σ_k / σ over all the unknowns. The potential's block is empty.

    `outside` and each of `insides` are conductivities in S/m, of shape (elements, 3). `nodes` has
    each population's own nodes.
    """
    total = _RETURN_PATH * outside + sum(insides)
    rows = [mesh.rows(each) for each in nodes]
    blocks = {(0, 0): PETSc.Mat().createAIJ([(len(mesh.owned), None)] * 2, nnz=0, comm=mesh.comm)}
    blocks[0, 0].assemble()
    for j, k in combinations_with_replacement(range(len(nodes)), 2):
        lost = insides[j] * insides[k] / total * _RADIAL_PART
        if j == k or mesh.total(lost):
            whole = mesh.matrix(mesh.ohmic_form(lost, np.any(lost, axis=1)))
            for row, column in dict.fromkeys([(j, k), (k, j)]):  # once, on the diagonal
                blocks[1 + row, 1 + column] = submatrix(whole, rows[row], rows[column])
            whole.destroy()
    fields = range(1 + len(nodes))
    nested = PETSc.Mat().createNest(
        [[blocks.get((row, column)) for column in fields] for row in fields], comm=mesh.comm
    )
    # In a layered retina, all but the entries along a column are rounding errors.
    return without_small_entries(nested.convert("aij"), fraction_of_largest=1e-9)
