"""LKC RETeval: rows of settings, then blocks of samples, with two columns for each recording."""

import re
from dataclasses import replace
from typing import Any

from femretina.erg.readers.sheets import FEWEST_SAMPLES, Sheet
from femretina.erg.readers.units import MS, UV, converted, units_in
from femretina.erg.readers.words import colour_in, electrode_in, eye_in
from femretina.erg.recording import Recording, Role, Stimulus

_ROLES: dict[str, Role] = {"reportedwaveform": "response", "rawwaveform": "raw"}
_AMOUNTS = {
    "flash_td_s": "flashtd",
    "flash_cd_s_per_m2": "flashcd",
    "background_td": "backgroundtd",
    "background_cd_per_m2": "backgroundcd",
    "frequency_hz": "stimulusfrequency",
}
_MARKERS = {
    "a": ("awavetime", "awaveamplitude"),
    "b": ("bwavetime", "bwaveamplitude"),
    "d": ("dwavetime", "dwaveamplitude"),
    "phnr": ("phnratmintime", "phnratminvolts"),
    "flicker_peak": ("waveformimplicittime", "waveformamplitude"),
    "flicker_fundamental": ("fundamentalimplicittime", "fundamentalamplitude"),
}
_MAY_BE_CUT = "the samples run to the end of the file, with no block after them; it may be cut off"


def is_reteval(sheet: Sheet) -> bool:
    """A laboratory's table may begin with a patient's ID too."""
    start = sheet.find(r"Patient ?ID$")
    keys = {_key(sheet.cell(row, start[1])) for row in range(80)} if start else set()
    return bool(start) and bool(
        keys & {"patientbirthdate", "testedeye"} or "reteval" in str(sheet.rows[:50]).lower()
    )


def read_reteval(sheet: Sheet) -> list[Recording]:
    sheet.check_not_cut()
    _, left = sheet.find(r"Patient ?ID$") or (0, 0)
    keyed = [(row, _key(text)) for row in range(len(sheet.rows)) if (text := sheet.cell(row, left))]
    blocks = [(row, key) for row, key in keyed if key.endswith("waveform")]
    if not any(key in _ROLES for _, key in blocks):
        raise sheet.fault(None, "this RETeval export is cut off, or was saved without waveforms")
    width = len(sheet.rows[blocks[0][0]])
    settings = _Settings(sheet, [each for each in keyed if each[0] < blocks[0][0]], left, width)
    recordings = []
    for (row, key), (stop, _) in zip(blocks, [*blocks[1:], (len(sheet.rows), "")], strict=True):
        role = _ROLES.get(key)
        if role == "raw" and "reportedwaveform" not in {key for _, key in blocks}:
            role = "response"
        for column in range(left + 2, width - 1, 2) if role else ():
            times, values = sheet.series(column, column + 1, range(row + 1, stop))
            if role and len(times) >= FEWEST_SAMPLES:
                time_tens, tens = (
                    min(units_in(sheet.cell(row, column + k), unit), default=unit.tens)
                    for k, unit in enumerate([MS, UV])
                )
                bare = Recording(converted(times, time_tens, MS), converted(values, tens, UV))
                recording = settings.describe(replace(bare, role=role), column)
                if stop == len(sheet.rows) and role == "response":
                    recording = _at_the_end(sheet, recording)
                recordings.append(recording)
    if not recordings:
        raise sheet.fault(None, "this RETeval export has no samples; it may be cut off")
    return recordings


def _at_the_end(sheet: Sheet, recording: Recording) -> Recording:
    if any(each["ms"] > recording.time_ms[-1] for each in recording.markers.values()):
        raise sheet.fault(
            None, "this RETeval export is cut off: its samples end before its markers"
        )
    return replace(recording, notes=(_MAY_BE_CUT,))


def _key(text: str) -> str:
    return re.sub(r"[^a-z]", "", text[:100].lower())


class _Settings:
    def __init__(self, sheet: Sheet, keyed: list[tuple[int, str]], left: int, width: int) -> None:
        self._sheet, self._keyed = sheet, keyed
        # An explanation with unescaped quotes falls into several cells.
        self._spill = {
            row: max(len(sheet.rows[row]) - width, 0) * ('"' in sheet.cell(row, left + 1))
            for row, _ in keyed
        }

    def describe(self, recording: Recording, column: int) -> Recording:
        stimulus: dict[str, Any] = {
            name: value
            for name, key in _AMOUNTS.items()
            if (value := self._number(key, column, whole=False)) is not None and value >= 0
        }
        for part in ("flash", "background"):
            if colour := self._text(f"{part}color", column):
                stimulus[f"{part}_colour"] = colour_in(colour)
        backgrounds = [
            stimulus[k] for k in ("background_td", "background_cd_per_m2") if k in stimulus
        ]
        if backgrounds:
            stimulus["adaptation"] = "light" if any(backgrounds) else "dark"
        markers = {}
        for name, keys in _MARKERS.items():
            ms, uV = (self._number(key, column) for key in keys)
            if ms is not None and uV is not None:
                markers[name] = {"ms": ms, "uV": uV}
        if "d" in markers:
            stimulus["is_long"] = True
        return replace(
            recording,
            eye=eye_in(self._text("testedeye", column)),
            stimulus=Stimulus(**stimulus),  # type: ignore[typeddict-item]
            markers=markers,
            device="LKC RETeval",
            label=f"column {column + 2}",
            electrode=electrode_in(self._text("electrodepackagetype", column)),
        )

    def _place(self, key: str, column: int, *, whole: bool) -> tuple[int, int]:
        rows = (r for r, each in self._keyed if (each == key if whole else each.startswith(key)))
        row = next(rows, -1)
        return row, column + self._spill.get(row, 0)

    def _text(self, key: str, column: int) -> str:
        return self._sheet.cell(*self._place(key, column, whole=False))

    def _number(self, key: str, column: int, *, whole: bool = True) -> float | None:
        return self._sheet.number(*self._place(key, column, whole=whole))
