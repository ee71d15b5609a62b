"""CSO Retimax: a date, the eye, and then time, the grand average and the single averages."""

import re

from femretina.erg.readers.sheets import FEWEST_SAMPLES, Sheet
from femretina.erg.readers.units import MS, UV, converted, units_in
from femretina.erg.readers.words import eye_in
from femretina.erg.recording import Recording


def is_retimax(sheet: Sheet) -> bool:
    return sheet.find(r"Exam start:") is not None


def read_retimax(sheet: Sheet) -> list[Recording]:
    """A file may hold several blocks, each under its own eye."""
    sheet.check_not_cut()
    _, left = sheet.find(r"Exam start:") or (0, 0)
    filled = [row for row in range(len(sheet.rows)) if sheet.cell(row, left)]
    worded = [row for row in filled if sheet.cell(row, left)[0].isalpha()]
    recordings, title = [], ""
    for row, stop in zip(worded, [*worded[1:], len(sheet.rows)], strict=True):
        if re.match(r"(?i)time", sheet.cell(row, left)):
            recordings += _block(sheet, left, range(row + 1, stop), title)
            title = ""
        elif not sheet.cell(row, left).lower().startswith("exam"):
            title += " ".join(["", *sheet.rows[row]])
    if not recordings:
        raise sheet.fault(None, "this Retimax export is cut off before its samples")
    return recordings


def _block(sheet: Sheet, left: int, rows: range, title: str) -> list[Recording]:
    headings, recordings = sheet.rows[rows.start - 1], []
    has_grand_average = any(each.upper().startswith("GAV") for each in headings)
    for column in range(left + 1, len(headings)):
        times, values = sheet.series(left, column, rows)
        if len(times) >= FEWEST_SAMPLES:
            time_tens, tens = units_in(headings[left], MS), units_in(headings[column], UV)
            if len(time_tens) != 1 or len(tens) != 1:
                raise sheet.fault(rows.start - 1, f"column {column + 1} or its time has no unit")
            name = re.match(r"GAV|AV\d{1,3}(?!\d)|", headings[column].upper())
            label = name[0] if name and name[0] else f"column {column + 1}"
            recordings.append(
                Recording(
                    converted(times, time_tens.pop(), MS),
                    converted(values, tens.pop(), UV),
                    eye_in(title),
                    device="CSO Retimax",
                    label=label,
                    role="single average" if has_grand_average and label != "GAV" else "response",
                )
            )
    return recordings
