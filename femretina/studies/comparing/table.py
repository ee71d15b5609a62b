"""The columns of comparison.csv, and its rows as text.

A row describes one run. The columns come in this order:

1. the run's labels, counts and times;
2. each probe's error over its whole trace;
3. the element size;
4. for each probe and each part of its trace, an error, an order and a note.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, Literal

type Row = dict[str, Any]
type Part = Literal["response", "standing"]

# In the order of the table.
METHOD_NAMES = {
    "fem": "finite elements",
    "fd": "published differences",
    "fd2": "second-order differences",
    "axisymmetric": "axisymmetric elements",
}
DIFFERENCE_METHODS = ("fd", "fd2")
RESOLUTIONS = ("coarse", "medium", "fine")
UNIFORM_RESOLUTIONS = {"coarse": 1, "coarse-x2": 2, "coarse-x3": 3}  # and what divides each size
REFERENCE_RUN = "reference"
PART_NAMES: dict[Part, str] = {"response": "response", "standing": "standing value"}
LABEL_COLUMNS = ("method", "resolution")
COUNT_COLUMNS = ("mesh_nodes", "unknowns", "steps")
TIME_COLUMNS = ("stepping_s", "wall_s")
SIZE_COLUMN = "element_size_mm"
_NEGLIGIBLE_PERCENT = 0.1
_ERROR_SUFFIX = "_error_percent"
_ORDER_SUFFIX = "_order"
_NOTE_SUFFIX = "_note"


def error_column(probe: str, part: Part | None = None) -> str:
    """Return the heading of the error in one part of a probe's trace, or else in the whole."""
    return f"{probe}_{part}{_ERROR_SUFFIX}" if part else probe + _ERROR_SUFFIX


def order_column(probe: str, part: Part) -> str:
    """Return the heading of the observed order of one part of a probe's trace."""
    return f"{probe}_{part}{_ORDER_SUFFIX}"


def note_column(probe: str, part: Part) -> str:
    """Return the heading of the reason that this part's error or order is missing."""
    return f"{probe}_{part}{_NOTE_SUFFIX}"


def probes_of(row: Row) -> list[str]:
    """Return the probes' names. They are read by position, since a name may end in "_response"."""
    leading = takewhile(lambda column: column != SIZE_COLUMN, row)
    return [each.removesuffix(_ERROR_SUFFIX) for each in leading if each.endswith(_ERROR_SUFFIX)]


def has_parts(row: Row) -> bool:
    """Return whether the row has the errors of each part. A table of format 1 ends before them."""
    return SIZE_COLUMN in row


def measured_parts(rows: Sequence[Row]) -> list[tuple[str, Part]]:
    """Return each probe's response, and its standing value unless that is right in every run."""
    return [
        (probe, part)
        for probe in probes_of(rows[0])
        for part in PART_NAMES
        if part == "response"
        or any(row[error_column(probe, part)] > _NEGLIGIBLE_PERCENT for row in rows)
    ]


def largest_error_percent(row: Row) -> float:
    """Return the largest error of any probe's response, or else whole trace. NaN means none."""
    part: Part | None = "response" if has_parts(row) else None
    errors = [row[error_column(probe, part)] for probe in probes_of(row)]
    return max((error for error in errors if not math.isnan(error)), default=math.nan)


def run_name(method: str, resolution: str) -> str:
    """Return the name of a run's subfolder."""
    return f"{method}-{resolution}"


def labels_of(name: str) -> tuple[str, str]:
    """Return the method and the resolution of a run, from its name."""
    method, _, resolution = name.partition("-")
    return method, resolution


def by_method(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Return each method's rows, from the coarsest mesh to the finest."""
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(row["method"], []).append(row)
    return {
        method: sorted(own, key=lambda row: row["mesh_nodes"]) for method, own in grouped.items()
    }


def as_text(row: Row) -> dict[str, str]:
    """Return a row as the table holds it."""
    return {column: _cell_text(column, value) for column, value in row.items()}


def _cell_text(column: str, value: Any) -> str:
    if isinstance(value, str) or column in COUNT_COLUMNS:
        return str(value)
    if column in TIME_COLUMNS:
        return f"{value:.2f}"
    if column.endswith(_ORDER_SUFFIX):
        return "" if math.isnan(value) else f"{value:.2f}"
    return f"{value:.4g}" if column == SIZE_COLUMN else f"{value:.3g}"


def from_text(text: Mapping[str, str]) -> Row:
    """Return the row of one line of the table. A damaged one raises a built-in error."""
    row: Row = {column: text[column] for column in LABEL_COLUMNS}
    row |= {column: int(text[column]) for column in COUNT_COLUMNS}
    row |= {column: float(text[column]) for column in TIME_COLUMNS}
    for column, cell in text.items():
        if column in row:
            continue
        if not isinstance(cell, str):
            raise ValueError("the line has too few cells, or too many")
        if column.endswith(_NOTE_SUFFIX):
            row[column] = cell
        else:
            row[column] = math.nan if column.endswith(_ORDER_SUFFIX) and not cell else float(cell)
    return row
