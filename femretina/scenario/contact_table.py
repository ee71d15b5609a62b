"""A user's table of contacts: a name, x, y, and a diameter or radius, each length with its unit."""

import math
from pathlib import Path

import numpy as np

from femretina.base.table_layout import AVERAGES, Column, Table
from femretina.base.table_numbers import Quantity, read_column
from femretina.base.units import MM, read_label

_NAMES = frozenset({"name", "contact", "electrode", "label", "id"})
_FILLERS = _NAMES | {"centre", "center", "position", "pos", "in"}


def read_contacts(path: Path) -> dict[str, tuple[float, float, float]]:
    table = Table.read(path)
    rows = (
        k
        for k, (_, cells) in enumerate(table.rows[:100])
        if {("x",), ("y",)} <= {*map(_kind, cells)}
    )
    if (row := next(rows, None)) is None:
        raise table.fault(None, "needs the headings name, x_um, y_um and diameter_um, in any unit")
    columns = table.columns(row)

    def only(*kinds: tuple[str, ...]) -> Column:
        found = [each for each in columns if each.heading and _kind(each.heading) in kinds]
        if len(found) != 1 or not found[0].cells:
            wanted = " or ".join(each[0] if each else "name" for each in kinds)
            raise table.fault(None, f"needs exactly one column of each contact's {wanted}")
        return found[0]

    names, size = only(()), only(("diameter",), ("radius",))
    quantity = Quantity(MM, -math.inf, needs_unit=True)
    values = np.array(
        [read_column(table, x, quantity, columns) for x in (only(("x",)), only(("y",)), size)]
    )
    values[2] /= 2 if _kind(size.heading) == ("diameter",) else 1
    for height in (each for each in columns if _kind(each.heading) in {("z",), ("height",)}):
        if np.nan_to_num(read_column(table, height, Quantity(MM, -math.inf), columns)).any():
            raise table.fault(None, "contacts have no heights of their own; use height_um")
    contacts = {}
    for cell, (x, y, radius_mm) in zip(names.cells, values.T.tolist(), strict=True):
        if not cell.text or math.isnan(x + y + radius_mm):
            raise table.fault(cell.line, "a value is missing")
        if cell.text.lower() in {"total", "sum", *AVERAGES}:
            raise table.fault(
                cell.line, "this row sums up the others, and is no contact; remove it"
            )
        if cell.text in contacts:
            raise table.fault(cell.line, "an earlier contact has the same name")
        contacts[cell.text] = x, y, radius_mm
    return contacts


def _kind(heading: str) -> tuple[str, ...]:
    """The words that say what a column holds. A column of names has none."""
    words = read_label(heading, MM).words
    kind = tuple(word for word in words if word not in _FILLERS)
    return kind if kind or _NAMES.intersection(words) else ("?",)
