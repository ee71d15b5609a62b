"""Metal contacts, as a stiff term in the potential's own matrix."""

import numpy as np

from femretina.base.backend import PETSc
from femretina.base.parallel import from_root
from femretina.meshes.locate import NodeWeights
from femretina.scenario import Scenario
from femretina.space.contacts import PlacedContacts
from femretina.space.discretisation import Discretisation
from femretina.space.sites import weights_at


def add_metal(scenario: Scenario, space: Discretisation) -> None:
    """Each held mode b adds b bᵀ, so that even a contact with no current is equipotential."""

    def locate() -> list[NodeWeights]:
        assert space.geometry is not None
        every = PlacedContacts(scenario, space.geometry).contacts.values()
        return [x.spread(mode) for contacts in every for x in contacts for mode in x.held_modes]

    modes = from_root(space.comm, locate)
    sizes = space.conduction.getSizes()[0], (None, len(modes))
    held, first = (
        PETSc.Mat().createAIJ(sizes, nnz=32, comm=space.comm),
        space.conduction.getOwnershipRange()[0],
    )
    held.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    for number, mode in enumerate(modes):
        own = np.flatnonzero(np.isin(space.node_numbers, mode[0]))
        rows = (first + own).astype(PETSc.IntType)
        held.setValues(rows, number, weights_at(space.node_numbers[own], mode))
    held.assemble()
    across = held.transpose(PETSc.Mat())
    stiffness = held.matMult(across)
    space.conduction.axpy(1.0, stiffness)
    for owned in (held, across, stiffness):
        owned.destroy()
