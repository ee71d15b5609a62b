"""Finding the runs of times in a laboratory's table, and the headings above them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.numerals import is_missing, read_numeral
from femretina.base.table_layout import unmerged
from femretina.erg.readers.sheets import FEWEST_SAMPLES, Sheet
from femretina.erg.readers.units import MS, UV, units_in

_MOST_HEADING_ROWS, _MOST_TITLE_ROWS, _MOST_COLUMNS_BEFORE_TIME = 3, 1000, 30
_ROWS_TO_JUDGE = 12
_STARTS_A_NUMBER = re.compile(r"'?[-+−]? ?[.,]?\d")

_SPOILT_NUMBER = re.compile(r"#[A-Z/0]+[!?]|#N/A|NaN|[-+−][.,]?\d\S{1,12}")


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of samples, and the rows of text between them and the block before."""

    sheet: Sheet
    rows: range
    above: list[list[str]]

    @cached_property
    def width(self) -> int:
        rows = self.sheet.rows[self.rows.start : self.rows.stop]
        return max(len(cells) - (cells[-1:] == [""]) for cells in rows)

    @cached_property
    def heading_rows(self) -> list[list[str]]:
        """A title has nothing beyond its first cell, or is set apart by an empty row."""
        found: list[list[str]] = []
        for cells in reversed(self.above):
            if any(cells[1:]) and len(found) < _MOST_HEADING_ROWS:
                found.insert(0, cells)
            elif found or any(cells):
                break
        return found

    @cached_property
    def headings(self) -> list[list[str]]:
        """Each column's, from the lowest row up. A merged cell serves the columns to its right."""
        rows = [cells + [""] * (self.width - len(cells)) for cells in self.heading_rows]
        for k, cells in enumerate(rows):
            rest = unmerged(cells[1:])
            is_group = any(cells[1:]) and k < len(rows) - 1
            rows[k] = (
                unmerged(cells) if is_group and not names_time(cells[0]) else [cells[0], *rest]
            )
        return [[cells[k] for cells in reversed(rows)] for k in range(self.width)]

    @property
    def lost_its_first_row(self) -> bool:
        """Whether the lowest heading is a row of samples, whose time is mistyped or an error."""
        cells = list(filter(None, self.heading_rows[-1])) if self.heading_rows else []
        texts = [each for each in cells if not _is_bare(each)]
        is_spoilt = len(texts) == 1 < len(cells) and _SPOILT_NUMBER.fullmatch(texts[0])
        return bool(is_spoilt) and not names_time(texts[0]) and not units_in(texts[0], UV)

    @cached_property
    def title(self) -> str:
        rows = [cells for cells in self.above if cells not in self.heading_rows]
        return " ; ".join(" ".join(filter(None, cells)) for cells in rows[-20:])


def names_time(text: str) -> bool:
    is_named = re.search(r"(?i)(?<![a-z])(time|zeit|temps|tiempo|tempo|t(?![a-z\d]))", text[:100])
    is_flash = re.search(r"(?i)cd|td", text[:100])
    return bool(is_named or (units_in(text, MS) and not is_flash)) and not units_in(text, UV)


def blocks_of(sheet: Sheet) -> Iterator[Block]:
    row = top = 0
    above: list[list[str]] = []
    while row < min(len(sheet.rows), top + _MOST_TITLE_ROWS):
        columns = _rising_columns(sheet, row)
        if not columns:
            row += 1
            continue
        if any(map(any, sheet.rows[top:row])):  # otherwise the headings carry on
            above = sheet.rows[top:row]
        stop = _end_of_samples(sheet, row, columns[0])
        yield Block(sheet, range(row, stop), above)
        row = top = stop


def _rising_columns(sheet: Sheet, row: int) -> list[int]:
    """Those that, from this row on, rise by nearly even steps, but for rounding."""
    found = []
    for column, text in enumerate(sheet.rows[row][:_MOST_COLUMNS_BEFORE_TIME]):
        if _STARTS_A_NUMBER.match(text) and sheet.number(row, column) is not None:
            below = range(row, min(row + 3 * _ROWS_TO_JUDGE, len(sheet.rows)))
            values = [sheet.number(k, column) for k in below if any(sheet.rows[k])][:_ROWS_TO_JUDGE]
            count = values.index(None) if None in values else len(values)
            steps = np.diff(np.array(values[:count], dtype=float))
            if count >= FEWEST_SAMPLES and _are_even(steps[: _first_fall(steps)]):
                found.append(column)
    return found


def _first_fall(steps: Floats) -> int:
    return int(np.argmax(np.append(steps, -1) < 0))


def _are_even(steps: Floats) -> bool:
    rises = steps[steps > 0]
    return len(rises) >= FEWEST_SAMPLES - 1 and bool(rises.max() <= 10 * np.median(rises))


def _end_of_samples(sheet: Sheet, first: int, time_column: int) -> int:
    """At text in the first column of times. Other columns may go on when that one is empty."""
    stop = first
    for row in range(first, len(sheet.rows)):
        text = sheet.cell(row, time_column)
        if is_missing(text):
            cells = sheet.rows[row]
            if any(cells) and not any(map(_STARTS_A_NUMBER.match, cells)):
                if not all(map(is_missing, cells)):
                    break
            elif any(cells):
                stop = row + 1
        elif _STARTS_A_NUMBER.match(text) and (text[-1].isdigit() or _is_bare(text)):
            stop = row + 1
        else:
            break
    return stop


def _is_bare(text: str) -> bool:
    return bool((numeral := read_numeral(text)) and not numeral.suffix)
