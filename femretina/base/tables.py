"""Reading columns of numbers by name from tables as people's spreadsheets save them."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.table_layout import AVERAGES, Table, plain_word
from femretina.base.table_numbers import Quantity, read_column
from femretina.base.units import Unit, read_label, symbol_unit

_MOST_TITLE_ROWS = 1000
_MICROAMPS = Unit("a", 1, -6)


def read_columns(path: Path, headings: list[str]) -> list[Floats]:
    """The columns with headings such as time_s, which may give another unit, as in Time (ms)."""
    table = Table.read(path)
    rows = (
        k
        for k, row in enumerate(table.rows[:_MOST_TITLE_ROWS])
        if _fit(headings[0], row[1], loosely=True)
    )
    fitting = list(rows)
    # A title may mention the first heading too.
    row = max(fitting, key=lambda k: _count_fits(headings, table.rows[k][1]), default=None)
    columns = [] if row is None else table.columns(row)
    found, lines = [], set[int]()
    for heading in headings:
        chosen = [columns[k] for k in _fit(heading, [each.heading for each in columns])]
        if not chosen or not chosen[0].cells:
            raise table.fault(None, f"needs a column {heading} of finite numbers")
        exact = plain_word(chosen[0].heading) == plain_word(heading)
        quantity = Quantity(_name_and_unit(heading)[1], -math.inf, needs_unit=not exact)
        if exact:  # the name itself may look like a unit
            chosen = [replace(each, heading="") for each in chosen]
        values, *again = (read_column(table, each, quantity, columns) for each in chosen)
        if any(not np.array_equal(values, each, equal_nan=True) for each in again):
            numbers = " and ".join(str(each.number) for each in chosen)
            raise table.fault(None, f"columns {numbers} are each {heading}; keep one")
        if np.isnan(values).any():
            line = chosen[0].cells[np.isnan(values).argmax()].line
            raise table.fault(line, f"needs a column {heading} of finite numbers, with no gaps")
        found.append(values)
        lines = {cell.line for cell in chosen[0].cells}
    # Traces may have any names, so only columns of text or whole numbers can name subjects.
    read = {k for heading in headings for k in _fit(heading, [each.heading for each in columns])}
    table.check_one_subject(
        (c for k, c in enumerate(columns) if k not in read and not c.has_decimals), lines
    )
    return found


def read_series(path: Path, column: str | None) -> tuple[Floats, Floats]:
    """Times in s, and the named column or else the only other one. A current is given in µA."""
    table = Table.read(path)
    rows = [
        k
        for k, row in enumerate(table.rows[:_MOST_TITLE_ROWS])
        if _fit("time_s", row[1], loosely=True)
    ]
    if not rows:
        raise table.fault(
            None, "needs a column of times with their unit, such as time_s or time_ms"
        )
    columns = table.columns(max(rows, key=lambda k: sum(map(bool, table.rows[k][1]))))
    times = _fit("time_s", [each.heading for each in columns])
    others = [x for k, x in enumerate(columns) if k not in times and x.heading and x.has_numbers]
    if column:
        named = [x for x in others if plain_word(x.heading) == plain_word(column)]
        others = named or [x for x in others if _words(x.heading) == _words(column)]
    elif len(others) > 1:
        others = [each for each in others if not each.counts_rows] or others
    if len(others) != 1:
        wanted = f"called {column}" if column else "of values beside the times; name it as `column`"
        raise table.fault(None, f"needs exactly one column {wanted}")
    units = read_label(others[0].heading, _MICROAMPS).units
    if any(unit.measures_as(_MICROAMPS) for unit in units):
        values = read_column(table, others[0], Quantity(_MICROAMPS, -math.inf), columns)
    else:
        values = read_column(
            table, replace(others[0], heading=""), Quantity(Unit(), -math.inf), columns
        )
    (times_s,) = read_columns(path, ["time_s"])
    if np.isnan(values).any():
        raise table.fault(others[0].cells[np.isnan(values).argmax()].line, "a value is missing")
    return times_s, values


def _words(heading: str) -> tuple[str, ...]:
    return read_label(heading, _MICROAMPS).words


def _name_and_unit(heading: str) -> tuple[str, Unit]:
    name, _, symbol = heading.rpartition("_")
    unit = symbol_unit(symbol) if name else None
    return (name, unit) if unit else (heading, Unit())


def _fit(heading: str, given: list[str], *, loosely: bool = False) -> list[int]:
    """Which of the given headings are this one: letter for letter, or else but for the unit."""
    name, unit = _name_and_unit(heading)
    if exact := [k for k, text in enumerate(given) if plain_word(text) == plain_word(heading)]:
        return exact
    words = read_label(name, unit).words
    labels = [read_label(text, unit) if text[:1] not in "-0123456789" else None for text in given]
    return [
        k
        for k, label in enumerate(labels)
        if label
        and tuple(w for w in label.words if w in words or w not in {"in", *AVERAGES}) == words
        and (loosely or label.allows(unit))
    ]


def _count_fits(headings: list[str], given: list[str]) -> int:
    return sum(bool(_fit(heading, given, loosely=True)) for heading in headings)
