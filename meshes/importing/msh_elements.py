"""The part of reading a mesh file that needs gmsh, and so a process of its own."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.errors import InputError
from femretina.meshes.building.gmsh_session import gmsh_model, node_points
from femretina.meshes.faces import row_keys

WHOLE_MESH_REMEDY = "Save the whole mesh in one file, with Mesh.PartitionSplitMeshFiles = 0"
NO_NODE = -1  # in place of a corner that no tetrahedron has

type Tagged = list[tuple[int, Indices]]  # each is a group's number, and some of its elements


class MshElements(NamedTuple):
    """A file's points and tetrahedra, with its physical groups by their numbers."""

    points: Floats
    tetrahedra: Indices
    members: dict[int, Indices]  # each volume group's tetrahedra, by their indices
    triangles: dict[int, Indices]  # each surface group's, as (triangles, 3)
    partitions: int


def read_elements(path: Path, is_version_2: bool) -> MshElements:
    """Read a file's elements and groups with gmsh."""
    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        volumes = _tetrahedra_by_entity(gmsh)
        partitions = _count_partitions(gmsh, list(volumes))
        tagged: Tagged = []
        for volume, block in volumes.items():
            groups = list(gmsh.model.getPhysicalGroupsForEntity(3, volume)) or [0]
            tagged += [(int(number), block) for number in groups]
        # This order, by group and then by entity, is part of the identity that checkpoints hold.
        tagged.sort(key=lambda pair: pair[0])
        rows = np.vstack([block for _, block in tagged])
        used = np.unique(rows)
        points = node_points(gmsh, used)
        surfaces = [
            (abs(int(number)), block)
            for surface, block in _triangles_by_entity(gmsh).items()
            for number in gmsh.model.getPhysicalGroupsForEntity(2, surface)
        ]
    if is_version_2:
        tagged, surfaces = _elements_by_own_tags(path)
        rows = np.vstack([rows, *(block for _, block in tagged)])

    # A tetrahedron is listed once for each of its groups. Keep the first listing of each, in order.
    rows = np.searchsorted(used, rows)
    _, first, distinct = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    kept_as = np.argsort(np.argsort(first))[distinct]
    numbers = np.repeat([number for number, _ in tagged], [len(block) for _, block in tagged])
    in_groups = kept_as[-len(numbers) :]  # the last rows are those of `tagged`
    members = {int(group): np.unique(in_groups[numbers == group]) for group in np.unique(numbers)}
    triangles = {
        group: places_among(used, np.vstack([block for each, block in surfaces if each == group]))
        for group in sorted({number for number, _ in surfaces} - {0})
    }
    return MshElements(points, rows[np.sort(first)], members, triangles, partitions)


def places_among(used: Indices, nodes: Indices) -> Indices:
    """Return each node's place among the ascending `used` ones, or NO_NODE."""
    used = used.astype(np.int64)  # gmsh's are unsigned
    return np.where(np.isin(nodes, used), np.searchsorted(used, nodes), NO_NODE)


def _tetrahedra_by_entity(gmsh: Any) -> dict[int, Indices]:
    """Return the corners of each entity's tetrahedra, and refuse any other kind of element."""
    blocks: dict[int, list[Indices]] = {}
    for _, volume in gmsh.model.getEntities(3):
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(3, volume), strict=True):
            name, _, _, node_count, *_ = gmsh.model.mesh.getElementProperties(kind)
            if not name.startswith("Tetrahedron"):
                raise InputError(f"it has {name} elements, and only tetrahedra will do")
            blocks.setdefault(volume, []).append(nodes.reshape(-1, node_count)[:, :4])
    if not blocks:
        raise InputError("it has no tetrahedra; mesh the volume, and put it in physical groups")
    return {volume: np.vstack(each) for volume, each in blocks.items()}


def _triangles_by_entity(gmsh: Any) -> dict[int, Indices]:
    """Return the corners of each surface's elements. Any but a triangle has NO_NODE for them."""
    blocks: dict[int, list[Indices]] = {}
    for _, surface in gmsh.model.getEntities(2):
        if gmsh.model.getParent(2, surface)[0] == 3:  # the border between two partitions
            continue
        for kind, tags, nodes in zip(*gmsh.model.mesh.getElements(2, surface), strict=True):
            corners = nodes.reshape(len(tags), -1)[:, :3].astype(np.int64)
            if not gmsh.model.mesh.getElementProperties(kind)[0].startswith("Triangle"):
                corners[:] = NO_NODE
            blocks.setdefault(surface, []).append(corners)
    return {surface: np.vstack(each) for surface, each in blocks.items()}


def _count_partitions(gmsh: Any, volumes: list[int]) -> int:
    """Return the number of partitions, and refuse a file that holds only one of several."""
    count = int(gmsh.model.getNumberOfPartitions())
    held = {int(each) for volume in volumes for each in gmsh.model.getPartitions(3, volume)}
    if len(held) == 1 and count > 1:
        raise InputError(
            f"it holds only partition {held.pop()} of a partitioned mesh. {WHOLE_MESH_REMEDY}"
        )
    return count


def _elements_by_own_tags(path: Path) -> tuple[Tagged, Tagged]:
    """Return the groups' tetrahedra and their triangles, from a file in MSH 2.

    There each element has its own physical tag, but gmsh pools those of an entity. So the file is
    read again with the two kinds of tag swapped, which makes an entity of each group.
    """
    with gmsh_model({"Mesh.SwitchElementTags": 1}) as gmsh:
        gmsh.merge(str(path))

        def tagged(dimension: int, blocks: dict[int, Indices]) -> Tagged:
            found = []
            for entity, block in blocks.items():
                of_parent, parent = gmsh.model.getParent(dimension, entity)  # a partition has one
                found.append((abs(parent if of_parent == dimension else entity), block))
            return found

        return tagged(3, _tetrahedra_by_entity(gmsh)), tagged(2, _triangles_by_entity(gmsh))
