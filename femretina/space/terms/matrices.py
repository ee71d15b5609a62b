"""What assembled extra terms hand to the solver.

With them, the discrete equations are

    K u + M du/dt + (the membranes' currents) = Σ_k (b_k s_k + m_k ds_k/dt).

Their part of K has been added to the conduction matrix. M is the capacitance matrix, and s_k is the
level of source k. Vectors have an entry for each of the rank's unknowns u.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.backend import MPI, PETSc
from femretina.base.errors import InputError
from femretina.base.parallel import Communicator
from femretina.signals.pulses import Pulses


@dataclass(eq=False)
class SourceVectors:
    """A source at a level of 1. With no `pulses` it is steady, and acts at rest too."""

    key: str
    pulses: Pulses | None
    currents_uA: Floats  # b
    charges_uC: Floats  # m


class AssembledValues:
    """The values that a user's constants and functions had when their terms were assembled."""

    def __init__(self, comm: Communicator, holders: Sequence[Any]) -> None:
        self._comm, self._holders = comm, holders
        self._values = [each.copy() for each in self._present()]

    def _present(self) -> list[Floats]:
        return [each.x.array if hasattr(each, "x") else each.value for each in self._holders]

    def check_unchanged(self) -> None:
        """Refuse to go on after a change, which would silently do nothing. Collective."""
        pairs = zip(self._present(), self._values, strict=True)
        is_same = all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)
        if not self._comm.allreduce(is_same, MPI.LAND):
            raise InputError(
                "extra_terms: a Constant or Function has changed, but the terms are assembled only "
                "once. Use a signal for a source that varies in time, or a new Simulation with "
                "start_from"
            )


@dataclass(frozen=True, eq=False)
class ExtraTerms:
    """A run's extra terms, as numbers.

    Attributes
    ----------
    capacitance : PETSc.Mat or None
        M, in mF.
    sources : list of SourceVectors
    leaks_mS, leaks_mF : (unknowns,)
        The column sums of the potential's rows of K and of M. Their products with u and du/dt give
        the whole current that leaves to ground.
    is_grounded : bool
        Whether the terms fix the potential's constant.
    acts_on_cells : bool
        Whether K or M has any new entry in a voltage's row or column.
    is_plain_conduction : bool
        Whether there is no M, and the new part of K is symmetric and has only the potential's rows.
    assembled_values : AssembledValues
    record : dict or None
        Plain values that identify the user's own terms, if there are any.
    """

    capacitance: PETSc.Mat | None
    sources: list[SourceVectors]
    leaks_mS: Floats
    leaks_mF: Floats
    is_grounded: bool
    acts_on_cells: bool
    is_plain_conduction: bool
    assembled_values: AssembledValues
    record: dict[str, Any] | None
