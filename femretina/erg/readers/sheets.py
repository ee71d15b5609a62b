"""A grid of cells, from text or a workbook, and the numbers in it. No message quotes a cell."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from femretina.base import limits
from femretina.base.arrays import Floats
from femretina.base.errors import InputError
from femretina.base.numerals import is_missing, proven_marks, read_numeral
from femretina.base.table_layout import delimiter_of

FEWEST_SAMPLES = 5
LARGEST_NUMBER = 1e15
_MOST_TITLE_ROWS, _SAMPLED = 50, 2000


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows and columns count from 0 here, and from 1 in messages."""

    path: Path
    rows: list[list[str]]
    delimiter: str = ""  # none in a workbook
    name: str = ""  # such as "sheet 2, "
    ends_mid_line: bool = False

    def fault(self, row: int | None, cause: str) -> InputError:
        place = (
            "" if row is None else f", {self.name}{'line' if self.delimiter else 'row'} {row + 1}"
        )
        return InputError(f"{self.path}{place}: {cause}")

    def cell(self, row: int, column: int) -> str:
        is_there = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if is_there else ""

    def find(self, pattern: str) -> tuple[int, int] | None:
        """The first row near the top whose first filled cell matches, and that cell's column."""
        for row, cells in enumerate(self.rows[:_MOST_TITLE_ROWS]):
            column = next((k for k, cell in enumerate(cells) if cell), 0)
            if re.match(pattern, self.cell(row, column), re.IGNORECASE):
                return row, column
        return None

    def number(self, row: int, column: int) -> float | None:
        """None for an empty cell, and for text."""
        text = self.cell(row, column)
        if not (numeral := read_numeral(text)) or numeral.suffix:
            return None
        readings = numeral.readings
        marks = self._decimal_marks if numeral.is_ambiguous else {next(iter(readings))}
        if len(marks) != 1 and "," in text:
            raise self.fault(
                row, f"the comma in column {column + 1} may mark decimals or thousands; "
                "save the numbers with no grouping"
            )  # fmt: skip
        value = float(readings[next(iter(marks)) if len(marks) == 1 else "."])
        return value if abs(value) < LARGEST_NUMBER else None

    def numbers(self, column: int, rows: range) -> Floats:
        """NaN where a cell is empty. Text is an error."""
        cells = self.rows[rows.start : rows.stop]
        texts = [each[column] or "nan" if column < len(each) else "nan" for each in cells]
        if self._decimal_marks == {","}:  # a point is then left to the slow reading
            texts = [text.replace(".", "?").replace(",", ".") for text in texts]
        try:
            values = np.array(texts, dtype=float)
            if not np.any(np.abs(values) >= LARGEST_NUMBER):
                return values
        except ValueError:
            pass
        return np.array([self._sample(row, column) for row in rows[: len(cells)]])

    def series(self, time_column: int, column: int, rows: range) -> tuple[Floats, Floats]:
        """A device's times and values, which may end early but have no gaps."""
        times, values = self.numbers(time_column, rows), self.numbers(column, rows)
        timed, filled = ~np.isnan(times), ~np.isnan(values)
        last = np.flatnonzero(filled).max(initial=-1) + 1
        if len(odd := np.flatnonzero(timed[:last] != filled[:last])):
            lacking = time_column if filled[odd[0]] else column
            raise self.fault(rows[odd[0]], f"column {lacking + 1} has no number")
        if len(back := np.flatnonzero(np.diff(times[filled]) <= 0)):
            row = rows[np.flatnonzero(filled)[back[0] + 1]]
            raise self.fault(row, f"the time in column {time_column + 1} does not increase")
        return times[filled], values[filled]

    def check_not_cut(self) -> None:
        """With no final line end, a last row that is short of cells or digits was cut off."""
        if not self.ends_mid_line or len(self.rows) < FEWEST_SAMPLES:
            return
        *before, last = self.rows[-20:]
        if not all(any(map(read_numeral, cells)) for cells in before[-3:]):
            return
        if (first := next(filter(None, last), "-")) not in "+-" and not read_numeral(first):
            return  # a footer
        ends = ["".join(cells[len(last) - 1 : len(last)]) for cells in self.rows[-20:]]
        *usual, decimals = (len(re.sub(r"^[^.,]*", "", each)) for each in ends)
        is_short = len(set(map(len, before))) == 1 and len(last) < len(before[-1])
        if is_short or (len(set(usual)) == 1 and decimals < usual[0]):
            raise self.fault(len(self.rows) - 1, "the file is cut off in the middle of this line")

    def _sample(self, row: int, column: int) -> float:
        if is_missing(self.cell(row, column)):
            return np.nan
        if (value := self.number(row, column)) is None:
            if self.ends_mid_line and row == len(self.rows) - 1:
                raise self.fault(row, "the file is cut off in the middle of this line")
            raise self.fault(row, f"column {column + 1} holds text, where a number should be")
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """From the end, since titles may be written another way."""
        cells = (x for row in reversed(self.rows) for x in row if "." in x or "," in x)
        numerals = map(read_numeral, islice(cells, _SAMPLED))
        found = [each for each in numerals if each and not each.suffix]
        counts = {mark: sum(proven_marks([each]) == {mark} for each in found) for mark in ".,"}
        return {mark for mark, count in counts.items() if count > 0.05 * max(counts.values())}


def sheet_of_text(text: str, path: Path) -> Sheet:
    lines = text[:200_000].split("\n")[:200] + text[-200_000:].split("\n")[-200:]
    lines = [line for line in lines if line.strip()] or [""]
    delimiter = delimiter_of(lines)
    if sum(bool(re.match(r" *-?\d+,\d* +-?\d+,", line)) for line in lines) > len(lines) / 2:
        delimiter = " "
    cells = text.count("\n") + (delimiter != " ") * text.count(delimiter)
    limits.check(cells, limits.RECORDING_CELLS, "cells")
    try:
        rows = _stripped(
            csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        )
    except csv.Error:  # devices leave quotes unescaped, and these must not swallow later lines
        rows = _stripped(_loosely(line, delimiter) for line in io.StringIO(text))
    if delimiter == " ":
        rows = [_with_units_joined(cells) for cells in rows]
    return Sheet(path, rows, delimiter, ends_mid_line=not text.endswith("\n"))


def _loosely(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _stripped(rows: Iterator[list[str]]) -> list[list[str]]:
    return [[cell.strip() for cell in cells] for cells in rows]


def _with_units_joined(cells: list[str]) -> list[str]:
    """Between spaces, `Time (ms)` is one heading."""
    joined: list[str] = []
    for cell in cells[cells[:1] == ["#"] :]:
        if joined and cell[:1] in {"(", "["} and joined[-1][0] not in "([":
            joined[-1] += f" {cell}"
        elif cell:
            joined.append(cell)
    return joined
