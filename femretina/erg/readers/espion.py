"""Diagnosys Espion: several tables, which a table of contents locates."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import takewhile

from femretina.base import limits
from femretina.erg.readers.sheets import FEWEST_SAMPLES, Sheet
from femretina.erg.readers.units import MS, UV, converted, units_in
from femretina.erg.readers.words import eye_in, marker_name, stimulus_in
from femretina.erg.recording import Recording, Stimulus
from femretina.meshes.optics import Side

_ROWS_OF_HEADINGS = 3
_DAMAGED = "so this Espion export is damaged, or was edited"

type _Key = tuple[int, int, int]  # step, channel and result


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    rows: range
    columns: range

    def places(self, pattern: str) -> list[int]:
        """The columns whose names, in the rows above the values, begin so."""
        for row in range(self.rows.start, self.rows.start - _ROWS_OF_HEADINGS - 1, -1):
            names = ((k, self.sheet.cell(row, k)) for k in self.columns)
            if found := [k for k, name in names if re.match(pattern, name, re.IGNORECASE)]:
                return found
        return []

    def place(self, pattern: str, which: int = 0) -> int:
        return (self.places(pattern) or [-1])[which]

    def whole_numbers(self, row: int, *columns: int) -> tuple[int, ...] | None:
        numbers = [self.sheet.number(row, column) for column in columns]
        return None if None in numbers else tuple(int(each or 0) for each in numbers)


def is_espion(sheet: Sheet) -> bool:
    return sheet.find(r"Contents Table$") is not None


def read_espion(sheet: Sheet) -> list[Recording]:
    top, left = sheet.find(r"Contents Table$") or (0, 0)
    tables = _contents(sheet, top, left)
    nothing = _Table(sheet, range(0), range(0))
    data = tables["data table"]
    markers, eyes = _markers(tables.get("marker table", nothing))
    stimuli = _stimuli(tables.get("stimulus table", nothing), tables.get("header table", nothing))
    oscillating = {key[1] for key, found in markers.items() if all(k[:2] == "OP" for k in found)}
    oscillating -= {key[1] for key, found in markers.items() if "b" in found}
    index = [data.place(x) for x in ("step$", "chan$", "result$")] + [data.place("column$", -1)]
    time_columns = data.places("time")
    if -1 in index or not time_columns:
        raise sheet.fault(None, f"its Data Table is not where its contents say, {_DAMAGED}")
    if any(sheet.number(data.rows.stop, k) is not None for k in time_columns):
        raise sheet.fault(data.rows.stop, f"its samples go on past their table, {_DAMAGED}")
    entries = list(takewhile(bool, (data.whole_numbers(row, *index) for row in _values(data))))
    limits.check(len(entries), limits.RECORDINGS, "recordings")
    recordings = []
    for step, channel, result, place in filter(None, entries):
        column = left + place - 1
        time_column = max((each for each in time_columns if each < column), default=None)
        if time_column is None or column not in data.columns:
            raise sheet.fault(None, f"a result is outside its Data Table, {_DAMAGED}")
        times, values = sheet.series(time_column, column, _values(data))
        if len(times) >= FEWEST_SAMPLES:
            recordings.append(
                Recording(
                    converted(times, _tens(data, time_column), MS),
                    converted(values, _tens(data, column), UV),
                    eyes.get((step, channel)) or eyes.get((0, channel)),
                    stimuli.get(step, {}),
                    markers.get((step, channel, result), {}),
                    "Diagnosys Espion",
                    f"step {step}, channel {channel}" + f", result {result}" * (result != 1),
                    "oscillatory potentials" if channel in oscillating else "response",
                )
            )
    return recordings


def _contents(sheet: Sheet, top: int, left: int) -> dict[str, _Table]:
    """Its positions count from its own title."""
    tables: dict[str, _Table] = {}
    for row in range(top + 1, top + 40):
        edges = [sheet.number(row, left + k) for k in range(1, 5)]
        name = sheet.cell(row, left).lower()
        if name.endswith(" table") and all(each and each >= 1 for each in edges):
            first, upper, last, lower = (int(each or 0) for each in edges)
            rows = range(top + upper - 1, top + lower)
            columns = range(left + first - 1, left + last)
            tables.setdefault(name, _Table(sheet, rows, columns))
    if "data table" not in tables:
        raise sheet.fault(
            None, "this Espion export has no Data Table: it is cut off, or has no traces"
        )
    needed = max(each.rows.stop for each in tables.values())
    if len(sheet.rows) < needed:
        raise sheet.fault(
            None,
            f"this Espion export is cut off: its contents promise {needed} rows, "
            f"but it has {len(sheet.rows)}",
        )
    sheet.check_not_cut()
    if max(each.columns.stop for each in tables.values()) > max(map(len, sheet.rows)):
        raise sheet.fault(None, f"its contents promise more columns than it has, {_DAMAGED}")
    return tables


def _values(table: _Table) -> range:
    """Stacked tables may count their headings among their rows."""
    sheet, rows = table.sheet, table.rows
    first = (row for row in rows[:5] if sheet.number(row, table.columns.start) is not None)
    return range(next(first, rows.start), rows.stop)


def _tens(data: _Table, column: int) -> int:
    first = _values(data).start
    heading = " ".join(data.sheet.cell(first - k, column) for k in range(1, _ROWS_OF_HEADINGS))
    found = units_in(heading, MS if "time" in heading.lower() else UV)
    if len(found) != 1:
        raise data.sheet.fault(first - 1, f"column {column + 1} has no unit, {_DAMAGED}")
    return found.pop()


def _markers(
    table: _Table,
) -> tuple[dict[_Key, dict[str, dict[str, float]]], dict[tuple[int, int], Side | None]]:
    """Also each step's and channel's eye. Step 0 has a channel's eye if that never changes."""
    sheet, keys = table.sheet, [table.place(x) for x in ("s$", "c$", "r$")]
    eye, name, ms = table.place("eye$"), table.place("name$", -1), table.place("ms$")
    size, unit = max((table.place(f"{x}$"), x) for x in ("uv", "µv", "nv", "mv"))
    markers: dict[_Key, dict[str, dict[str, float]]] = defaultdict(dict)
    eyes: dict[tuple[int, int], Side | None] = {}
    for row in table.rows:
        if key := table.whole_numbers(row, *keys):
            step, channel, result = key
            side = eyes[step, channel] = eye_in(sheet.cell(row, eye))
            eyes[0, channel] = side if eyes.get((0, channel), side) == side else None
            time_ms, value = sheet.number(row, ms), sheet.number(row, size)
            if time_ms is not None and value is not None:
                found = markers[step, channel, result]
                uV = value * 10.0 ** (min(units_in(unit, UV)) - UV.tens)
                found[marker_name(sheet.cell(row, name), len(found) + 1)] = {
                    "ms": time_ms,
                    "uV": uV,
                }
    return markers, eyes


def _stimuli(table: _Table, header: _Table) -> dict[int, Stimulus]:
    sheet, left = table.sheet, header.columns.start
    protocols = (sheet.cell(r, left + 1) for r in header.rows if sheet.cell(r, left) == "Protocol")
    usual = stimulus_in(next(protocols, "")).get("adaptation")
    step, text, strength = (table.place(x) for x in ("step$", "description", "cd.s"))
    stimuli = {}
    for row in table.rows:
        if key := table.whole_numbers(row, step):
            stimulus = stimuli[key[0]] = stimulus_in(sheet.cell(row, text))
            if usual:
                stimulus.setdefault("adaptation", usual)
            if (value := sheet.number(row, strength)) and value > 0:
                stimulus["flash_cd_s_per_m2"] = value
    return stimuli
