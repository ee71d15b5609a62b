"""A tagged tetrahedral mesh of an eye, as plain arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from femretina.base.arrays import Floats, Indices, Mask
from femretina.base.files import fingerprint
from femretina.meshes.faces import FACE_CORNERS, components, edge_neighbours, equal_pairs

# A name's place in these lists, counted from 1, is its group number in saved meshes.
TISSUES = (
    "retina",
    "vitreous",
    "aqueous",
    "lens",
    "cornea",
    "pigment_epithelium",
    "choroid",
    "sclera",
    "orbit",
    "optic_nerve",
    "skin",
    "conjunctiva",
    "carrier",
)
AROUND_THE_EYE = ("orbit", "skin", "conjunctiva")
SURFACES = ("retina_outer", "retina_inner", "retina_lateral", "eye_surface")

_SMOOTH_COSINE = 0.93  # between the normals of neighbouring faces


def tissue_number(name: str) -> int:
    return TISSUES.index(name) + 1


def tissue_names(numbers: Indices) -> list[str]:
    return [TISSUES[number - 1] for number in np.unique(numbers)]


def in_words(numbers: Indices) -> str:
    *others, last = tissue_names(numbers)
    return f"{', '.join(others)} and {last}" if others else last


class TaggedMesh(ABC):
    """Nodes in the eye's axes, and elements that each belong to a tissue."""

    points_mm: Floats
    tissue_numbers: Indices

    @property
    @abstractmethod
    def elements(self) -> Indices: ...

    @property
    @abstractmethod
    def radius_mm(self) -> float:
        """Of the retina's outer surface."""

    def is_tissue(self, name: str) -> Mask:
        return self.tissue_numbers == tissue_number(name)

    @property
    def is_eye(self) -> Mask:
        return ~np.isin(self.tissue_numbers, [*map(tissue_number, AROUND_THE_EYE)])

    @property
    def tissues(self) -> list[str]:
        return tissue_names(self.tissue_numbers)

    @cached_property
    def retina_nodes(self) -> Indices:
        return np.unique(self.elements[self.is_tissue("retina")])

    def identity(self) -> str:
        """Equal for meshes with the same nodes, elements and tissues."""
        rounded_um = np.round(1000 * self.points_mm + 0.123)  # off the grid of round coordinates
        parts = (rounded_um, self.elements, self.tissue_numbers)
        return fingerprint(*(part.astype(np.int64).tobytes() for part in parts))


@dataclass(frozen=True, eq=False)
class EyeMesh(TaggedMesh):
    points_mm: Floats
    tetrahedra: Indices
    tissue_numbers: Indices  # one for each tetrahedron
    surfaces: dict[str, Indices]  # triangles, by name

    @classmethod
    def with_surfaces(cls, points_mm: Floats, tetrahedra: Indices, tissue_numbers: Indices) -> Self:
        """Name the boundaries of oriented tetrahedra, by the way they face the eye's centre."""
        faces = boundary_triangles(tetrahedra[tissue_numbers == tissue_number("retina")])
        corners = points_mm[faces]
        outward = np.sum(unit(area_vectors(corners)) * unit(corners.mean(axis=1)), axis=1)
        nerve = tetrahedra[tissue_numbers == tissue_number("optic_nerve")]
        outward[_is_rim(faces, corners, outward, nerve)] = 0
        skin = boundary_triangles(tetrahedra)
        is_repeat = _repeated(np.vstack([skin, faces]))[: len(skin)]
        parts = [
            faces[outward > 0.3],
            faces[outward < -0.3],
            faces[np.abs(outward) <= 0.3],
            skin[~is_repeat],
        ]
        return cls(points_mm, tetrahedra, tissue_numbers, dict(zip(SURFACES, parts, strict=True)))

    @property
    def elements(self) -> Indices:
        return self.tetrahedra

    @property
    def radius_mm(self) -> float:
        outer = self.points_mm[np.unique(self.surfaces["retina_outer"])]
        return round(float(np.linalg.norm(outer, axis=1).mean()), 9)

    def volume_mm3(self, tissue: str) -> float:
        corners = self.points_mm[self.tetrahedra[self.is_tissue(tissue)]]
        return float(np.abs(signed_volumes(corners)).sum())

    def area_mm2(self, surface: str) -> float:
        corners = self.points_mm[self.surfaces[surface]]
        return float(np.linalg.norm(area_vectors(corners), axis=1).sum())


def signed_volumes(corners: Floats) -> Floats:
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6


def gradients(corners: Floats, values: Floats) -> Floats:
    """Of a linear function in each tetrahedron."""
    rises = values[:, 1:] - values[:, :1]
    return np.linalg.solve(corners[:, 1:] - corners[:, :1], rises[..., None])[..., 0]


def area_vectors(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def tangents(axis: Floats) -> Floats:
    """Two directions across `axis`. At the fovea they are +x and +y."""
    first = np.cross((0, 1, 0), axis) if abs(axis[1]) < 0.999 else np.cross(axis, (0, 0, 1))
    return np.array([unit(first), np.cross(axis, unit(first))])


def oriented(points: Floats, tetrahedra: Indices) -> Indices:
    """The same tetrahedra, each with a positive volume."""
    inverted = signed_volumes(points[tetrahedra]) < 0
    return np.where(inverted[:, None], tetrahedra[:, [1, 0, 2, 3]], tetrahedra)


def boundary_triangles(tetrahedra: Indices) -> Indices:
    """The faces that only one tetrahedron has. They face outward if the tetrahedra are oriented."""
    faces = tetrahedra[:, FACE_CORNERS].reshape(-1, 3)
    return faces[~_repeated(faces)]


def _is_rim(faces: Indices, corners: Floats, outward: Floats, nerve: Indices) -> Mask:
    """The retina's edges that might pass for its outer or inner face, by the way they slope."""
    normals, (first, second) = unit(area_vectors(corners)), edge_neighbours(faces)
    smooth = np.sum(normals[first] * normals[second], axis=1) > _SMOOTH_COSINE
    sheets = components(len(faces), first[smooth], second[smooth])

    def in_sheet_with(chosen: Mask) -> Mask:
        return np.isin(sheets, sheets[chosen])

    # A cup that was cut by a plane has a sloping rim, which runs from one face to the other.
    outer, inner = in_sheet_with(outward > 0.9), in_sheet_with(outward < -0.9)
    joins = [in_sheet_with(np.isin(faces, faces[side]).any(axis=1)) for side in (outer, inner)]
    # Faces against the nerve are the wall of the disc, unless they continue other faces.
    against_nerve = _repeated(np.vstack([faces, boundary_triangles(nerve)]))[: len(faces)]
    return (joins[0] & joins[1] & ~outer & ~inner) | ~in_sheet_with(~against_nerve)


def _repeated(faces: Indices) -> Mask:
    repeated = np.zeros(len(faces), dtype=bool)
    repeated[np.concatenate(equal_pairs(faces))] = True
    return repeated
