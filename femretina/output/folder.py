"""The names of a run's files, and writing its tables and records. Only rank 0 writes them."""

import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.errors import InputError
from femretina.base.files import unfinished_files, write_text, writing_to
from femretina.base.storage.records import read_record, write_record
from femretina.base.storage.store import remove_files
from femretina.output.erg_report import ErgReport
from femretina.output.tables import format_heading, format_rows

RESULT_FORMAT = 1

TERMS = "extra_terms"  # the key of their record, in a checkpoint and in run.json
SUMMARY = "run.json"
TRACES = "traces.csv"
STEPS = "steps.csv"
FIELDS = "fields"
FIELD_INDEX = "fields.pvd"
CHECKPOINT = "checkpoint"
ERG = "erg.json"
ERG_TRACE = "erg.csv"
PARTS = "erg_parts.csv"
TRACES_PICTURE = "traces.png"
POTENTIAL_PICTURE = "potential.png"
ERG_PICTURE = "erg.png"
CONTRIBUTION_PICTURE = "contribution.png"
CONTRIBUTIONS = {
    "cells": "contributions.csv",
    "rings": "contributions_rings.csv",
    "regions": "contributions_regions.csv",
}
_GROWING_TABLES = (TRACES, STEPS, PARTS)

# The files within a folder of fields or of a checkpoint. Either may have numbered subfolders.
_NUMBERED = r"\d{5,}"
_GENERATED = rf"{_NUMBERED}\.(p?vtu|npy)|[0-9a-f]{{32}}-\d+\.npz|index\.json"
_RANK_PART = r"\d+\.vtu"


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the content of a run's run.json, or raise InputError."""
    try:
        if folder.is_file():
            raise InputError(f"{folder} is a file; name the folder that holds the results")
        (folder / SUMMARY).stat()
    except OSError as error:
        raise InputError(f"{folder} holds no results: {SUMMARY}: {error.strerror}") from None
    return read_record(folder / SUMMARY, RESULT_FORMAT)


def generated_files(folder: Path) -> list[Path]:
    """Return the files of fields or of checkpoints in this folder, and none of the user's."""
    if not folder.is_dir():
        return []
    is_numbered = re.fullmatch(_NUMBERED, folder.name)
    pattern = f"{_GENERATED}|{_RANK_PART}" if is_numbered else _GENERATED
    found = unfinished_files(folder)
    # The index comes first, so that a half-removed checkpoint is never taken for a whole one.
    for path in sorted(folder.iterdir(), key=lambda each: each.name != "index.json"):
        if re.fullmatch(_NUMBERED, path.name):
            found += generated_files(path)
        elif re.fullmatch(pattern, path.name) and not path.is_dir():
            found.append(path)
    return found


def runs_found(folder: Path, pattern: str) -> list[str]:
    """Return the subfolders, down to the third level, that hold a run and whose names match."""
    summaries = (
        path for level in ("*", "*/*", "*/*/*") for path in folder.glob(f"{level}/{SUMMARY}")
    )
    names = (path.parent.relative_to(folder).as_posix() for path in summaries)
    return sorted(name for name in names if re.fullmatch(pattern, name))


class OutputFolder:
    """Writes the tables and records of the run in the folder `path`. A failure raises RunError."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def start_tables(self, headings: dict[str, Sequence[str]]) -> None:
        """Write each named table afresh, with only its headings."""
        for name, columns in headings.items():
            write_text(self.path / name, format_heading(columns))

    def remove(self, name: str) -> None:
        """Remove one of a run's files, or what the run wrote in one of its subfolders."""
        path = self.path / name
        with self.writing():
            if path.is_dir():
                remove_files(generated_files(path), within=self.path)
            else:
                path.unlink(missing_ok=True)

    def append(self, table: str, rows: Floats) -> None:
        """Add rows to the end of a table."""
        with self.writing(), (self.path / table).open("ab") as file:
            file.write(format_rows(rows).encode())

    def secure_tables(self) -> dict[str, int]:
        """Force the tables to disk, and return their lengths in bytes."""
        lengths = {}
        tables = [TRACES, STEPS, PARTS] if (self.path / PARTS).exists() else [TRACES, STEPS]
        for table in tables:
            with self.writing(), (self.path / table).open("rb") as file:
                os.fsync(file.fileno())
                lengths[table] = os.fstat(file.fileno()).st_size
        return lengths

    def rewind_tables(self, lengths: dict[str, int]) -> None:
        """Cut the tables back to these lengths in bytes, dropping the rows after a checkpoint."""
        for table in _GROWING_TABLES:
            if table not in lengths:
                continue
            path = self.path / table
            if not path.is_file() or path.stat().st_size < lengths[table]:
                raise InputError(f"cannot resume: {path} is shorter than at the last checkpoint")
            with self.writing():
                os.truncate(path, lengths[table])

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Replace run.json."""
        write_record(self.path / SUMMARY, RESULT_FORMAT, summary)

    def write_erg(self, report: ErgReport) -> None:
        """Write the ERG's trace, its contributions and, last, its measurements."""
        rows = format_rows(np.column_stack(report.from_the_flash()))
        write_text(self.path / ERG_TRACE, format_heading(["time_ms", "uV"]) + rows)
        for kind, columns in report.contributions.items():
            rows = format_rows(np.column_stack(list(columns.values())))
            write_text(self.path / CONTRIBUTIONS[kind], format_heading(list(columns)) + rows)
        write_record(self.path / ERG, RESULT_FORMAT, report.to_dict())

    def writing(self) -> AbstractContextManager[None]:
        """Return a context in which the system's errors become a RunError that names the folder."""
        return writing_to(self.path)
