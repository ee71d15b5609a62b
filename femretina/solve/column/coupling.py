"""The conductances between a column's levels, by Galerkin projection of the eye's conduction.

The voltages at the eye's sites are taken to be V = Q v, where v holds each level's mean voltage and
the basis Q has the shape (sites, levels). The potential φ keeps every node. With the conduction
matrix K split into the blocks [[A, B], [Bᵀ, D]],

    φ = -A⁻¹ B Q v        and        (Qᵀ D Q - Qᵀ Bᵀ A⁻¹ B Q) v + N I(v) = 0,

where N counts the cells at each level, and I is one cell's outward current. The matrix in brackets
is a Schur complement. Divided by N, it is the dense coupling, of shape (levels, levels).

There are two bases. That of `response_coupling` is the more accurate, and a run uses it.
That of `FlatCoupling` lets the populations' densities change cheaply, as a search needs.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from femretina.base.arrays import Floats
from femretina.base.backend import PETSc
from femretina.base.errors import RunError
from femretina.scenario import Scenario
from femretina.solve.column.extracellular import ExtracellularSystem
from femretina.solve.column.levels import ColumnLevels
from femretina.solve.tissue import MICROAMPS_PER_PICOAMP
from femretina.space.discretisation import Discretisation
from femretina.space.population import MIN_ABUNDANCE

_PASSIVE_MEMBRANE_NS = 1.0  # a cell's usual size; the basis hardly depends on it


def response_coupling(levels: ColumnLevels, space: Discretisation) -> tuple[Floats, Floats]:
    """Return the coupling in the basis of the eye's own responses, and the potentials.

    Every membrane is made a plain conductance g, and each level's cells in turn are given one
    current. The eye's responses Z, of shape (unknowns, levels), span the basis. So the cells of a
    level share their membrane current, and their voltages follow the local thickness and field.
    If R holds the levels' mean voltages in Z, then Q = Z R⁻¹ and the coupling is R⁻¹ - g.

    Returns
    -------
    coupling_nS : ndarray of shape (levels, levels)
        The current out of one cell at each level, in pA for each level's mV.
    potentials : ndarray of shape (nodes, levels)
        The potential at each node, in mV for each level's mV.
    """
    node_count = len(space.node_numbers)
    sources_uA = (levels.membership.T * (MICROAMPS_PER_PICOAMP * levels.site_counts)).toarray()
    matrix = space.conduction.copy()
    diagonal = matrix.getDiagonal()
    diagonal.array[node_count:] += _PASSIVE_MEMBRANE_NS * sources_uA.sum(axis=0)
    diagonal.array[space.pinned_nodes()] *= 2  # a leak at one node fixes the potential's constant
    matrix.setDiagonal(diagonal)
    responses_mV = _solve_directly(matrix, np.pad(sources_uA, ((0, 0), (node_count, 0)))).T
    matrix.destroy()

    totals_mV = levels.membership.T @ (levels.site_counts[:, None] * responses_mV[node_count:])
    inverse_nS = np.linalg.inv(totals_mV / levels.cell_counts[:, None])
    coupling_nS = inverse_nS - _PASSIVE_MEMBRANE_NS * np.eye(len(inverse_nS))
    return coupling_nS, responses_mV[:node_count] @ inverse_nS


def _solve_directly(matrix: PETSc.Mat, right_sides: Floats) -> Floats:
    """Return the solution for each row of `right_sides`, by one Cholesky factorisation."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")
    ksp.getPC().setFactorSolverType("mumps")
    solution, right = matrix.createVecs()
    solutions = np.empty_like(right_sides)
    try:
        for row, right_side in zip(solutions, right_sides, strict=True):
            right.array[:] = right_side
            ksp.solve(right, solution)
            if ksp.getConvergedReason() < 0:
                raise RunError("the eye's conduction matrix cannot be factorised for the column")
            row[:] = solution.array_r
    finally:
        for owned in (ksp, solution, right):
            owned.destroy()
    return solutions


class FlatCoupling:
    """The coupling in the basis that gives all cells of a level one voltage. It can be pickled.

    Where the retina is thin its cells are short, so the same voltages drive too much current along
    them. A human ERG then has nearly its true shape, but only 0.8 of its true size.
    """

    def __init__(
        self,
        scenario: Scenario,
        levels: ColumnLevels,
        space: Discretisation,
        lead_uV_per_mV: Floats,
    ) -> None:
        self._slices, self._cell_counts = levels.slices, levels.cell_counts
        node_count, basis = len(space.node_numbers), levels.membership
        matrix = sparse.csr_array(space.conduction.getValuesCSR()[::-1])
        across_mS, inside_mS = matrix[:node_count, node_count:], matrix[node_count:, node_count:]
        potential_mS = matrix[:node_count, :node_count]
        (pinned,) = space.pinned_nodes()
        potential_mS[pinned, pinned] *= 2
        self._inside_mS = (basis.T @ inside_mS @ basis).toarray()

        # A population's columns of B are its cytoplasm's part of A.
        identity = sparse.eye_array(node_count, format="csr")
        cytoplasm_mS = {
            name: across_mS[:, levels.sites[name]] @ identity[population.nodes]
            for name, population in space.populations.items()
        }
        self._outside = ExtracellularSystem(
            potential_mS, cytoplasm_mS, (across_mS @ basis).toarray(), lead_uV_per_mV
        ).reduced()
        # Only gap junctions join two populations in D, and each of their rows sums to zero.
        self._junctions_mS: dict[frozenset[str], tuple[str, Floats]] = {}
        for junction in scenario.gap_junctions:
            first, second = (self._slices[name] for name in junction.between)
            links_mS = np.zeros_like(self._inside_mS)
            links_mS[first, second] = self._inside_mS[first, second]
            links_mS[second, first] = self._inside_mS[second, first]
            links_mS -= np.diag(links_mS.sum(axis=1))
            pair = frozenset(junction.between)
            self._junctions_mS.setdefault(pair, (junction.between[0], links_mS))

    def at_densities(self, densities: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Return the coupling and the lead, with these factors on the populations' densities.

        The coupling is as `response_coupling` returns it. The lead is in µV for each level's mV.
        """
        factors, outside = np.ones(len(self._cell_counts)), self._outside
        for name, factor in densities.items():
            factors[self._slices[name]] = factor
        potentials = outside.potentials(densities, factors)

        # A row is for one cell, so its own population's density cancels.
        coupling_mS = self._inside_mS + outside.across_mS.T @ potentials
        abundances = np.maximum(factors, MIN_ABUNDANCE)
        for first, links_mS in self._junctions_mS.values():
            # There are as many junctions as the first population has cells.
            per_cell = abundances[self._slices[first].start] / abundances
            coupling_mS += (per_cell[:, None] - 1) * links_mS
        coupling_nS = coupling_mS / (MICROAMPS_PER_PICOAMP * self._cell_counts[:, None])
        return coupling_nS, outside.lead_uV_per_mV @ potentials
