"""Tables as laboratories keep them: each column of times is followed by its traces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np

from femretina.base import limits
from femretina.base.arrays import Floats
from femretina.base.units import Unit
from femretina.erg.readers.blocks import Block, blocks_of, names_time
from femretina.erg.readers.sheets import FEWEST_SAMPLES, Sheet
from femretina.erg.readers.units import (
    MS,
    UV,
    StatedUnits,
    converted,
    likely_potential_tens,
    likely_time_tens,
    units_in,
)
from femretina.erg.readers.words import eye_in, stimulus_in
from femretina.erg.recording import Recording

_NO_TRACE = re.compile(
    r"(?i)(?<![a-z])(sd|sem|std|stdev|stderr|error|ci|pupil|trigger|mrn|dob|birth\w*|date|age)(?![a-z])"
)
_COUNTS = re.compile(r"(?i)\W*(index|samples?|points?|rows?|no|nr|n|#|unnamed.*)\W*")
_ROUNDED = "the times are rounded, so they are rebuilt evenly from the first to the last"


@dataclass(frozen=True, eq=False)
class _Trace:
    """In the file's own units, which are None where it states none."""

    recording: Recording
    time_tens: int | None
    tens: int | None


def read_laboratory(sheet: Sheet, units: StatedUnits) -> list[Recording]:
    traces = _traces(sheet)
    if not traces and 1 < len(sheet.rows) <= limits.RECORDINGS:  # time may run along a row
        size = len(sheet.rows) * max(map(len, sheet.rows))
        columns = zip_longest(*sheet.rows, fillvalue="") if size < limits.RECORDING_CELLS else ()
        turned = replace(sheet, rows=[*map(list, columns)], name=f"{sheet.name}transposed, ")
        traces = _traces(replace(turned, ends_mid_line=False, delimiter=""), must_be_named=True)
    is_ocuscience = len(traces) == 1 and _is_ocuscience(sheet)
    bare = [float(np.ptp(each.recording.uV)) for each in traces if each.tens is None]
    guess = UV.tens if is_ocuscience else likely_potential_tens(max(bare, default=0))
    recordings = []
    for each in traces:
        found = each.recording
        times, notes = found.time_ms, found.notes
        if is_ocuscience or not np.diff(times).all():
            even = np.linspace(times[0], times[-1], len(times))
            if np.abs(even - times).max() <= 1.01 * np.diff(np.unique(times)).min():
                times, notes = even, notes + (_ROUNDED,) * (not np.allclose(even, times))
            elif not np.diff(times).all():
                raise sheet.fault(None, f"the times of {found.label} repeat")
        time_tens, tens = each.time_tens, each.tens
        if time_tens is None:
            time_tens, note = units.settle(MS, likely_time_tens(times))
            notes += note
        if tens is None:
            tens, note = units.settle(UV, guess)
            notes += note
        recordings.append(
            replace(
                found,
                time_ms=converted(times, time_tens, MS),
                uV=converted(found.uV, tens, UV),
                device="OcuScience HMsERG" if is_ocuscience else "table",
                notes=notes,
            )
        )
    return recordings


def _is_ocuscience(sheet: Sheet) -> bool:
    """Two columns with no heading, and times to a tenth of a millisecond from before the flash."""
    rows = [cells for cells in sheet.rows if any(cells)]
    is_timed = all(len(x) == 2 and re.fullmatch(r"-?\d+([.,]\d)?", x[0]) for x in rows)
    return is_timed and rows[0][0][0] == "-" and len({x[0][-1] for x in rows}) == 10


def _traces(sheet: Sheet, *, must_be_named: bool = False) -> list[_Trace]:
    traces: list[_Trace] = []
    last: tuple[Block, float] | None = None
    for block in blocks_of(sheet):
        found = list(_Columns(block, must_be_named).traces())
        if found and last and found[0].recording.time_ms[0] > last[1]:
            raise sheet.fault(last[0].rows.stop, "text interrupts the column of times")
        if found and block.lost_its_first_row:
            raise sheet.fault(block.rows.start - 1, "a cell of the first sample is not a number")
        if found:
            last = block, found[0].recording.time_ms[-1]
        limits.check(len(traces := traces + found), limits.RECORDINGS, "recordings")
    if traces:
        sheet.check_not_cut()
    return traces


class _Columns:
    def __init__(self, block: Block, must_be_named: bool) -> None:
        self._block, self._sheet, self._must_be_named = block, block.sheet, must_be_named
        limits.check(block.width * len(block.rows), limits.RECORDING_CELLS, "cells")
        widest = max(map(len, block.heading_rows), default=block.width)
        if self._sheet.delimiter == "," and block.width >= 2 * widest:
            raise self._sheet.fault(
                block.rows.start, "there are more values than headings; quote decimal commas"
            )

    def traces(self) -> Iterator[_Trace]:
        block, sheet = self._block, self._sheet
        time: tuple[int, Floats] | None = None
        named = [k for k in range(block.width) if any(map(names_time, block.headings[k][:2]))]
        is_last = named == [block.width - 1]
        for column in np.roll(range(block.width), is_last).tolist():
            if not self._is_numeric(column):
                continue
            values = sheet.numbers(column, block.rows)
            headings = [each for each in block.headings[column] if each]
            if self._is_time(column, values, is_first=time is None):
                counts = any(map(_COUNTS.fullmatch, headings)) and not any(
                    map(names_time, headings)
                )
                time = time if counts else (column, values)
            elif time and not _NO_TRACE.search(" ".join(headings[:2])):
                yield from self._runs(*time, column, values)

    def _is_numeric(self, column: int) -> bool:
        """Notes may stand beside the samples. A trace with a slip in it must not pass for one."""
        cells = (row for row in self._block.rows if self._sheet.cell(row, column))
        rows = [row for row, _ in zip(cells, range(40), strict=False)]
        count = sum(self._sheet.number(row, column) is not None for row in rows)
        return count >= max(FEWEST_SAMPLES, 0.75 * len(rows))

    def _is_time(self, column: int, values: Floats, *, is_first: bool) -> bool:
        headings = self._block.headings[column]
        steps = np.diff(values[~np.isnan(values)])
        if np.mean(steps >= 0) < 0.8 or np.mean(steps > 0) < 0.2:
            return False
        if any(map(names_time, headings[:2])) and not units_in("".join(headings[:1]), UV):
            return True
        if self._must_be_named or any(units_in(each, UV) for each in headings[:1]):
            return False
        rises = steps[steps > 0]
        spread = np.ptp(np.quantile(rises, [0.02, 0.98])) / np.median(rises)
        return bool(np.mean(steps >= 0) > 0.97 and spread <= (1.01 if is_first else 0.05))

    def _runs(
        self, time_column: int, times: Floats, column: int, values: Floats
    ) -> Iterator[_Trace]:
        """Time starts again for each trace of a long table."""
        block, sheet = self._block, self._sheet
        if len(stray := np.flatnonzero(np.isnan(times) & ~np.isnan(values))):
            cause = f"column {column + 1} has a value, but column {time_column + 1} has no time"
            raise sheet.fault(block.rows[stray[0]], cause)
        timed = np.flatnonzero(~np.isnan(times))
        starts = [0, *(1 + np.flatnonzero(np.diff(times[timed]) < 0)), len(timed)]
        limits.check(len(starts) * block.width, limits.RECORDINGS, "recordings")
        for first, stop in pairwise(starts):
            rows = timed[first:stop]
            row = block.rows[rows[0]]
            if len(rows) < FEWEST_SAMPLES or times[rows[0]] > max(times[timed[:2]].max(), 0):
                raise sheet.fault(row, f"the time in column {time_column + 1} is out of order")
            filled = rows[~np.isnan(values[rows])]
            if len(filled) < FEWEST_SAMPLES or not np.ptp(times[filled]):
                continue
            tens = self._tens(column, UV)
            # A constant may be an ID or a date.
            if not np.ptp(values[filled]) and (tens is None or values[filled[0]]):
                continue
            label = f"{sheet.name}column {column + 1}"
            label += f", from row {row + 1}" * (len(starts) > 2 or row > len(block.above))
            gaps = np.count_nonzero((rows > filled[0]) & (rows < filled[-1])) + 2 - len(filled)
            notes = (f"{label} lacks {gaps} of its samples",) * bool(gaps)
            recording = Recording(times[filled], values[filled], label=label, notes=notes)
            yield _Trace(self._described(recording, column, row), self._tens(time_column, MS), tens)

    def _described(self, recording: Recording, column: int, row: int) -> Recording:
        """By its headings, then by any words in its first row, and then by the title."""
        block, cells = self._block, self._sheet.rows[row]
        heading = " ".join(reversed(block.headings[column]))
        words = " ".join(cell for cell in cells[:30] if cell[:1].isalpha())
        # In a title, a lone letter may be an initial.
        title = re.sub(r"\b[RL]\b", "", block.title)
        stimulus = stimulus_in(title) | stimulus_in(words) | stimulus_in(heading)
        return replace(
            recording, eye=eye_in(heading) or eye_in(words) or eye_in(title), stimulus=stimulus
        )

    def _tens(self, column: int, wanted: Unit) -> int | None:
        block = self._block
        for text in block.headings[column]:
            if len(found := units_in(text, wanted)) > 1:
                raise self._sheet.fault(None, f"column {column + 1} is given two units; keep one")
            if found:
                return found.pop()
        # Above the table, only a unit that is said to be the samples' counts.
        what = (
            "time" if wanted == MS else "amplitudes?|voltages?|potentials?|values?|data|units?|erg"
        )
        above = " ; ".join(" ".join(filter(None, cells)) for cells in block.above[-20:])
        said = re.findall(
            rf"(?i)\b(?:{what})\W{{0,3}}(?:(?:are|is) )?(?:in )?([^\W\d]+)", above[:5000]
        )
        found = {tens for word in said for tens in units_in(word, wanted)}
        return found.pop() if len(found) == 1 else None
