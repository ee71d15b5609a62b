"""CSV tables of numbers that grow a few rows at a time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from femretina.base.arrays import Floats


def format_rows(rows: Floats) -> str:
    return "".join(",".join(f"{value:.12g}" for value in row) + "\n" for row in rows.tolist())


def format_heading(headings: Sequence[str]) -> str:
    return ",".join(headings) + "\n"


def format_records(records: Sequence[Mapping[str, str | float | None]]) -> str:
    """With a heading. None and NaN are empty, and any text must be a checked name."""

    def cell(value: str | float | None) -> str:
        return (
            value
            if isinstance(value, str)
            else ""
            if value is None or np.isnan(value)
            else f"{value:.6g}"
        )

    return "".join(
        map(format_heading, [[*records[0]], *([*map(cell, x.values())] for x in records)])
    )


def read_table(path: Path) -> dict[str, Floats]:
    """Columns by heading. A last row that a crash cut short is left out."""
    heading, *lines, _unfinished = path.read_text(encoding="utf-8-sig").split("\n")
    headings = heading.split(",")
    rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(headings)))
    return dict(zip(headings, rows.T, strict=True))
