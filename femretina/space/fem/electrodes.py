"""Electrodes in a run: where their currents enter, and their metal's terms in the matrices."""

import numpy as np

from femretina.base.backend import PETSc
from femretina.base.parallel import from_root
from femretina.meshes.locating.locate import NodeWeights
from femretina.scenario import Scenario
from femretina.scenario.stimuli.currents import terminals
from femretina.space.contacts import PlacedContacts
from femretina.space.discretisation import Discretisation
from femretina.space.sites import weights_at


def add_electrodes(scenario: Scenario, space: Discretisation) -> None:
    """Give a discretisation its terminals' nodes, and its metal contacts' terms. Collective."""

    def locate() -> tuple[dict[str, NodeWeights], list[NodeWeights], list[NodeWeights]]:
        assert space.geometry is not None
        placed = PlacedContacts(scenario, space.geometry)
        names = terminals(scenario.electrodes, scenario.current)
        contacts = placed.all_contacts()
        return (
            {name: placed.node_weights(name) for name in names},
            [each.to_nodes(mode) for each in contacts for mode in each.penalty_modes],
            [each.to_nodes(mode) for each in contacts for mode in each.double_layer_modes],
        )

    space.electrode_nodes, penalty_modes, double_layer_modes = from_root(space.comm, locate)
    if penalty_modes:  # even a metal contact with no current is equipotential
        penalty = _outer_products(space, penalty_modes)
        space.conduction.axpy(1.0, penalty)
        penalty.destroy()
    if double_layer_modes:
        space.double_layers = _outer_products(space, double_layer_modes)


def _outer_products(space: Discretisation, modes: list[NodeWeights]) -> PETSc.Mat:
    """Return the sum of b bᵀ over the modes b."""
    sizes = space.conduction.getSizes()[0], (None, len(modes))
    columns = PETSc.Mat().createAIJ(sizes, nnz=32, comm=space.comm)
    first = space.conduction.getOwnershipRange()[0]
    columns.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    for number, mode in enumerate(modes):
        own = np.flatnonzero(np.isin(space.node_numbers, mode[0]))
        rows = (first + own).astype(PETSc.IntType)
        columns.setValues(rows, number, weights_at(space.node_numbers[own], mode))
    columns.assemble()
    transposed = columns.transpose(PETSc.Mat())
    product = columns.matMult(transposed)
    total = product.copy()
    for temporary in (product, columns, transposed):
        temporary.destroy()
    return total
