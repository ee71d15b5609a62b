"""The finite-element discretisation of a scenario, in linear Lagrange elements.

The conduction matrix is the weak form of `femretina.forms.multidomain`, with conductivities that
are constant in each element. The membranes and gap junctions are mass-lumped: each node stands for
a number of cells. An element that a range of depths cuts counts by the exact fraction within it.

Arrays over nodes and elements are the rank's own (see `DistributedMesh`). A conductivity is an
array of shape (elements, 3), with its radial, azimuthal and latitudinal values in S/m.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from femretina.base.arrays import Floats
from femretina.base.backend import PETSc
from femretina.base.parallel import Communicator, on_root
from femretina.base.stopwatch import Stopwatch
from femretina.forms import multidomain
from femretina.meshes.depth import fraction_between
from femretina.meshes.eye_mesh import tissue_name, tissue_number
from femretina.scenario import Scenario, Synapse
from femretina.scenario.derived import as_depth_shares, depth_range_um, synapse_depths_um
from femretina.scenario.parts import part_depths_um
from femretina.space.discretisation import Discretisation, PopulationNodes, SynapseSites
from femretina.space.fem.distributed import DistributedMesh
from femretina.space.fem.interpolation import MeshGeometry
from femretina.space.fem.meshing import mesh_for, plan_for, shape_for
from femretina.space.fem.schur_approximation import schur_correction
from femretina.space.population import PopulationMap, working_synapses
from femretina.space.positions import Positions
from femretina.space.sparsity import submatrix, without_small_entries


def plan(scenario: Scenario) -> object:
    """Return the mesh's file or settings without building it, and refuse too large a mesh."""
    return plan_for(scenario)


def discretise(scenario: Scenario, comm: Communicator, stopwatch: Stopwatch) -> Discretisation:
    """Build or read the mesh, and assemble on it. Collective."""
    return assemble(scenario, comm, stopwatch, lambda: MeshGeometry(scenario, *mesh_for(scenario)))


def assemble(
    scenario: Scenario,
    comm: Communicator,
    stopwatch: Stopwatch,
    make_geometry: Callable[[], MeshGeometry],
) -> Discretisation:
    """Assemble on tetrahedra, or on a half-plane's triangles. Only rank 0 makes the geometry."""
    with stopwatch("mesh"):
        geometry = on_root(comm, make_geometry)
        shape = on_root(comm, lambda: shape_for(scenario, geometry.mesh) if geometry else None)
        mesh = DistributedMesh(comm, (geometry.mesh, geometry.frame) if geometry else None, shape)
    with stopwatch("assembly"):
        assembly = _ElementAssembly(scenario, mesh)
        populations = {name: assembly.population(name) for name in scenario.cells}
        space = Discretisation(
            comm,
            conduction=assembly.conduction(populations),
            node_numbers=mesh.node_numbers[mesh.owned],
            positions=assembly.nodes[mesh.owned],
            populations=populations,
            ground_weights=ground_weights(mesh),
            geometry=geometry,
            part=mesh.part(),
            synapses=tuple(assembly.synapse_sites(synapse) for synapse in scenario.synapses),
            schur_correction=lambda: assembly.schur_correction(populations),
            mesh=mesh,
        )
        if scenario.current or any(each.metal for each in scenario.electrodes.values()):
            from femretina.space.fem.electrodes import add_electrodes  # most runs start without it

            add_electrodes(scenario, space)
        return space


def ground_weights(mesh: DistributedMesh) -> Floats:
    """Return each own node's fraction of the mesh's surface."""
    q = mesh.weight * ufl.TestFunction(mesh.space)
    surface = mesh.vector(multidomain.ground(q, ufl.ds(mesh.mesh)))
    return surface / mesh.total(surface)


def passive_conduction(scenario: Scenario, mesh: DistributedMesh, space: Any) -> PETSc.Mat:
    """Assemble the eye's conduction without its cells, in any function space on the mesh."""
    values = extracellular_conductivities(scenario, mesh)
    return mesh.conduction(values, space, np.full(len(values), True))


def extracellular_conductivities(scenario: Scenario, mesh: DistributedMesh) -> Floats:
    """Return the conductivity outside the cells, in each of the rank's elements."""
    return _ElementAssembly(scenario, mesh).extracellular()


def conduction_alone(
    scenario: Scenario, mesh: DistributedMesh
) -> tuple[PETSc.Mat, dict[str, PopulationNodes]]:
    """Return the conduction matrix without any electrodes, and the populations that it holds."""
    assembly = _ElementAssembly(scenario, mesh)
    populations = {name: assembly.population(name) for name in scenario.cells}
    return assembly.conduction(populations), populations


class _ElementAssembly:
    """Evaluates a scenario on a mesh.

    Every voltage is assembled on the potential's space, and then cut down to its own nodes.
    Submeshes would do the same, but could hand one node's populations to different ranks.
    """

    def __init__(self, scenario: Scenario, mesh: DistributedMesh) -> None:
        self.scenario, self.mesh = scenario, mesh
        depth_um = 1000 * scenario.eye.retina_thickness_mm * mesh.depth
        self.nodes = Positions(mesh.points_mm, depth_um, mesh.shape, mesh.is_axisymmetric)
        self.centres = Positions(
            mesh.points_mm[mesh.cell_nodes].mean(axis=1),
            depth_um[mesh.cell_nodes].mean(axis=1),
            mesh.shape,
        )

    def population(self, name: str) -> PopulationNodes:
        """Count a population's cells at each node, and weight the currents of their parts."""
        depths_um = depth_range_um(self.scenario, name)
        filled = self._fraction_between(depths_um)
        counts = self._count_cells(name, depths_um, filled)
        nodes = np.flatnonzero(counts > 0)
        counts = counts[nodes]
        part_weights = {}
        for part, ranges_um in part_depths_um(self.scenario.cells[name], depths_um).items():
            in_part = np.sum([self._fraction_between(range_um) for range_um in ranges_um], axis=0)
            part_counts = self._count_cells(name, depths_um, in_part)[nodes]
            # By volume, not length: on a curved retina only that keeps whole-cell totals.
            scale = self.mesh.total(counts) / self.mesh.total(part_counts)
            part_weights[part] = scale * part_counts / counts
        return PopulationNodes(nodes, counts, part_weights)

    def synapse_sites(self, synapse: Synapse) -> SynapseSites:
        """Count the postsynaptic cells whose synapses are at each node."""
        pre, post = synapse.between
        depths_um = synapse_depths_um(self.scenario, synapse)
        counts = self._count_cells(post, depths_um, self._fraction_between(depths_um))
        return working_synapses(self.scenario, pre, post, counts, self.nodes[self.mesh.owned])

    def schur_correction(self, populations: dict[str, PopulationNodes]) -> PETSc.Mat:
        """Assemble the approximate Schur complement's term, for the preconditioner."""
        outside, *insides = self._conductivities()
        return schur_correction(
            self.mesh, outside, insides, [each.nodes for each in populations.values()]
        )

    def _conductivities(self) -> list[Floats]:
        return [self.extracellular(), *map(self._intracellular, self.scenario.cells)]

    def conduction(self, populations: dict[str, PopulationNodes]) -> PETSc.Mat:
        """Assemble the conduction matrix, in mS."""
        scenario, mesh = self.scenario, self.mesh
        # Region 0 is the whole eye. Then come the populations, and then the gap junctions.
        depths_um = [depth_range_um(scenario, name) for name in scenario.cells]
        depths_um += [depth_range_um(scenario, *each.between) for each in scenario.gap_junctions]
        filled = [self._fraction_between(depths) for depths in depths_um]
        dx = mesh.measure(
            [np.full(len(self.centres), True), *(fraction > 0 for fraction in filled)]
        )

        conductivities = self._conductivities()
        spaces = ufl.MixedFunctionSpace(*(mesh.space.clone() for _ in conductivities))
        trials, tests = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)
        outside, *insides = (
            multidomain.Domain(trials[k], tests[k], mesh.tensor(values), dx(k))
            for k, values in enumerate(conductivities)
        )
        by_name = dict(zip(scenario.cells, insides, strict=True))
        junctions = []
        for k, junction in enumerate(scenario.gap_junctions, start=len(insides)):
            first, second = junction.between
            nS_per_mm3 = self._cells_per_mm3(
                first, depths_um[k], junction.conductance_nS * filled[k]
            )
            junctions.append(
                multidomain.JunctionCoupling(by_name[first], by_name[second], nS_per_mm3, dx(1 + k))
            )
        terms = multidomain.conduction(outside, insides, junctions)
        everywhere = mesh.matrix(multidomain.blocks(terms, len(conductivities)))

        kept = [np.arange(len(mesh.owned)), *(each.nodes for each in populations.values())]
        rows = np.concatenate([mesh.rows(nodes, k, len(kept)) for k, nodes in enumerate(kept)])
        matrix = submatrix(everywhere, rows, rows)
        everywhere.destroy()
        # Lumped gap junctions leave most of their stencil empty.
        return without_small_entries(matrix, fraction_of_largest=0)

    def extracellular(self) -> Floats:
        """Return each element's conductivity: its tissue's, changed by any layers in it."""
        values = np.empty((len(self.centres), 3))
        for number in np.unique(self.mesh.tissue_numbers):
            inside = self.mesh.tissue_numbers == number
            name = tissue_name(number, self.scenario.conductivity.own_tissues)
            conductivity = self.scenario.conductivity.of(name)
            values[inside] = self.centres[inside].conductivities(conductivity)
        in_no_layer = values.copy()
        for layer in self.scenario.conductivity.layers:
            change = self.centres.conductivities(layer.conductivity) - in_no_layer
            values += self._fraction_between(layer.depth_um)[:, None] * change
        return values

    def _intracellular(self, name: str) -> Floats:
        """Return the conductivity of a population's cytoplasm in each element."""
        # It is lumped as the membrane is, so that no cell is left without its own.
        abundance = PopulationMap(self.scenario, name).abundance(self.nodes)
        filled = self._fraction_between(depth_range_um(self.scenario, name))
        factor = filled * np.mean(abundance[self.mesh.cell_nodes] * self.mesh.lumping, axis=1)
        return factor[:, None] * self.centres.conductivities(self.scenario.cells[name].conductivity)

    def _fraction_between(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each element that is retina between these depths."""
        mesh = self.mesh
        fractions = fraction_between(
            mesh.depth[mesh.cell_nodes], *as_depth_shares(self.scenario, depths_um)
        )
        return np.where(mesh.tissue_numbers == tissue_number("retina"), fractions, 0.0)

    def _cells_per_mm3(self, name: str, depths_um: tuple[float, float], factor: Floats) -> Any:
        """Return a coefficient: cells per mm³, were the population spread over these depths.

        It is multiplied by each element's `factor`, and by the weights for mass lumping.
        """
        outer, inner = as_depth_shares(self.scenario, depths_um)
        length_mm = np.maximum((inner - outer) * self.mesh.thickness_mm, 1e-9)
        density = PopulationMap(self.scenario, name).density_per_mm2(self.nodes) / length_mm
        mesh = self.mesh
        return mesh.corner_function(
            density[mesh.cell_nodes] * mesh.lumped_weights * factor[:, None]
        )

    def _count_cells(self, name: str, depths_um: tuple[float, float], fractions: Floats) -> Floats:
        """Count the cells at each own node, in these fractions of the elements."""
        density, w = (
            self._cells_per_mm3(name, depths_um, fractions),
            ufl.TestFunction(self.mesh.space),
        )
        return self.mesh.vector(multidomain.membrane_weights(density, w, ufl.dx(self.mesh.mesh)))
