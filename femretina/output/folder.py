"""The files of a run's output folder. Only rank 0 changes them through this."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.errors import InputError, RunError
from femretina.base.files import write_text
from femretina.base.notices import warn
from femretina.output.erg_report import ErgReport
from femretina.output.tables import format_heading, format_rows

RESULT_FORMAT = 1
SUMMARY, TRACES, STEPS = "run.json", "traces.csv", "steps.csv"
FIELDS, FIELD_INDEX, CHECKPOINT = "fields", "fields.pvd", "checkpoint"
TRACES_PICTURE, POTENTIAL_PICTURE = "traces.png", "potential.png"
ERG, ERG_TRACE, ERG_PICTURE = "erg.json", "erg.csv", "erg.png"
PARTS, CONTRIBUTION_PICTURE = "erg_parts.csv", "contribution.png"
CONTRIBUTIONS = {
    "cells": "contributions.csv",
    "rings": "contributions_rings.csv",
    "regions": "contributions_regions.csv",
}
_OURS = (
    SUMMARY,
    PARTS,
    CONTRIBUTION_PICTURE,
    *CONTRIBUTIONS.values(),
    ERG,
    ERG_TRACE,
    ERG_PICTURE,
    TRACES,
    STEPS,
    FIELDS,
    FIELD_INDEX,
    CHECKPOINT,
    TRACES_PICTURE,
    POTENTIAL_PICTURE,
)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(summary["format"])
    except OSError as error:
        raise InputError(f"{folder} holds no results: {SUMMARY}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by femretina") from None
    if version > RESULT_FORMAT:
        raise InputError(f"{path}: format {version} needs a newer femretina")
    return summary


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: BinaryIO | None = None

    def holds_results(self) -> bool:
        return any((self.path / name).exists() for name in _OURS)

    def check_is_free_of(self, names: Sequence[str], *, force: bool) -> None:
        if not force and any((self.path / name).exists() for name in names):
            raise InputError(f"{self.path} already holds results; use --force to replace them")

    def claim(self) -> None:
        """Make the folder, and keep other runs out of it until `release`."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / ".lock").open("ab")
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            self.release()
            raise InputError(f"another run is writing to {self.path}") from None
        except OSError as error:
            warn(
                f"{self.path} cannot be locked ({error.strerror}), so see to it that no other run "
                "writes there"
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        self.claim()
        try:
            yield
        finally:
            self.release()

    def release(self) -> None:
        if self._lock:
            self._lock.close()

    def start(self, summary: dict[str, Any], headings: dict[str, Sequence[str]]) -> None:
        """Remove an earlier run's files, and no others, and begin the tables."""
        with self.writing():
            # In this order, a kill at any moment leaves a folder that can be resumed.
            self.remove(CHECKPOINT)
            self.write_summary(summary)
            for name in _OURS[1:]:
                self.remove(name)
        for name, columns in headings.items():
            write_text(self.path / name, format_heading(columns))

    def clear(self) -> None:
        """Remove a run's files, and no others."""
        for name in (CHECKPOINT, *_OURS):
            self.remove(name)

    def remove(self, name: str) -> None:
        path = self.path / name
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def append(self, table: str, rows: Floats) -> None:
        with self.writing(), (self.path / table).open("a", encoding="utf-8", newline="") as file:
            file.write(format_rows(rows))

    def secure_tables(self) -> dict[str, int]:
        """Force the tables to disk, and return their lengths in bytes."""
        lengths = {}
        for table in (TRACES, STEPS, *[PARTS] * (self.path / PARTS).exists()):
            with self.writing(), (self.path / table).open("rb") as file:
                os.fsync(file.fileno())
                lengths[table] = os.fstat(file.fileno()).st_size
        return lengths

    def rewind_tables(self, lengths: dict[str, int]) -> None:
        """Drop the rows written after a checkpoint."""
        for table in filter(lengths.__contains__, (TRACES, STEPS, PARTS)):
            path = self.path / table
            if not path.is_file() or path.stat().st_size < lengths[table]:
                raise InputError(f"cannot resume: {path} is shorter than at the last checkpoint")
            with self.writing():
                os.truncate(path, lengths[table])

    def write_summary(self, summary: dict[str, Any]) -> None:
        text = json.dumps({"format": RESULT_FORMAT, **summary}, indent=2, ensure_ascii=False)
        write_text(self.path / SUMMARY, text + "\n")

    def write_erg(self, report: ErgReport) -> None:
        rows = format_rows(np.column_stack(report.from_the_flash()))
        write_text(self.path / ERG_TRACE, format_heading(["time_ms", "uV"]) + rows)
        for kind, columns in report.contributions.items():
            rows = format_rows(np.column_stack([*columns.values()]))
            write_text(self.path / CONTRIBUTIONS[kind], format_heading([*columns]) + rows)
        text = json.dumps(
            {"format": RESULT_FORMAT, **report.to_dict()}, indent=2, ensure_ascii=False
        )
        write_text(self.path / ERG, text + "\n")

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write to {self.path}: {error.strerror}") from error
