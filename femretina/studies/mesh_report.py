"""The text that `femretina mesh` prints: what a mesh holds, how good it is, and how it was made."""

from collections.abc import Iterator

import numpy as np

from femretina.meshes.eye_mesh import EyeMesh, area_mm2
from femretina.meshes.faces import TRIANGLE_EDGES, format_point, format_vector
from femretina.meshes.preparing.record import Preparation
from femretina.meshes.quality import largest_dihedral_angles_deg
from femretina.space.fem.meshing import PreparedEye, mesh_rotation

_NEARLY_FLAT_DEG = 170  # chosen by us


def mesh_report(eye: PreparedEye) -> Iterator[str]:
    """Yield the report's lines."""
    mesh, preparation = eye.mesh, eye.preparation
    yield f"The mesh has {len(mesh.points_mm):,} nodes and {len(mesh.tetrahedra):,} tetrahedra."
    if preparation:
        yield from _changes(preparation)
    yield ""
    yield from _tissue_table(mesh, preparation)
    yield ""
    yield from _retina(eye)
    for surface in mesh.surfaces:
        yield f"{surface:<20}{mesh.area_mm2(surface):10.2f} mm²"
    for group in mesh.own_surfaces:
        if group.why_lost:
            yield f"The file's surface {group.name!r} is not kept: {group.why_lost}."
        else:
            yield f"{group.name!r:<20}{area_mm2(mesh.points_mm, group.triangles):10.2f} mm²"


def _changes(preparation: Preparation) -> Iterator[str]:
    if preparation.reason is None:
        yield "The file's own elements are used, as they are drawn."
    else:
        yield f"The eye was rebuilt with a layered retina, since {preparation.reason}."
    for change in preparation.changes:
        yield f"  - {change[0].upper()}{change[1:]}."
    axes = preparation.axes
    if axes.origin_mm.any():
        yield f"Its centre is at {format_point(axes.origin_mm)} in eye.mesh."
    if rotation := mesh_rotation(axes):
        directions = ", ".join(format_vector(np.array(row)) for row in rotation)
        yield f"Its x, y and z are these directions in eye.mesh: {directions}"


def _tissue_table(mesh: EyeMesh, preparation: Preparation | None) -> Iterator[str]:
    """Yield a row for each tissue, with its volume in the file too if the eye was rebuilt."""
    volumes = preparation.volumes if preparation else {}
    tissues = list(dict.fromkeys([*mesh.tissues, *volumes]))
    width = max(20, *(len(tissue) + 1 for tissue in tissues))
    heading = f"{'tissue':<{width}}{'volume':>14}"
    if volumes:
        heading += f"{'in the file':>16}"
    yield f"{heading}{'elements':>11}{'median angle':>14}{'worst':>7}"
    angles_deg = largest_dihedral_angles_deg(mesh.points_mm[mesh.tetrahedra])
    for tissue in tissues:
        own_deg = angles_deg[mesh.is_tissue(tissue)]
        row = f"{tissue:<{width}}{mesh.volume_mm3(tissue):10.2f} mm³"
        if volumes:
            drawn_mm3 = volumes[tissue].drawn_mm3 if tissue in volumes else 0
            row += f"{drawn_mm3:12.2f} mm³" if drawn_mm3 else f"{'none':>16}"
        row += f"{len(own_deg):11,}"
        if len(own_deg):
            row += f"{np.median(own_deg):13.0f}°{own_deg.max():6.0f}°"
        yield row
    yield (
        "An element's quality is its largest dihedral angle, from 71° in a regular one to 180° in "
        f"a flat one. {np.count_nonzero(angles_deg > _NEARLY_FLAT_DEG):,} are over "
        f"{_NEARLY_FLAT_DEG}°."
    )


def _retina(eye: PreparedEye) -> Iterator[str]:
    mesh, frame = eye.mesh, eye.frame
    thickness_um = 1000 * frame.thickness_mm[mesh.retina_nodes]
    ends_mm = mesh.points_mm[mesh.surfaces["retina_outer"][:, TRIANGLE_EDGES]]
    edges_mm = np.linalg.norm(ends_mm[:, :, 1] - ends_mm[:, :, 0], axis=2)
    structure = "has no layers"
    if frame.is_layered:
        columns = len(np.unique(mesh.surfaces["retina_outer"]))
        structure = f"has {len(mesh.retina_nodes) // columns - 1} layers in {columns:,} columns"
    extremes_um = dict.fromkeys(f"{um:.0f}" for um in (thickness_um.min(), thickness_um.max()))
    yield (
        f"The retina {structure}. It is {' to '.join(extremes_um)} µm thick, and its elements are "
        f"{edges_mm.min():.2g} to {edges_mm.max():.2g} mm wide."
    )
