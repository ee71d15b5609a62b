"""A DOLFINx mesh with its tags, gathered into arrays and saved so that a scenario can name it.

Scenarios must load without DOLFINx, so its objects are recognised by their attributes.
"""

import re
from typing import Any

import numpy as np

from femretina.base.arrays import Indices
from femretina.base.errors import FemretinaError, InputError
from femretina.base.storage.attachments import attach
from femretina.meshes.eye_mesh import TISSUES

_USAGE = (
    "eye.mesh takes a file, (mesh, cell_tags), (mesh, cell_tags, facet_tags), or the MeshData of "
    "dolfinx.io.gmsh"
)


def as_file(value: Any) -> Any:
    """Save a DOLFINx mesh and its tags as an attachment, and return the file's path.

    Any other value of `eye.mesh` is returned as it is. Every rank of the mesh must call this.
    """
    if _is_dolfinx_mesh(value):
        raise InputError(f"{_USAGE}: a mesh alone does not say where its retina is")
    if not (isinstance(value, tuple | list) and value and _is_dolfinx_mesh(value[0])):
        return value
    mesh: Any = value[0]
    cell_tags, facet_tags = [*value[1:], None, None][:2]
    _check(mesh, cell_tags, facet_tags)
    parts = mesh.comm.gather(_own_rows(mesh, cell_tags, facet_tags))
    outcome: str | FemretinaError | None = None
    if mesh.comm.rank == 0:
        try:
            outcome = str(attach(_joined(parts, getattr(value, "physical_groups", None))))
        except FemretinaError as error:
            outcome = error
    outcome = mesh.comm.bcast(outcome)
    if isinstance(outcome, FemretinaError):
        raise outcome
    return outcome


def _is_dolfinx_mesh(value: Any) -> bool:
    return hasattr(value, "topology")


def _check(mesh: Any, cell_tags: Any, facet_tags: Any) -> None:
    if getattr(cell_tags, "dim", None) != 3 or mesh.topology.cell_name() != "tetrahedron":
        raise InputError(f"{_USAGE}, of tetrahedra with tags on the cells")
    if facet_tags is not None and getattr(facet_tags, "dim", None) != 2:
        raise InputError(f"{_USAGE}, but its third item is not tags on the facets")
    for kind, tags in {"cell": cell_tags, "facet": facet_tags}.items():
        if tags is None:
            continue
        if tags.values.dtype.kind not in "iu":
            raise InputError(f"eye.mesh: the {kind} tags must be integers")
        if not all(mesh.comm.allgather(_have_same_cells(tags.topology, mesh.topology))):
            raise InputError(
                f"eye.mesh: the {kind} tags are of another mesh. A submesh needs tags of its own, "
                "made from its parent's with the entity map that create_submesh returns"
            )


def _have_same_cells(topology: Any, other: Any) -> bool:
    return np.array_equal(topology.connectivity(3, 0).array, other.connectivity(3, 0).array)


def _own_rows(mesh: Any, cell_tags: Any, facet_tags: Any) -> tuple[np.ndarray, ...]:
    """Return this rank's nodes, elements and tagged facets, a row for each.

    A node's row is (number, x, y, z), an element's is (number, tag, four corners), and a facet's
    is (tag, three corners).
    """
    geometry, topology = mesh.geometry, mesh.topology
    node_numbers = np.asarray(geometry.input_global_indices, dtype=np.int64)
    corners = node_numbers[geometry.dofmaps[0][:, :4]]
    tags = np.zeros(len(corners), dtype=np.int64)
    tags[cell_tags.indices] = cell_tags.values
    elements = np.column_stack([_cell_numbers(mesh, len(corners)), tags, corners])
    facets = np.empty((0, 4), dtype=np.int64)
    if facet_tags is not None:
        topology.create_connectivity(2, 0)
        # A cell lists its vertices in the order of its geometry's first nodes.
        vertices = topology.connectivity(3, 0).array
        node_of_vertex = np.zeros(vertices.max(initial=-1) + 1, dtype=np.int64)
        node_of_vertex[vertices] = corners.ravel()
        tagged = topology.connectivity(2, 0).array.reshape(-1, 3)[facet_tags.indices]
        values = facet_tags.values.astype(np.int64)
        facets = np.column_stack([values, np.sort(node_of_vertex[tagged], axis=1)])
    nodes = np.column_stack([node_numbers, geometry.x])
    return nodes, elements[: topology.index_map(3).size_local], facets


def _cell_numbers(mesh: Any, count: int) -> Indices:
    """Return the cells' numbers as they were given, so that the file is alike on any ranks."""
    try:
        return mesh.topology.original_cell_index
    except RuntimeError:  # a submesh was given no cells
        return mesh.topology.index_map(3).local_to_global(np.arange(count, dtype=np.int32))


def _joined(parts: list[tuple[np.ndarray, ...]], groups: Any) -> bytes:
    """Return the file of all the ranks' rows. `groups` are a MeshData's, if there is one."""
    from femretina.meshes.importing.mesh_arrays import MeshArrays  # few scenarios need it

    nodes, elements, facets = (
        np.unique(np.vstack(each), axis=0) for each in zip(*parts, strict=True)
    )
    groups = groups or {}
    volume_names = {
        int(group.tag): re.sub(r"\W", "_", name) for name, group in groups.items() if group.dim == 3
    }
    if not groups:
        volume_names = dict(enumerate(TISSUES, start=1))
    arrays = MeshArrays(
        points=nodes[:, 1:],
        node_numbers=nodes[:, 0].astype(np.int64),
        tetrahedra=elements[:, 2:],
        cell_tags=elements[:, 1],
        triangles=facets[:, 1:],
        facet_tags=facets[:, 0],
        volume_names={tag: name for tag, name in volume_names.items() if tag in elements[:, 1]},
        surface_names={int(group.tag): name for name, group in groups.items() if group.dim == 2},
    )
    return arrays.to_bytes()
