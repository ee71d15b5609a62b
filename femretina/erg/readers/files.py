"""Recognising a file of recordings by its content."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from femretina.base import limits
from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.base.text import decode, read_bytes
from femretina.erg.readers import espion, reteval, retimax
from femretina.erg.readers.elvisml import read_elvisml
from femretina.erg.readers.laboratory import read_laboratory
from femretina.erg.readers.sheets import Sheet, sheet_of_text
from femretina.erg.readers.units import StatedUnits
from femretina.erg.readers.workbooks import is_workbook, sheets_of_workbook
from femretina.erg.recording import Recording

_DEVICES = {
    reteval.is_reteval: reteval.read_reteval,
    espion.is_espion: espion.read_espion,
    retimax.is_retimax: retimax.read_retimax,
}
_OTHER_FILES = {b"%PDF": "a PDF", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture"}
_LARGER_THAN_ANY_ERG_UV = 20_000
_KNOWN = (
    "We read RETeval, Espion, Retimax, OcuScience and ElVisML exports, and tables with a column of "
    "times followed by its traces"
)


def read_erg(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    unit: str | None = None,
    flash_ms: float = 0.0,
) -> list[Recording]:
    """Return every `Recording` in a device's export, or in a CSV, xls or xlsx table.

    `time_unit` ("s" or "ms") and `unit` ("V", "mV", "uV" or "nV") serve where the file states none.
    Without them a unit is guessed, with a warning. `flash_ms` is the flash's time in the file.
    """
    path, units = Path(path), StatedUnits(time_unit, unit)
    if not math.isfinite(flash_ms):
        raise InputError("the flash's time must be a finite number")
    recordings = _recordings(path, units)
    if not recordings:
        raise InputError(f"{path}: found no recording in it. {_KNOWN}")
    if max(np.ptp(each.uV) for each in recordings) > _LARGER_THAN_ANY_ERG_UV:
        warn("a trace spans more than 20 mV, which no ERG does; check its unit")
    for note in dict.fromkeys(note for each in recordings for note in each.notes):
        warn(note)
    units.warn_if_idle()
    return [replace(each, time_ms=each.time_ms - flash_ms) for each in recordings]


def _recordings(path: Path, units: StatedUnits) -> list[Recording]:
    data = read_bytes(path, limits.RECORDING_FILE_BYTES)
    if not data.strip():
        raise InputError(f"{path}: the file is empty")
    for start, kind in _OTHER_FILES.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}; export the samples as text. {_KNOWN}")
    if is_workbook(data):
        sheets = sheets_of_workbook(data, path)
    else:
        text = decode(data, path)
        del data
        if text.lstrip()[:1] == "<":
            return read_elvisml(text.lstrip(), path)
        sheets = [sheet_of_text(text, path)]
    recordings = [each for sheet in sheets for each in _read_sheet(sheet, units)]
    limits.check(len(recordings), limits.RECORDINGS, "recordings")
    return recordings


def _read_sheet(sheet: Sheet, units: StatedUnits) -> list[Recording]:
    for recognises, read in _DEVICES.items():
        if recognises(sheet):
            return read(sheet)
    return read_laboratory(sheet, units)
