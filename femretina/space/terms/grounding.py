"""Whether extra terms fix the potential's constant, and the refusal of currents with no way out.

Let e be 1 at every node of the potential, and 0 at every voltage. Without extra terms K e = 0, so
the constant is free, and eᵀK = 0, so no current leaves. Terms that break both ground the eye.
"""

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.backend import MPI, PETSc
from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.space.discretisation import Discretisation
from femretina.space.terms.matrices import SourceVectors

_ROUNDING = 1e-11  # of the sum of the sizes of some numbers that cancel
_MAX_IMBALANCE = 1e-3  # our choice: what a mesh's facets may leave of a source that is balanced
_ADD_A_GROUND = "Add a leak or a grounded surface"


def leaks_to_ground(matrix: PETSc.Mat, node_count: int) -> Floats:
    """Return eᵀ times the extra terms' matrix, with exact zeros where it cancels. Collective.

    Refuse terms after which the equations would have no solution, or many.
    """
    comm = matrix.comm.tompi4py()
    sizes = matrix.copy()
    starts, columns, values = matrix.getValuesCSR()
    sizes.setValuesCSR(starts, columns, np.abs(values))
    sizes.assemble()
    ones, sums = matrix.createVecs()
    ones.array[:node_count] = 1
    bounds = sums.duplicate()
    found = []
    for multiply in (PETSc.Mat.mult, PETSc.Mat.multTranspose):
        multiply(matrix, ones, sums)
        multiply(sizes, ones, bounds)
        found.append(np.where(np.abs(sums.array) > _ROUNDING * bounds.array, sums.array, 0.0))
    for owned in (sizes, ones, sums, bounds):
        owned.destroy()
    feels_constant, leaks = (comm.allreduce(bool(each.any()), MPI.LOR) for each in found)
    if leaks and not feels_constant:
        raise InputError(
            f"extra_terms: they let current leave the eye, but nothing fixes its potential, so it "
            f"has no way back. {_ADD_A_GROUND}"
        )
    if feels_constant and not leaks:
        raise InputError(
            "extra_terms: they depend on the potential's own level, but the eye is insulated, so "
            f"that has no meaning. {_ADD_A_GROUND}"
        )
    return found[1]


def balance(source: SourceVectors, space: Discretisation) -> None:
    """Refuse a net source in an insulated eye, or return a tiny one by its surface. Collective."""
    for amounts, unit in ((source.currents_uA, "µA"), (source.charges_uC, "µC")):
        on_nodes = amounts[: len(space.node_numbers)]
        net, gross = space.comm.allreduce(np.array([on_nodes.sum(), np.abs(on_nodes).sum()]))
        if abs(net) > _MAX_IMBALANCE * gross:
            when = "for each unit of a signal" if source.pulses else "steadily"
            raise InputError(
                f"{source.key}: a net {net:.3g} {unit} enters {when}, but has no path to ground. "
                f"{_ADD_A_GROUND}, or a sink that follows the same signal"
            )
        if abs(net) > 1e-6 * gross:
            warn(
                f"{source.key}: its sources and sinks differ by {100 * abs(net) / gross:.2g} % on "
                "this mesh, and the rest leaves as a current with return_via = 'surface' does"
            )
        on_nodes -= net * space.ground_weights
