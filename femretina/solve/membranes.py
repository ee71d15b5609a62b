"""The membranes' part of an implicit step, which the eye, the column and a network all share.

With the time derivative written as shift * y + offset, a step solves

    K u + Σ_k w_k I_k(u) = applied current

for the unknowns u, which are the fields and voltages of layout.py. Term k is a cell or a synapse,
w_k is the number of cells that it stands for, and I_k is its outward current, capacitive included.
Its states are eliminated by static condensation, so its slopes by the voltages are exact.

This module gives the sum and its slopes. The coupling K and the linear solver are the caller's.
"""

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.kernels.condensed import StaticCondensation
from femretina.kernels.vectors import largest_relative_size
from femretina.solve.layout import CircuitAtSites, StateLayout


class MembraneSystem:
    """A circuit's cells and synapses, the light on them, and their currents.

    `weights` has an entry for each term of the sum, the cells first. A term's current leaves
    y[post], and is driven by y[pre], which for a cell is the same entry. A synapse between two
    different sites gives the Jacobian an entry at `synaptic_rows` and `synaptic_columns`.
    """

    def __init__(self, circuit: CircuitAtSites, fields: dict[str, Indices] | None = None) -> None:
        self.circuit = circuit
        layout = self.layout = StateLayout(circuit, fields or {})
        self.cells, self.synapses = layout.cells, layout.synapses
        self.size, self.unknowns = layout.size, layout.unknowns
        self.near_rest, self.scales = layout.guess_and_scales()
        self.condensation = StaticCondensation(layout.blocks)
        cell_weights = [group.weights for group in circuit.cells.values()]
        synapse_weights = [group.weights for group in circuit.synapses]
        self.weights: Floats = np.concatenate([[], *cell_weights, *synapse_weights])

        self.post, self.pre = self.condensation.post, self.condensation.pre
        self._off_diagonal = np.flatnonzero(self.pre != self.post)
        self._cell_count = layout.voltages.stop - layout.voltages.start
        self._onto_itself = self._cell_count + np.flatnonzero(
            (self.pre == self.post)[self._cell_count :]
        )
        self.synaptic_rows = self.post[self._off_diagonal]
        self.synaptic_columns = self.pre[self._off_diagonal]
        self._terms = np.zeros((3, len(self.post)))  # each weighted current, and its two slopes
        self._errors = np.zeros(self.size)

        self._background, self._lights = circuit.background, circuit.lights
        self.set_light(np.zeros(len(circuit.lights)))

    def set_light(self, levels: Floats) -> None:
        """Give the cells the background, plus each light times its level."""
        for name, cells in self.cells.items():
            cells.light[:] = self._background.get(name, 0)
        for level, pattern in zip(levels, self._lights, strict=True):
            if level:
                for name, intensities in pattern.items():
                    self.cells[name].light += level * intensities

    def solve_currents(
        self,
        shift: float,
        offset: Floats,
        y: Floats,
        tolerance: float,
        weights: Floats | None = None,
    ) -> Floats:
        """Solve the states in y at its voltages, and return the current out of each unknown.

        The current is in pA, and NaN wherever the states could not be solved. Its slopes are in nS.
        For another unit of both, pass the system's own `weights` times that unit's factor.
        """
        terms = self.condensation.currents(shift, offset, y, tolerance)
        self._terms = np.multiply(terms, self.weights if weights is None else weights, out=terms)
        return self._sum_by_unknown(self._terms[0])

    def term_slopes(self) -> Floats:
        """Return each term's last slopes by y[post] and by y[pre], with the shape (2, terms)."""
        return self._terms[1:]

    def slopes(self) -> tuple[Floats, Floats]:
        """Return the Jacobian of the last currents: its diagonal, and its synaptic entries."""
        by_post, by_pre = self.term_slopes()
        diagonal = self._sum_by_unknown(by_post)
        # A synapse of a site onto itself has both of its slopes on the diagonal.
        np.add.at(diagonal, self.post[self._onto_itself], by_pre[self._onto_itself])
        return diagonal, by_pre[self._off_diagonal]

    def conductances(self) -> Floats:
        """Return the slope of each of the last currents, with presynaptic voltages held still."""
        return self._sum_by_unknown(self._terms[1])

    def _sum_by_unknown(self, terms: Floats) -> Floats:
        # The first terms are the cells, one for each voltage in turn, and the others are synapses.
        count = self._cell_count
        sums = np.bincount(self.post[count:], terms[count:], self.unknowns.stop)
        sums = sums.astype(float, copy=False)  # NumPy gives integers if there are no synapses
        sums[self.layout.voltages] += terms[:count]
        return sums

    def relative_misfits(self, residual: Floats, slopes: Floats, y: Floats) -> Floats:
        """Return the relative errors in the first entries of y that a residual could cause.

        `slopes` estimate the size of each residual's derivative by its own entry.
        """
        entries = slice(len(residual))
        return np.abs(residual) / (slopes * (np.abs(y[entries]) + self.scales[entries]))

    def error_norm(self, error: Floats, y: Floats) -> float:
        """Return the largest |error| / (|y| + scale), or infinity if any is NaN.

        A mean would hide a small spot in a large mesh.
        """
        return largest_relative_size(error, y, self.scales, self._errors)

    def failure_reason(self, failure: str | None, misfits: Floats) -> str:
        """Say where a failed solve's misfit was worst, or else where the last error was largest.

        `misfits` belong to the first entries of y.
        """
        if failure is None:
            return f"the error is largest in {self.worst_entry(self._errors)[1]}"
        return f"{failure}, worst in {self.worst_entry(misfits)[1]}"

    def worst_entry(self, sizes: Floats) -> tuple[float, str]:
        """Return the largest size, with NaN counted as infinite, and the name of its entry."""
        if not len(sizes):
            return -1.0, ""
        sizes = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)
        return float(sizes.max()), self.name_of(int(sizes.argmax()))

    def name_of(self, entry: int) -> str:
        """Return what an entry of y holds, in words for a message."""
        return self.layout.locate(entry)[0]
