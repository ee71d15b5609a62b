"""A circuit's cells and synapses at their sites, and their layout in the solution vector y.

A site is whatever has one membrane voltage: a population at a node of the eye, a population at a
depth of the column, or a cell of a network. Sites are numbered through the groups of cells in turn.
The vector holds

    y = (fields, the voltage of every site, the cells' states, the synapses' states),

where a field, such as the potential, belongs to no cell. The fields and voltages are the unknowns
of Newton's method, and the states are condensed out of it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from femretina.base.arrays import Floats, Indices, Mask
from femretina.cells.equations.signature import ModelSignature
from femretina.kernels.inputs import PartWeights
from femretina.solve.cell_block import Cells, Synapses

type LightPattern = Mapping[str, Floats]  # by group: each site's light, in the model's own unit


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Cells of one model at n sites. Each parameter is one number, or an array of shape (n,)."""

    model: ModelSignature
    parameters: Mapping[str, float | Floats]
    nodes: Indices  # where each site is, in its owner's own numbering
    weights: Floats  # how many cells each site stands for
    part_weights: PartWeights = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SynapseGroup:
    """n synapses of one model. Each parameter is one number, or an array of shape (n,)."""

    model: ModelSignature
    parameters: Mapping[str, float | Floats]
    nodes: Indices  # where each synapse is, in its owner's own numbering
    weights: Floats  # how many cells' worth of working synapses each stands for
    pre: Indices  # the site that drives each
    post: Indices  # the site that its current leaves


@dataclass(frozen=True, eq=False)
class CircuitAtSites:
    """All that a `MembraneSystem` is made from. Each of the `lights` is given at a level of 1."""

    cells: Mapping[str, CellGroup]
    synapses: Sequence[SynapseGroup] = ()
    background: LightPattern = field(default_factory=dict)
    lights: Sequence[LightPattern] = ()

    def at_nodes(self, nodes: Indices) -> "CircuitAtSites":
        """Return the part at some nodes, under the background alone. No synapse may leave them."""
        kept = {name: np.isin(group.nodes, nodes) for name, group in self.cells.items()}
        cells = {
            name: CellGroup(
                group.model,
                _select(group.parameters, kept[name]),
                group.nodes[kept[name]],
                group.weights[kept[name]],
                _select(group.part_weights, kept[name]),
            )
            for name, group in self.cells.items()
        }
        new_sites = np.cumsum(np.concatenate(list(kept.values()))) - 1
        synapses = []
        for links in self.synapses:
            own = np.isin(links.nodes, nodes)
            ends = new_sites[links.pre[own]], new_sites[links.post[own]]
            parameters = _select(links.parameters, own)
            synapses.append(
                SynapseGroup(links.model, parameters, links.nodes[own], links.weights[own], *ends)
            )
        background = {name: light[kept[name]] for name, light in self.background.items()}
        return CircuitAtSites(cells, synapses, background)


def _select(parameters: Mapping[str, float | Floats], kept: Mask) -> dict[str, float | Floats]:
    return {
        key: np.asarray(value)[kept] if np.ndim(value) else value
        for key, value in parameters.items()
    }


class StateLayout(Mapping[str, tuple[slice, Indices]]):
    """Where y holds each quantity, and the nodes that those entries belong to.

    A quantity is a field's name, GROUP.VARIABLE or synapses.INDEX.STATE. `fields` gives each
    field's nodes.
    """

    def __init__(self, circuit: CircuitAtSites, fields: Mapping[str, Indices]) -> None:
        self._quantities: dict[str, tuple[slice, Indices]] = {}
        first_voltage = 0
        for name, nodes in fields.items():
            self._quantities[name] = slice(first_voltage, first_voltage + len(nodes)), nodes
            first_voltage += len(nodes)
        first_state = first_voltage + sum(len(group.nodes) for group in circuit.cells.values())
        self.voltages = slice(first_voltage, first_state)
        self.unknowns = slice(0, first_state)

        self.cells: dict[str, Cells] = {}
        for name, group in circuit.cells.items():
            count = len(group.nodes)
            cells = Cells(
                group.model, group.parameters, count, first_voltage, first_state, group.part_weights
            )
            for variable in group.model.variables:
                self._quantities[f"{name}.{variable}"] = cells.entries(variable), group.nodes
            self.cells[name] = cells
            first_voltage, first_state = cells.voltages.stop, cells.states.stop

        self.synapses: list[Synapses] = []
        for index, links in enumerate(circuit.synapses):
            pre, post = self.voltages.start + links.pre, self.voltages.start + links.post
            synapses = Synapses(links.model, links.parameters, pre, post, first_state)
            for state in links.model.states:
                self._quantities[f"synapses.{index}.{state}"] = synapses.entries(state), links.nodes
            self.synapses.append(synapses)
            first_state = synapses.states.stop
        self.size = first_state

    def __getitem__(self, quantity: str) -> tuple[slice, Indices]:
        return self._quantities[quantity]

    def __iter__(self) -> Iterator[str]:
        return iter(self._quantities)

    def __len__(self) -> int:
        return len(self._quantities)

    @property
    def blocks(self) -> list[Cells | Synapses]:
        """The blocks of cells, and then those of synapses."""
        return [*self.cells.values(), *self.synapses]

    def guess_and_scales(self) -> tuple[Floats, Floats]:
        """Return a y near rest, and the scale that each entry's error is measured against.

        A field has no memory of its own, so its error follows from the voltages'. Its scale is
        therefore infinite.
        """
        y, scales = np.zeros(self.size), np.full(self.size, np.inf)
        for block in self.blocks:
            block.fill(y, scales)
        return y, scales

    def locate(self, entry: int) -> tuple[str, int]:
        """Return the quantity that an entry of y holds, and its node."""
        for quantity, (entries, nodes) in self.items():
            if entries.start <= entry < entries.stop:
                return quantity, int(nodes[entry - entries.start])
        raise IndexError(f"y has no entry {entry}")
