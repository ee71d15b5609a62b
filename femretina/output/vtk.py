"""Writing and reading VTK's XML files: grids (.vtu), their parts (.pvtu) and series (.pvd).

VTK's own writer reports a full disk only in its log, and carries on. Its reader does the same
with a damaged file, or aborts the process. So neither is used.
"""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, parse, tostring

import numpy as np

from femretina.base.arrays import Floats, Indices

type Arrays = dict[str, Any]

_TYPE_BY_CORNERS = {3: 5, 4: 10}  # VTK's triangle and tetrahedron
_HEADER_CHARACTERS = 44  # four 64-bit sizes, in base 64


class GridWriter:
    """The .vtu files of one mesh, which is compressed once for them all.

    `points_mm` has shape (nodes, 3), and `elements` has shape (elements, 3 or 4), for triangles or
    tetrahedra.
    """

    def __init__(self, points_mm: Floats, elements: Indices) -> None:
        count, corners = elements.shape
        self._sizes = {"NumberOfPoints": str(len(points_mm)), "NumberOfCells": str(count)}
        cells = {
            "connectivity": elements.astype(np.int32).ravel(),
            "offsets": corners * np.arange(1, count + 1, dtype=np.int32),
            "types": np.full(count, _TYPE_BY_CORNERS[corners], dtype=np.uint8),
        }
        self._mesh = [_group("Points", {"points_mm": points_mm}), _group("Cells", cells)]

    def xml(self, on_points: Arrays, on_cells: Arrays) -> str:
        """Return the text of a file with these named arrays on the nodes and on the elements."""
        root, grid = _file("UnstructuredGrid")
        groups = [_group("PointData", on_points), _group("CellData", on_cells), *self._mesh]
        SubElement(grid, "Piece", self._sizes).extend(groups)
        return tostring(root, encoding="unicode")


def _group(tag: str, arrays: Arrays) -> Element:
    group = Element(tag)
    for name, values in arrays.items():
        array = SubElement(group, "DataArray", _described(name, values), format="binary")
        array.text = _packed(values)
    return group


def parts_xml(files: Iterable[str], points_mm: Floats, on_points: Arrays, on_cells: Arrays) -> str:
    """Return the text of a .pvtu file, whose parts have arrays named and typed like these."""
    root, grid = _file("PUnstructuredGrid")
    grid.set("GhostLevel", "0")
    groups = {"PointData": on_points, "CellData": on_cells, "Points": {"points_mm": points_mm}}
    for tag, arrays in groups.items():
        group = SubElement(grid, f"P{tag}")
        for name, values in arrays.items():
            SubElement(group, "PDataArray", _described(name, values))
    for file in files:
        SubElement(grid, "Piece", Source=file)
    return tostring(root, encoding="unicode")


def series_xml(files_by_time_s: dict[float, str]) -> str:
    """Return the text of a .pvd file, which lists a grid's file for each time."""
    root, collection = _file("Collection")
    for time_s, file in files_by_time_s.items():
        SubElement(collection, "DataSet", timestep=repr(time_s), part="0", file=file)
    return tostring(root, encoding="unicode")


def read_grid(path: Path) -> dict[str, Arrays]:
    """Return the arrays of a .vtu file that `GridWriter` made, by XML group and name.

    The groups are "Points", "PointData", "CellData" and "Cells". The last holds only "corners", of
    shape (elements, 3 or 4). A damaged file raises ValueError.
    """
    with _reading(path):
        arrays = {}
        for group in parse(path).iterfind("UnstructuredGrid/Piece/*"):
            decode = _decoded_mesh if group.tag in {"Points", "Cells"} else _decoded
            arrays[group.tag] = {array.attrib["Name"]: _unpacked(array, decode) for array in group}
        cells = arrays["Cells"]
        arrays["Cells"] = {"corners": cells["connectivity"].reshape(len(cells["types"]), -1)}
        return arrays


def count_parts(path: Path) -> int:
    """Return the number of parts that a .pvtu file lists."""
    with _reading(path):
        return len(parse(path).findall("PUnstructuredGrid/Piece"))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ParseError, zlib.error, ValueError, TypeError, KeyError):
        raise ValueError(f"{path} cannot be read in full") from None


def _file(kind: str) -> tuple[Element, Element]:
    """Return the root of a new file of this kind, and the element that holds its content."""
    root = Element(
        "VTKFile",
        type=kind,
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    return root, SubElement(root, kind)


def _described(name: str, values: Any) -> dict[str, str]:
    """Return the XML attributes that describe an array."""
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = values.shape[1] if values.ndim > 1 else 1
    return {"type": kind, "Name": name, "NumberOfComponents": str(components)}


def _packed(values: Any) -> str:
    """Compress an array as one zlib block, and encode its header and that block in base 64."""
    packed = zlib.compress(values.tobytes(), level=1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()


def _decoded(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text[_HEADER_CHARACTERS:]))


# Every file of a series repeats its mesh's four arrays.
_decoded_mesh = lru_cache(maxsize=4)(_decoded)


def _unpacked(array: Element, decode: Callable[[str], bytes]) -> Any:
    """Return the array that `_packed` encoded."""
    values = np.frombuffer(decode(array.text or ""), dtype=array.attrib["type"].lower())
    components = int(array.attrib["NumberOfComponents"])
    return values.reshape(-1, components) if components > 1 else values
