"""Saving a mesh as a gmsh file, with a named physical group for each tissue and surface."""

import re
from pathlib import Path

import numpy as np

from femretina.base.files import atomic
from femretina.base.processes.child import in_child
from femretina.meshes.building.gmsh_session import ELEMENT_TYPES, gmsh_model
from femretina.meshes.eye_mesh import SURFACES, EyeMesh, surface_number, tissue_number
from femretina.meshes.named_surfaces import spare_numbers


def write_mesh(mesh: EyeMesh, path: Path) -> None:
    """Write a mesh as binary MSH 4.1, in mm."""
    with atomic(path) as scratch:
        scratch.touch()  # an unwritable folder is better reported by Python than by gmsh
        in_child(_write, mesh, scratch)


def _write(mesh: EyeMesh, path: Path) -> None:
    groups = []  # each is (dimension, number, name, elements)
    for name in mesh.tissues:
        number = tissue_number(name, mesh.own_tissues)
        groups.append((3, number, name, mesh.tetrahedra[mesh.is_tissue(name)]))
    for name, triangles in mesh.surfaces.items():
        groups.append((2, surface_number(name), name, triangles))
    own = [group for group in mesh.own_surfaces if not group.why_lost]
    spare = spare_numbers(group.number for group in own)
    for group in own:
        is_free = 0 < group.number < 2**31 and group.number not in map(surface_number, SURFACES)
        name = re.sub(r'["\x00-\x1f]', "_", group.name)  # these would end the name in the file
        groups.append((2, group.number if is_free else next(spare), name, group.triangles))
    with gmsh_model({"Mesh.Binary": 1, "Mesh.MshFileVersion": 4.1}) as gmsh:
        for dimension, number, _, _ in groups:
            gmsh.model.addDiscreteEntity(dimension, number)
        # gmsh counts nodes from 1. The first volume holds them all.
        node_tags = np.arange(len(mesh.points_mm)) + 1
        first_volume = int(mesh.tissue_numbers.min())
        gmsh.model.mesh.addNodes(3, first_volume, node_tags, mesh.points_mm.ravel())
        for dimension, number, name, elements in groups:
            element_type = ELEMENT_TYPES[dimension]
            gmsh.model.mesh.addElementsByType(number, element_type, [], elements.ravel() + 1)
            gmsh.model.addPhysicalGroup(dimension, [number], number, name)
        gmsh.write(str(path))
