"""Which linear solver to use, and its PETSc options.

"columns" runs flexible GMRES on what is left once each column of the retina is eliminated. "block"
and "multigrid" run flexible GMRES with a multiplicative field split: ILU(0) on the voltages
V, and then Cholesky's method or algebraic multigrid on the potential. "ilu" and "direct" run GMRES
with an incomplete or a complete LU factorisation of the whole matrix.
"""

from typing import Any

import numpy as np

from femretina.base.backend import PETSc
from femretina.scenario import Solver
from femretina.space.discretisation import Discretisation

type Options = dict[str, Any]

# These precondition V and then the potential, each on its own.
SPLIT_SOLVERS = {"block", "multigrid"}

_MAX_NODES_TO_FACTORISE = 10_000  # a larger factor takes seconds to make, and outgrows the cache
_MAX_NODES_WITHOUT_MUMPS = 25_000
_MAX_NODES_FOR_TWO_LEVELS = 30_000
_MIN_NODES_A_COLUMN = 1.9  # on average; one layer of elements has two
# Beyond these the coarse space's factor, which grows faster than the mesh, loses to multigrid.
_MAX_COLUMNS = 100_000
_MAX_RANKS_FOR_COLUMNS = 8

_MULTIGRID = {
    "pc_type": "gamg",
    # Dropping weak links makes the first level coarsen along the thin layers' columns.
    "pc_gamg_threshold": 0.01,
    "pc_gamg_threshold_scale": 0,
    "pc_gamg_coarse_eq_limit": 500,
    "pc_mg_type": "kaskade",  # smoothing only on the way up costs less than it loses
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",  # ILU(0), which in the nodes' order solves whole columns
}


def choose_linear_solver(solver: Solver, space: Discretisation) -> str:
    """Return `solver.linear`, with "auto" resolved for this discretisation. Collective."""
    if not space.populations:
        return "ilu"  # with no cells, there is nothing to split or eliminate
    if solver.linear != "auto":
        return solver.linear
    if any(key.startswith(("pc_", "sub_")) for key in solver.petsc):
        return "ilu"  # the user's own preconditioner needs the true matrix, in one piece
    if not solver.petsc and _suits_elimination(space):
        return "columns"
    if space.is_ill_conditioned:
        return "ilu"  # there multigrid leaves 0.3 % of error at the cornea
    nodes = space.comm.allreduce(len(space.node_numbers))
    return "block" if nodes <= _MAX_NODES_TO_FACTORISE and space.comm.size == 1 else "multigrid"


def _suits_elimination(space: Discretisation) -> bool:
    """Return whether the retina's nodes lie in columns, few enough for a direct coarse solve."""
    columns = space.columns()
    retinal = columns[space.in_retina()]
    counts = np.array([len(retinal), len(np.unique(retinal)), len(np.unique(columns))])
    retinal_nodes, retinal_columns, all_columns = space.comm.allreduce(counts)
    is_layered = retinal_nodes >= _MIN_NODES_A_COLUMN * retinal_columns
    return is_layered and all_columns <= _MAX_COLUMNS and space.comm.size <= _MAX_RANKS_FOR_COLUMNS


def default_options(choice: str, nodes: int, ranks: int, ill_conditioned: bool) -> Options:
    """Return the PETSc options of a linear solver, which those of `solver.petsc` override."""
    krylov: Options = {"ksp_gmres_restart": 100, "ksp_max_it": 1000}
    if choice == "columns":
        return krylov | {"ksp_type": "fgmres", "ksp_rtol": 1e-5}
    if choice in SPLIT_SOLVERS:
        potential = _cholesky(nodes, ranks) if choice == "block" else _multigrid(nodes)
        return {
            **krylov,
            "ksp_type": "fgmres",
            # A first sweep clears the potential's residual, which the next steps would amplify.
            "ksp_knoll": True,
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "multiplicative",
            **_with_prefix("fieldsplit_V", {"ksp_type": "preonly", "pc_type": "bjacobi"}),
            # The potential's block never changes.
            **_with_prefix(
                "fieldsplit_phi", {"ksp_type": "preonly", "ksp_reuse_preconditioner": True}
            ),
            **_with_prefix("fieldsplit_phi", potential),
        }
    # A corneal microvolt is a small part of the solution. Where the matrix is ill-conditioned,
    # five digits leave 1 % of error in it.
    krylov |= {"ksp_type": "gmres", "ksp_rtol": 1e-6 if ill_conditioned else 1e-5}
    if choice == "direct":
        return krylov | {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    ilu = {"pc_type": "ilu", "pc_factor_levels": 1, "pc_factor_mat_ordering_type": "rcm"}
    return krylov | (ilu if ranks == 1 else {"pc_type": "asm", **_with_prefix("sub", ilu)})


def coarse_options(modes: int, ranks: int) -> Options:
    """Return the options that solve for the coarse space's modes."""
    if modes > _MAX_NODES_WITHOUT_MUMPS or ranks == 1:
        return _cholesky(modes, ranks)
    return {"pc_type": "redundant", **_with_prefix("redundant", _cholesky(modes, ranks=1))}


def _cholesky(nodes: int, ranks: int) -> Options:
    """Return the options that factorise the potential's block.

    PETSc's own factors are applied twice as fast as MUMPS's, but are far slower to make.
    """
    if nodes > _MAX_NODES_WITHOUT_MUMPS or ranks > 1:
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": ordering}


def _multigrid(nodes: int) -> Options:
    """Return the options of multigrid on the potential's block.

    With each column merged into a node or two, a modest mesh is small enough to factorise.
    """
    if nodes > _MAX_NODES_FOR_TWO_LEVELS:
        return _MULTIGRID
    return _MULTIGRID | {
        "pc_gamg_threshold": 0.04,
        "pc_gamg_agg_nsmooths": 0,
        "pc_gamg_coarse_eq_limit": _MAX_NODES_TO_FACTORISE,
        "mg_coarse_pc_type": "bjacobi",  # of one block, which PETSc gathers on one rank
        **_with_prefix("mg_coarse_sub", _cholesky(_MAX_NODES_TO_FACTORISE, ranks=1)),
    }


def _with_prefix(prefix: str, options: Options) -> Options:
    return {f"{prefix}_{key}": value for key, value in options.items()}
