"""The files of a fit. None holds a name from the user's own files."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base.errors import InputError
from femretina.base.files import write_text
from femretina.erg.recording import RESEARCH_ONLY
from femretina.fitting.findings import Comparison
from femretina.jobs.fit_stages import Progress
from femretina.output.folder import OutputFolder
from femretina.output.tables import format_heading, format_rows
from femretina.scenario import Scenario

FIT_FORMAT = 1
FINDINGS, PICTURE, _PROGRESS = "fit.json", "fit.png", "fit-progress.json"


def _files_of(traces: Iterable[str]) -> list[str]:
    names = [name for name in traces if re.fullmatch(r"\w[\w.-]*", name)]
    return [f"{name}{ending}" for name in names for ending in (".toml", "-fit.csv")]


class FitFolder(OutputFolder):
    def __init__(self, path: Path, identity: str) -> None:
        """`identity` is equal for equal recordings and options."""
        super().__init__(path)
        self._identity = identity

    def begin(self, traces: Iterable[str], *, force: bool, resume: bool) -> Progress:
        if resume and (saved := self._saved(_PROGRESS)):
            try:
                return Progress(**saved["progress"])
            except (KeyError, TypeError):
                raise InputError(f"{self.path / _PROGRESS} is damaged") from None
        names = [FINDINGS, PICTURE, _PROGRESS, *_files_of(traces)]
        if not force and (taken := [name for name in names if (self.path / name).exists()]):
            raise InputError(
                f"{self.path} already holds {taken[0]}; use --force or --resume "
                "(in Python, force=True or resume=True)"
            )
        with suppress(InputError, TypeError):
            names += _files_of(self._read(FINDINGS).get("traces", ()))
        with self.writing():
            for name in names:
                self.remove(name)
        return Progress()

    def finished(self) -> dict[str, Any] | None:
        return self._saved(FINDINGS) or None

    def save(self, progress: Progress) -> None:
        self._write(_PROGRESS, {"progress": asdict(progress)})

    def write_trace(
        self, trace: Comparison, scenario: Scenario, gain: float, delay_ms: float
    ) -> None:
        scenario_name, table_name = _files_of([trace.name])
        note = (
            f"# A fitted retina. {RESEARCH_ONLY}\n# Its erg.csv, times the electrode's gain of "
            f"{gain:.6g} and delayed by {delay_ms:.3f} ms, is the fitted trace.\n"
        )
        write_text(self.path / scenario_name, note + scenario.to_toml())
        headings = ["time_ms", "recorded_uV", "removed_uV", "fitted_uV"]
        columns = [
            np.round(1000 * trace.time_s, 6),
            trace.recorded_uV,
            trace.removed_uV,
            trace.model_uV,
        ]
        rows = format_rows(np.column_stack(columns))
        write_text(self.path / table_name, format_heading(headings) + rows)

    def finish(self, findings: dict[str, Any]) -> dict[str, Any]:
        self._write(FINDINGS, findings)
        with self.writing():
            self.remove(_PROGRESS)
        return self._read(FINDINGS)

    def _write(self, name: str, values: dict[str, Any]) -> None:
        values = {"format": FIT_FORMAT, **values, "input_fingerprint": self._identity}
        write_text(self.path / name, json.dumps(values, indent=2, ensure_ascii=False) + "\n")

    def _saved(self, name: str) -> dict[str, Any]:
        values = self._read(name)
        if values and values.get("input_fingerprint") != self._identity:
            raise InputError(
                f"cannot resume: {self.path} holds a fit of other recordings or options"
            )
        return values

    def _read(self, name: str) -> dict[str, Any]:
        path = self.path / name
        try:
            values = json.loads(path.read_text(encoding="utf-8"))
            version = int(values["format"])
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged") from None
        if version > FIT_FORMAT:
            raise InputError(f"{path}: format {version} needs a newer femretina")
        return values
