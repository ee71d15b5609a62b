"""Reading a gmsh file, as gmsh or a converter wrote it.

gmsh itself parses the nodes and elements. This module checks the file before gmsh sees it, reads
the groups' names, and explains the usual mistakes in making such a file.
"""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femretina.base import limits
from femretina.base.arrays import Floats, Indices
from femretina.base.errors import FemretinaError, InputError, RunError
from femretina.base.processes.child import ChildCrashed, in_child
from femretina.base.text import decode
from femretina.meshes.eye_mesh import SurfaceGroup
from femretina.meshes.importing.msh_elements import read_elements

_FROM_MESHIO = 'write it with file_format="gmsh22", and the tissues as cell data "gmsh:physical"'
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
_SURFACES_AND_SHAPES = {".off", ".iges", ".igs", ".brep", ".geo"}
_IMAGES = {".npy", ".npz", ".nii", ".nrrd", ".mha", ".mhd", ".dcm", ".tif", ".tiff"}


@dataclass(frozen=True, eq=False)
class PhysicalGroup:
    """A set of tetrahedra that the file marks with a number, and perhaps a name."""

    number: int  # 0 for the tetrahedra that are in no group
    name: str
    members: Indices  # of the file's tetrahedra

    def __str__(self) -> str:
        return f"{self.name!r} ({self.number})" if self.name else str(self.number)


@dataclass(frozen=True, eq=False)
class MshContents:
    """A file's tetrahedra and their groups, not yet checked."""

    points: Floats  # in the file's own unit and axes
    tetrahedra: Indices  # each once. Of second-order elements, only the corners
    groups: list[PhysicalGroup]
    empty_groups: list[str]  # volumes that the file names, but gives no elements
    is_one_partition: bool  # MSH 2 does not say whether there are others
    surfaces: Sequence[SurfaceGroup] = ()  # a corner that no tetrahedron has is negative


def read_msh(path: Path) -> MshContents:
    """Read a file in the format MSH 2 or 4.1, as text or binary."""
    data, is_version_2 = _checked_bytes(path)
    names, surface_names = _group_names(data, 3), _group_names(data, 2)
    with tempfile.TemporaryDirectory() as folder:
        # gmsh would run a script disguised as a mesh, or one beside it, so it gets a checked copy.
        copy = Path(folder, "eye.msh")
        try:
            copy.write_bytes(_without_other_sections(data))
            elements = in_child(read_elements, copy, is_version_2)
        except OSError as error:
            raise InputError(f"{path}: cannot copy it to {folder}: {error.strerror}") from None
        except ChildCrashed:
            raise InputError(f"{path}: the file is damaged") from None
        except FemretinaError as error:
            cause = str(error).replace(str(copy), "the file")
            if isinstance(error, RunError) and not is_version_2:  # gmsh could not parse it
                cause += f". meshio can drop entities from MSH 4.1. If you used it, {_FROM_MESHIO}"
            raise InputError(f"{path}: {cause}") from None
    points, tetrahedra, members, triangles, partitions = elements
    if not any(members):
        raise InputError(f"{path}: {_explain_missing_groups(data, names, is_version_2)}")
    groups = [PhysicalGroup(number, names.get(number, ""), members[number]) for number in members]
    empty = [f"{name!r} ({number})" for number, name in names.items() if number not in members]
    none = np.empty((0, 3), dtype=np.int64)
    surfaces = [
        SurfaceGroup(number, surface_names.get(number, ""), triangles.get(number, none))
        for number in sorted({*triangles, *surface_names})
    ]
    return MshContents(points, tetrahedra, groups, empty, partitions == 1, surfaces)


def _checked_bytes(path: Path) -> tuple[bytes, bool]:
    """Return the file's bytes, in UTF-8 if it is text, and whether it is MSH 2."""
    try:
        limits.check(path.stat().st_size, limits.MESH_FILE_BYTES, f"bytes in {path}")
        with path.open("rb") as file:
            # The header is "$MeshFormat", the version, and 0 for text. It may be in UTF-16.
            words = file.read(200).replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).split()
        if words and words[0].startswith(b"("):
            raise InputError(
                f"{path}: not a gmsh mesh, but one for ANSYS, which is meshio's default for .msh. "
                f"In meshio, {_FROM_MESHIO}"
            )
        if len(words) < 3 or words[0] != b"$MeshFormat":
            advice = _conversion_advice(path)
            raise InputError(f"{path}: not a gmsh mesh, which begins with $MeshFormat. {advice}")
        is_version_2 = bool(re.fullmatch(rb"2(\.\d*)?", words[1]))
        if not (is_version_2 or re.fullmatch(rb"4\.10*", words[1])):
            version = words[1].decode(errors="replace")
            raise InputError(f"{path}: this is MSH {version}; save it as MSH 4.1 or 2.2")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if words[2] == b"0":
        data = decode(data, path).lstrip().encode()
        data = re.sub(rb"(\$\w+)[ \t]+\n", rb"\1\n", data)  # gmsh would skip such a section
    return data.replace(words[1], b"2.2" if is_version_2 else b"4.1", 1), is_version_2


def _conversion_advice(path: Path) -> str:
    """Say how to make a gmsh mesh from the kind of file that the name suggests."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _SURFACES_AND_SHAPES:
        return (
            "Such a file holds surfaces or shapes. Save them as STL, PLY, OBJ or STEP, with that "
            "ending to the file's name"
        )
    if suffix in _IMAGES:
        return (
            "Such a file holds an image's voxels. Save the labels as NIfTI, in a file whose name "
            "ends in .nii or .nii.gz"
        )
    return f"To convert another mesh of tetrahedra, read it with meshio and {_FROM_MESHIO}"


def _physical_names_section(data: bytes) -> bytes:
    start = data.find(b"\n$PhysicalNames")
    stop = data.find(b"\n$EndPhysicalNames", max(start, 0))
    return data[start : stop + len(b"\n$EndPhysicalNames")] if 0 <= start < stop else b""


def _group_names(data: bytes, dimension: int) -> dict[int, str]:
    """Return one dimension's names by number, with those of empty groups, which gmsh forgets."""
    # A line is the dimension, which MSH 2.0 may leave out, the number and the quoted name.
    lines = re.findall(
        rb'(?m)^[ \t]*(?:(\d)[ \t]+)?(\d+)[ \t]+"([^"\n]*)"', _physical_names_section(data)
    )
    return {
        int(number): name.decode(errors="replace")
        for stated, number, name in lines
        if int(stated or 3) == dimension
    }


def _without_other_sections(data: bytes) -> bytes:
    """Drop the names, and the fields that converters append and gmsh cannot always read."""
    # A partition's ghosts go too: gmsh would list them first, in no repeatable order.
    end = data.rfind(b"$EndElements")
    if end >= 0:
        data = data[:end] + b"$EndElements\n"
    return data.replace(_physical_names_section(data), b"", 1)


def _explain_missing_groups(data: bytes, names: dict[int, str], is_version_2: bool) -> str:
    fields = re.findall(rb'\$ElementData\s+\d+\s+("[^"\n]{1,60}")', data)
    if not is_version_2 and b"$Entities" not in data:
        cause = f"meshio drops them from MSH 4.1: {_FROM_MESHIO}"
    elif fields:
        listed = b", ".join(fields[:5]).decode(errors="replace")
        cause = f"Its cell data ({listed}) cannot stand for them: in meshio, {_FROM_MESHIO}"
    elif names and is_version_2:
        cause = (
            f"It names {', '.join(map(repr, names.values()))}, but every element's tag is 0, as "
            "Mesh.SaveAll makes them in MSH 2. Save it with Mesh.SaveAll = 0, or as MSH 4.1"
        )
    else:
        cause = f"In gmsh, add a Physical Volume for each; in meshio, {_FROM_MESHIO}"
    return f"it has no physical volume groups, and needs one for each tissue. {cause}"
